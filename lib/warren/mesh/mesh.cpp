#include "warren/mesh/mesh.h"

#include <fmt/core.h>

#include "warren/algo/invariant.h"
#include "warren/algo/mesh/node.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/environment.h"
#include "warren/mesh/probe_server.h"
#include "warren/mesh/term_file.h"

namespace warren::mesh {
namespace {

using algo::mesh::Millis;

constexpr std::size_t max_absent_hosts = 16;

algo::Incarnation new_incarnation() {
    return std::stoull(io::random_hex(6), nullptr, 16) + 1;
}

std::string advertised(std::optional<io::Address> address) {
    if (!address) return "";
    if (address->host == "0.0.0.0" || address->host == "::") address->host = io::host_name();
    return address->text();
}

std::string describe_member(const algo::Member& member) {
    return member.address.empty() ? "a node that does not listen" : "the node at " + member.address;
}

std::string checked_payload(std::string_view payload) {
    WARREN_ASSERT(payload.size() <= max_payload);
    return std::string(payload);
}

}  // namespace

Millis now_in_millis() {
    return std::chrono::duration_cast<Millis>(io::Clock::now().time_since_epoch());
}

class Mesh::Driver {
public:
    Driver(io::Loop& loop, const Options& options, Handlers given)
        : handlers(std::move(given)),
          id(options.id.empty() ? io::host_name() : options.id),
          acceptor(open_doors(loop, options)),
          listening(acceptor ? std::optional(acceptor->address()) : std::nullopt),
          term_file(options.state_dir, id),
          node({.id = id,
                .incarnation = new_incarnation(),
                .address = advertised(listening),
                .quorum = options.quorum,
                .candidacy = options.candidacy},
               term_file.term(), {std::chrono::duration_cast<Millis>(options.lease), term_file.votes()},
               now_in_millis()),
          links(loop, {node.self(), options.application}, dialling_tls(options.security),
                options.link_timeout, link_handlers()),
          probes(options.link_timeout),
          step_soon(loop, [this] { step(); }),
          alarm_(loop) {
        for (const io::Address& peer : options.peers) links.connect(peer);
        step_soon.schedule();
    }

    /// For a call from the application, whose effects must wait for the next turn of the loop.
    algo::mesh::Node& change_node() {
        step_soon.schedule();
        return node;
    }

    void leave(io::Callback done) {
        if (!std::exchange(left_, true)) {
            algo::mesh::Effects effects = node.step(now_in_millis());
            // Nothing is stored any more, and a vote must not go out before its record.
            std::erase_if(effects.sends, [](const algo::mesh::Envelope& send) {
                return std::holds_alternative<algo::mesh::LeaseVote>(send.message);
            });
            transmit(effects);
        }
        acceptor.reset();
        probes.clear();
        alarm_.cancel();
        links.leave(std::move(done));
    }

    Handlers handlers;
    std::string id;
    std::unique_ptr<Acceptor> acceptor;
    std::optional<io::Address> listening;
    TermFile term_file;
    algo::mesh::Node node;
    Links links;
    ProbeServer probes;
    io::Deferred step_soon;
    std::shared_ptr<const algo::View> view = std::make_shared<algo::View>();
    std::map<std::uint64_t, OnAnswers> gathers;

private:
    std::unique_ptr<Acceptor> open_doors(io::Loop& loop, const Options& options) {
        if (!options.listen) return nullptr;
        const Tls tls = listening_tls(options.security);
        options.security.check_listening_on(*options.listen);
        std::map<Service, Acceptor::Offer> offers;
        const auto open = [&](Service service, const Tls& its_tls,
                              const std::function<void(std::unique_ptr<FramedSocket>)>& take) {
            if (!take) return;
            offers[service] = {its_tls, [&loop, take](std::unique_ptr<io::Stream> stream) {
                                   take(std::make_unique<FramedSocket>(loop, std::move(stream)));
                               }};
        };
        open(Service::mesh, tls,
             [this](std::unique_ptr<FramedSocket> socket) { links.accept(std::move(socket)); });
        open(Service::control, tls, handlers.on_control);
        open(Service::client, handlers.client_tls, handlers.on_client);
        return std::make_unique<Acceptor>(loop, *options.listen, options.link_timeout, std::move(offers));
    }

