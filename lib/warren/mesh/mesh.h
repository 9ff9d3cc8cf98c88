// A node of the mesh on real sockets: it drives algo::mesh::Node over Links, and answers probes.
// No handler runs inside a call to the mesh, and a handler may call anything but the destructor.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "warren/algo/mesh/fitness.h"
#include "warren/algo/mesh/view.h"
#include "warren/mesh/framed_socket.h"
#include "warren/mesh/links.h"
#include "warren/mesh/options.h"

namespace warren::mesh {

/// Each may be left out. A BadValue thrown over a neighbour's message drops that link.
struct Handlers {
    /// At most one link per incarnation; up and down alternate, and between them the link is FIFO and
    /// loses nothing. Both ends see `up` before any message of that link. `why` is empty for up.
    std::function<void(const Neighbour&, LinkState, std::string_view why)> on_link;
    /// After each election. Nothing routed or gathered arrives ahead of the view that its sender had.
    std::function<void(const algo::View&)> on_view;
    /// Mesh::held_lease has begun or was renewed.
    io::Callback on_lease;

    std::function<void(const Neighbour& from, std::string_view payload)> on_message;
    std::function<void(algo::Incarnation from, std::string_view payload)> on_routed;
    /// Also at the sender.
    std::function<void(algo::Incarnation from, std::string_view payload)> on_broadcast;
    /// This node's value for a gather.
    std::function<std::string(std::string_view question)> on_question;

    /// Callers of the other services. One without a handler is not offered.
    std::function<void(std::unique_ptr<FramedSocket>)> on_control;
    std::function<void(std::unique_ptr<FramedSocket>)> on_client;
    Tls client_tls;

    /// Without a handler, a line on standard error.
    std::function<void(std::string_view)> on_warning;
};

/// The right to act as the only leader. Begin to stop at `wind_down`, and be done by `until`.
struct HeldLease {
    std::uint64_t term = 0;
    io::Instant wind_down;
    io::Instant until;
};

/// Our clock as the state machines read it.
algo::mesh::Millis now_in_millis();

class Mesh {
public:
    using Answer = algo::mesh::Answer;
    using OnAnswers = std::function<void(std::vector<Answer>)>;

    /// Binds and starts to dial; throws Failure. The first view comes with the first link, or once each
    /// peer has been tried. If its id is taken or its term cannot be stored, Loop::run throws Failure.
    Mesh(io::Loop& loop, const Options& options, Handlers handlers);
    ~Mesh();

    [[nodiscard]] const std::string& id() const;
    [[nodiscard]] algo::Incarnation incarnation() const;
    /// What was really bound.
    [[nodiscard]] std::optional<io::Address> listening() const;
    /// As on_view last gave it; before that, term 0 and no members.
    [[nodiscard]] const algo::View& view() const;
    [[nodiscard]] bool electing() const;
    [[nodiscard]] bool leads() const;
    [[nodiscard]] std::vector<Neighbour> neighbours() const;

    void connect(const io::Address& address);
    /// Both ends stop dialling each other. False if there is no such peer.
    bool disconnect(std::string_view id_or_address);
    void elect();

    /// False if there is no such link. Past FramedSocket::max_queued unwritten bytes the link is dropped.
    /// Payloads are at most `max_payload`, here and below.
    bool send(algo::Incarnation neighbour, std::string_view payload);
    /// To any member, ourselves too: at most once, and in order within one view. If it is lost, both
    /// ends get a new view afterwards. False during an election, or for one who is no member.
    bool route(algo::Incarnation to, std::string_view payload);
    /// Exactly once and in causal order at every node that is or becomes connected, even if we die;
    /// a new link hands over at most algo::mesh::Broadcast::history_bytes.
    void broadcast(std::string_view payload);
    /// Every member's answer, ours too; together at most `max_payload`. An election asks again.
    void gather(std::string question, OnAnswers done);

    /// Whether to ask for the lease whenever we lead.
    void seek_lease(bool wanted);
    /// Lasts until release_lease, and is renewed until then even under a new leader. Once it has run
    /// out, only a release lets a new one begin.
    [[nodiscard]] std::optional<HeldLease> held_lease() const;
    void release_lease();
    /// What we do under the lease, for probes at any node to see.
    void set_activity(algo::mesh::Activity activity);
    /// For a node with Options::candidacy. It starts an election if this can change who leads.
    void set_condition(algo::mesh::Condition condition);

    /// Writes what is queued and closes everything, within a second. No handler runs after this call.
    void leave(io::Callback done);

private:
    class Driver;
    std::unique_ptr<Driver> driver_;
};

}  // namespace warren::mesh
