// Connecting to a host: name look-up, TCP and, with a context, TLS with a check of the host name.
//
// A name may have several addresses, and any of them may be silent, before or after it accepts. So one
// that is slow to connect is joined by the next, and one whose greeting is slow is replaced by it.
#pragma once

#include "warren/io/net/stream.h"

namespace warren::io {

class Dial {
public:
    /// Destroy it once the other side has proved to be of use. Until then `connected` may come again, with a
    /// stream that replaces the earlier one. From the first stream on, the owner keeps the time limit.
    Dial(Loop& loop, const Address& address, Duration timeout, std::optional<TlsContext> tls,
         OnStream connected, OnNetError failed);
    Dial(const Dial&) = delete;
    ~Dial();

    /// The stream has failed. Returns whether there is another address, and tries it.
    bool try_another();

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace warren::io
