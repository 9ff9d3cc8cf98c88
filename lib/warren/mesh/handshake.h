// How a connection to a node begins. One port has several services: a greeting in clear text picks
// one and settles the protocol's version, then TLS starts if that service has it.
#pragma once

#include <functional>
#include <list>
#include <map>
#include <memory>
#include <optional>

#include "warren/io/net/dial.h"

namespace warren::mesh {

enum class Service : char {
    mesh = 'M',     ///< Peers and election-probe.
    control = 'O',  ///< An application's operator, who passes the same check as a peer.
    client = 'C',   ///< An application's users, who do not.
};

/// Empty for a plain connection.
using Tls = std::optional<io::TlsContext>;
using OnFailure = std::function<void(const io::Failure&)>;

class GreetingReader;

/// One attempt to reach a service. It fails with `refused` if credentials are the cause, and
/// otherwise with `unreachable`. Either callback may destroy it.
class ClientHandshake {
public:
    ClientHandshake(io::Loop& loop, const io::Address& address, Service service, Tls tls,
                    io::Duration timeout, io::OnStream opened, OnFailure failed);
    ~ClientHandshake();

private:
    void greet();
    void read_reply(const std::string& reply);
    void fail(io::ExitCode code, const std::string& why);
    void succeed();

    io::Loop& loop_;
    io::Address address_;
    Service service_;
    Tls tls_;
    io::OnStream opened_;
    OnFailure failed_;
    io::Timer deadline_;
    std::optional<io::Dial> dial_;
    std::unique_ptr<io::Stream> stream_;
    std::unique_ptr<GreetingReader> reader_;
};

/// Listens, and lets in those who finish a service's handshake in time. All others are dropped in silence.
class Acceptor {
public:
    struct Offer {
        Tls tls;
        io::OnStream admitted;
    };

    Acceptor(io::Loop& loop, const io::Address& address, io::Duration timeout,
             std::map<Service, Offer> offers);
    ~Acceptor();

    [[nodiscard]] io::Address address() const { return listener_.address(); }

private:
    struct Pending;
    using Iterator = std::list<Pending>::iterator;

    void accept(std::unique_ptr<io::Stream> stream);
    void answer(Iterator pending, const std::string& greeting);
    void admit(Iterator pending, const Offer& offer);

    io::Loop& loop_;
    io::Duration timeout_;
    std::map<Service, Offer> offers_;
    std::size_t max_pending_;
    std::list<Pending> pending_;
    io::Listener listener_;
};

}  // namespace warren::mesh