    Links::Handlers link_handlers() {
        return {std::bind_front(&Driver::on_link, this), std::bind_front(&Driver::on_frame, this),
                std::bind_front(&Driver::on_probe, this), std::bind_front(&Driver::step, this),
                std::bind_front(&Driver::warn, this)};
    }

    void on_link(const Neighbour& neighbour, LinkState state, std::string_view why) {
        state == LinkState::up ? node.link_up(neighbour.incarnation) : node.link_down(neighbour.incarnation);
        begun_ = true;
        tell(handlers.on_link, neighbour, state, why);
        step();
    }

    void on_frame(const Neighbour& from, wire::Frame frame) {
        if (auto* message = std::get_if<algo::mesh::Message>(&frame)) {
            node.receive(from.incarnation, std::move(*message), now_in_millis());
            step();
        } else if (const auto* direct = std::get_if<wire::Direct>(&frame)) {
            tell(handlers.on_message, from, direct->payload);
        }
    }

    void on_probe(std::unique_ptr<FramedSocket> socket, wire::Inquiry inquiry) {
        FramedSocket& probe = probes.add(std::move(socket));
        if (inquiry.appoint != algo::nobody) change_node().appoint(inquiry.appoint);
        if (inquiry.release_for != algo::nobody)
            change_node().release_lease_for(inquiry.release_for, now_in_millis());
        inquiry.elect ? change_node().elect() : probe.send(wire::encode(status()));
    }

    [[nodiscard]] wire::Status status() const {
        wire::Status status{view, !node.settled(), node.lease().users(), absent_hosts_};
        if (node.self().candidacy && !view->has_candidacies()) {
            // A node of the first release may have dropped ours, and a probe must learn of our command.
            auto restored = std::make_shared<algo::View>(*view);
            for (algo::Member& member : restored->members) {
                if (member.id == id) member.candidacy = node.self().candidacy;
            }
            status.view = std::move(restored);
        }
        return status;
    }

    // Without this, a group that has lost every node with a command would look like one that never had any.
    void note_absent_hosts(const algo::View& before) {
        for (const algo::Member& member : before.members) {
            if (member.candidacy && member.candidacy->role == algo::Role::has_command)
                absent_hosts_.push_back(member.id);
        }
        std::erase_if(absent_hosts_, [this](const std::string& host) { return view->find(host) != nullptr; });
        if (absent_hosts_.size() > max_absent_hosts)
            absent_hosts_.erase(absent_hosts_.begin(), absent_hosts_.end() - max_absent_hosts);
    }

    void publish_status() {
        published_users_ = node.lease().users();
        probes.publish(status());
    }

    void step() {
        if (left_) return;
        // Electing alone before the peers have been tried would only announce a leader in passing.
        if (!begun_ && links.tried_every_peer()) {
            begun_ = true;
            node.elect();
        }
        algo::mesh::Effects effects = node.step(now_in_millis());
        try {
            term_file.store(node.view().term, node.lease().vote_record(now_in_millis()));
        } catch (const io::Failure& failure) {
            return give_up(failure);
        }
        transmit(effects);
        set_alarm();
        for (algo::mesh::Notice& notice : effects.notices) {
            if (!left_) std::visit([this](auto& each) { this->act_on(each); }, notice);
        }
        // Not during an election: a probe that asked for one takes the next status for its result.
        if (node.settled() && node.lease().users() != published_users_) publish_status();
        const auto held_lease = node.lease().held_lease();
        if (std::exchange(told_lease_, held_lease) != held_lease && held_lease) tell(handlers.on_lease);
    }

    void transmit(const algo::mesh::Effects& effects) {
        for (const algo::mesh::Envelope& envelope : effects.sends) {
            if (FramedSocket* socket = links.socket_to(envelope.to))
                socket->send(wire::encode(envelope.message));
        }
    }

    void set_alarm() {
        const std::optional<Millis> due = node.alarm();
        if (std::exchange(alarm_due_, due) == due && alarm_.armed()) return;
        due ? alarm_.start_at(io::Instant(*due), [this] { step(); }) : alarm_.cancel();
    }

    void act_on(const algo::mesh::Routed& routed) { tell(handlers.on_routed, routed.from, routed.payload); }
    void act_on(const algo::mesh::Rumour& rumour) {
        tell(handlers.on_broadcast, rumour.origin, rumour.payload);
    }

