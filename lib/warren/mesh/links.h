// A node's links to its neighbours: it keeps dialling its peers, introduces itself, and sees to it
// that two nodes have one link between them however many connections they open.
#pragma once

#include <list>
#include <map>
#include <memory>
#include <string>

#include "warren/mesh/framed_socket.h"
#include "warren/mesh/wire.h"

namespace warren::mesh {

struct Neighbour {
    std::string id;
    algo::Incarnation incarnation = algo::nobody;
    /// Where it listens; may be empty.
    std::string address;
};

enum class LinkState { up, down };

class Links {
public:
    /// None runs inside a call to Links.
    struct Handlers {
        std::function<void(const Neighbour&, LinkState, std::string_view why)> on_link;
        std::function<void(const Neighbour&, wire::Frame)> on_frame;
        /// A caller turned out to be a probe.
        std::function<void(std::unique_ptr<FramedSocket>, wire::Inquiry)> on_probe;
        /// An attempt to reach a peer has failed.
        io::Callback on_attempt_failed;
        std::function<void(std::string_view)> on_warning;
    };

    Links(io::Loop& loop, wire::Hello hello, Tls tls, io::Duration timeout, Handlers handlers);
    ~Links();

    void accept(std::unique_ptr<FramedSocket> socket);
    void connect(const io::Address& address);
    bool disconnect(std::string_view id_or_address);
    /// Says goodbye on every link. No handler runs after this call.
    void leave(io::Callback done);

    /// Null if there is no such link.
    [[nodiscard]] FramedSocket* socket_to(algo::Incarnation neighbour) const;
    [[nodiscard]] std::vector<Neighbour> neighbours() const;
    [[nodiscard]] bool tried_every_peer() const;

private:
    struct Connection;
    struct Peer;
    using Iterator = std::list<Connection>::iterator;

    void dial(const io::Address& address);
    void dial_later(const io::Address& address, Peer& peer);
    Iterator add_connection();
    FramedSocket::Handlers handlers_for(Iterator connection);
    void receive(Iterator connection, wire::Frame frame);
    void introduce(Iterator connection, const wire::Hello& hello);
    void obey(Iterator connection, wire::LinkReply reply);
    void link(Iterator connection);
    void unlink(Iterator connection, std::string_view why);
    void hang_up(Iterator connection, wire::LinkReply reply);
    void drop(Iterator connection, const io::Failure& why);
    void complain(const io::Address& address, Peer& peer, const io::Failure& why);
    void stop_dialling(const Neighbour& neighbour);
    [[nodiscard]] Peer* peer_of(Iterator connection);

    io::Loop& loop_;
    wire::Hello hello_;
    Tls tls_;
    io::Duration timeout_;
    Handlers handlers_;
    std::map<io::Address, std::unique_ptr<Peer>> peers_;
    std::list<Connection> connections_;
    std::map<algo::Incarnation, Iterator> links_;
    bool leaving_ = false;
    io::Callback left_;
    io::Timer leave_deadline_;
};

}  // namespace warren::mesh
