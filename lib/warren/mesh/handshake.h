// How a connection to a node begins. One port has several doors: a greeting in clear text picks
// one and settles the protocol's version, then TLS starts if that door has it.
#pragma once

#include <functional>
#include <list>
#include <map>
#include <memory>
#include <optional>

#include "warren/io/net/stream.h"

namespace warren::mesh {

enum class Door : char {
    mesh = 'M',     ///< Peers and election-probe.
    control = 'O',  ///< An application's operator, who passes the same check as a peer.
    client = 'C',   ///< An application's users, who do not.
};

/// Empty for a plain connection.
using Tls = std::optional<io::TlsContext>;
using OnFailure = std::function<void(const io::Failure&)>;

class GreetingReader;

/// One attempt to get through a door. It fails with `refused` if credentials are the cause, and
/// otherwise with `unreachable`. Either callback may destroy it.
class Knock {
public:
    Knock(io::Loop& loop, const io::Address& address, Door door, Tls tls, io::Duration timeout,
          io::OnStream opened, OnFailure failed);
    ~Knock();

private:
    void greet();
    void read_reply(const std::string& reply);
    void fail(io::ExitCode code, const std::string& why);
    void succeed();

    io::Loop& loop_;
    std::string host_;
    Door door_;
    Tls tls_;
    io::OnStream opened_;
    OnFailure failed_;
    io::Timer deadline_;
    std::optional<io::Dial> dial_;
    std::unique_ptr<io::Stream> stream_;
    std::unique_ptr<GreetingReader> reader_;
};

/// Listens, and lets in those who finish a door's handshake in time. All others are dropped in silence.
class Porter {
public:
    struct Entrance {
        Tls tls;
        io::OnStream admitted;
    };

    Porter(io::Loop& loop, const io::Address& address, io::Duration timeout,
           std::map<Door, Entrance> entrances);
    ~Porter();

    [[nodiscard]] io::Address address() const { return listener_.address(); }

private:
    struct Visitor;
    using Place = std::list<Visitor>::iterator;

    void accept(std::unique_ptr<io::Stream> stream);
    void answer(Place visitor, const std::string& greeting);
    void admit(Place visitor, const Entrance& entrance);

    io::Loop& loop_;
    io::Duration timeout_;
    std::map<Door, Entrance> entrances_;
    std::size_t max_visitors_;
    std::list<Visitor> visitors_;
    io::Listener listener_;
};

}  // namespace warren::mesh