    void act_on(const algo::mesh::Elected& elected) {
        note_absent_hosts(*std::exchange(view, elected.view));
        publish_status();
        tell(handlers.on_view, *view);
    }

    void act_on(const algo::mesh::Asked& asked) {
        change_node().answer(asked.id, handlers.on_question ? handlers.on_question(asked.question) : "");
    }

    void act_on(algo::mesh::Gathered& gathered) {
        tell(gathers.extract(gathered.query_id).mapped(), std::move(gathered.answers));
    }

    void act_on(const algo::mesh::Expel& expel) {
        const std::string taken =
            fmt::format("duplicate id {}: {} had it first", io::quote(expel.original->id),
                        describe_member(*expel.original));
        if (expel.duplicate->incarnation == node.self().incarnation) {
            give_up({io::ExitCode::usage, taken + "; give this node another --id"});
        } else {
            const std::string& address = expel.duplicate->address;
            warn(fmt::format("{}, so the later one{} is refused", taken,
                             address.empty() ? "" : " at " + address));
        }
    }

    void give_up(const io::Failure& failure) {
        left_ = true;
        leave({});
        throw failure;
    }

    void warn(std::string_view message) {
        handlers.on_warning ? handlers.on_warning(message) : io::warn(message);
    }

    template <class Handler, class... Arguments>
    void tell(const Handler& handler, Arguments&&... arguments) {
        if (handler && !left_) handler(std::forward<Arguments>(arguments)...);
    }

    io::Timer alarm_;
    std::optional<Millis> alarm_due_;
    std::optional<algo::mesh::HeldLease> told_lease_;
    std::vector<algo::mesh::LeaseUser> published_users_;
    std::vector<std::string> absent_hosts_;
    bool begun_ = false;
    bool left_ = false;
};

Mesh::Mesh(io::Loop& loop, const Options& options, Handlers handlers)
    : driver_(std::make_unique<Driver>(loop, options, std::move(handlers))) {}

Mesh::~Mesh() = default;

const std::string& Mesh::id() const {
    return driver_->id;
}

algo::Incarnation Mesh::incarnation() const {
    return driver_->node.self().incarnation;
}

std::optional<io::Address> Mesh::listening() const {
    return driver_->listening;
}

const algo::View& Mesh::view() const {
    return *driver_->view;
}

bool Mesh::electing() const {
    return !driver_->node.settled();
}

bool Mesh::leads() const {
    const algo::Member* leader = view().leader();
    return leader != nullptr && leader->incarnation == incarnation();
}

std::vector<Neighbour> Mesh::neighbours() const {
    return driver_->links.neighbours();
}

void Mesh::connect(const io::Address& address) {
    driver_->links.connect(address);
}

bool Mesh::disconnect(std::string_view id_or_address) {
    driver_->step_soon.schedule();
    return driver_->links.disconnect(id_or_address);
}

void Mesh::elect() {
    driver_->change_node().elect();
}

bool Mesh::send(algo::Incarnation neighbour, std::string_view payload) {
    FramedSocket* socket = driver_->links.socket_to(neighbour);
    if (socket != nullptr) socket->send(wire::encode(wire::Direct{checked_payload(payload)}));
    return socket != nullptr;
}

bool Mesh::route(algo::Incarnation to, std::string_view payload) {
    return driver_->change_node().route(to, checked_payload(payload));
}

void Mesh::broadcast(std::string_view payload) {
    driver_->change_node().broadcast(checked_payload(payload));
}

void Mesh::gather(std::string question, OnAnswers done) {
    driver_->gathers[driver_->change_node().gather(std::move(question))] = std::move(done);
}

void Mesh::seek_lease(bool wanted) {
    driver_->change_node().seek_lease(wanted);
}

std::optional<HeldLease> Mesh::held_lease() const {
    const auto& held = driver_->node.lease().held_lease();
    if (!held) return std::nullopt;
    return HeldLease{held->term, io::Instant(held->wind_down), io::Instant(held->until)};
}

void Mesh::release_lease() {
    driver_->change_node().release_lease(now_in_millis());
}

void Mesh::set_activity(algo::mesh::Activity activity) {
    driver_->change_node().set_activity(activity);
}

void Mesh::set_condition(algo::mesh::Condition condition) {
    driver_->change_node().set_condition(std::move(condition));
}

void Mesh::leave(io::Callback done) {
    driver_->leave(std::move(done));
}

}  // namespace warren::mesh
