// election-probe node: a member of the mesh that reports each election and takes ops.
#include <fmt/core.h>

#include "leader_command.h"
#include "subcommands.h"
#include "warren/io/base/environment.h"
#include "warren/io/lines/input.h"
#include "warren/io/loop/signals.h"
#include "warren/mesh/events.h"

namespace warren::probe {
namespace {

struct NodeOptions {
    mesh::Options mesh;
    io::Launch launch;
    io::Style style = io::Style::json;
    io::InputOptions input{.framing = io::Framing::commands,
                           .in_background = io::InputOptions::InBackground::end_input};
};

NodeOptions parse_node_options(const io::Arguments& arguments) {
    NodeOptions options;
    io::Flags flags(
        {.usage = "election-probe node [flags] [-- CMD...]",
         .purpose = "Join a network of peers, and print its leader after each election.\n"
                    "CMD runs only while this node leads; it needs --quorum.\n"
                    "Ops on standard input: connect PEER, disconnect PEER, elect, status.",
         .example = "election-probe node --id b --listen 7002 --peer 7001 --quorum 2 -- ./scheduler"});
    mesh::add_flags(flags, options.mesh);
    flags.add("--lease D", "how long CMD may outlast its quorum (3s)", options.mesh.lease);
    flags.add("--kill-after D", "from TERM to KILL when CMD must stop (5s)", options.launch.kill_after);
    flags.add_style(options.style);
    flags.add_max_record(options.input.max_record);
    flags.command(options.launch.command);
    flags.parse(arguments);
    if (!options.launch.command.empty() && options.mesh.quorum == 0) {
        io::throw_usage(
            "a command needs --quorum, of more than half of all the nodes; without it, each side of "
            "a split would run one");
    }
    if (options.mesh.lease < std::chrono::milliseconds(100) || options.mesh.lease > std::chrono::hours(1)) {
        io::throw_usage("--lease must be from 100ms to 1h");
    }
    return options;
}

class NodeService {
public:
    explicit NodeService(const NodeOptions& options)
        : quorum_(options.mesh.quorum),
          guard_(options.launch.command.empty() ? nullptr : std::make_unique<io::Guard>(loop_)),
          signals_(loop_, [this](io::Signal) { leave(); }),
          output_(loop_, options.style),
          mesh_(loop_, options.mesh,
                {.on_link = [this](auto&&... link) { report(mesh::link_event(link...)); },
                 .on_view = [this](const algo::View& view) { on_view(view); },
                 .on_lease = [this] { command_->follow(); }}),
          input_(loop_, &output_, options.input, {[this](io::Record& record) { carry_out(record); }, [] {}}) {
        if (guard_) {
            command_.emplace(*guard_, mesh_, options.launch,
                             LeaderCommand::Handlers{[this](const io::Object& event) { report(event); },
                                                     [this](int status) { leave_mesh(status); }});
        }
        io::Object ready = io::event("ready").add("id", mesh_.id());
        if (const auto address = mesh_.listening()) ready.add("listen", address->text());
        output_.emit(ready);
        io::notify_ready();
    }

    int run() {
        int status = 0;
        try {
            status = loop_.run();
        } catch (const io::Failure&) {
            leave();
            loop_.run();
            throw;
        }
        output_.finish();
        return status == 0 && input_.saw_bad_records() ? io::status_of(io::ExitCode::bad_input) : status;
    }

private:
    void carry_out(io::Record& record) {
        const std::string op = record.op({"connect", "disconnect", "elect", "status"});
        if (op == "connect" || op == "disconnect") {
            record.name_words({"peer"});
            record.allow_only({"op", "id", "peer"});
        } else {
            record.name_words({});
            record.allow_only({"op", "id"});
        }
        op_id_ = record.id();
        if (op == "connect") return connect(record.required_text("peer"));
        if (op == "disconnect") return disconnect(record.required_text("peer"));
        if (op == "elect") {
            mesh_.elect();
            return reply_when_settled([this, asked = io::Clock::now()] {
                return mesh::elected_event(mesh_.view(), io::Clock::now() - asked);
            });
        }
        reply_when_settled([this] { return mesh::status_event(mesh_.view()); });
    }

    void connect(const std::string& peer) {
        const io::Address address = mesh::parse_peer(peer);
        mesh_.connect(address);
        reply(io::event("connecting").add("peer", address.text()));
    }

    void disconnect(const std::string& peer) {
        if (!mesh_.disconnect(peer)) throw io::BadValue("no peer has the id or address " + io::quote(peer));
        // The link goes on the loop's next turn, and the next op must find it gone.
        input_.pause();
        next_turn_.start({}, [this, peer] { reply(io::event("disconnected").add("peer", peer)); });
    }

    void reply_when_settled(std::function<io::Object()> make_reply) {
        if (!mesh_.electing()) return reply(make_reply());
        input_.pause();
        owed_reply_ = std::move(make_reply);
    }

    void reply(io::Object event) {
        output_.emit(event.add_if("id", op_id_));
        if (!leaving_) input_.resume();
    }

    void on_view(const algo::View& view) {
        report(mesh::leader_event(view));
        if (owed_reply_) reply(std::exchange(owed_reply_, {})());
        if (command_) command_->follow();
        const bool no_majority = quorum_ != 0 && view.members.size() >= 2 * std::size_t{quorum_};
        if (no_majority && !std::exchange(warned_of_quorum_, true)) {
            io::warn(
                fmt::format("--quorum {} is not more than half of the {} members, so a split could leave two "
                            "leaders; use at least {}",
                            quorum_, view.members.size(), view.members.size() / 2 + 1));
        }
    }

    // The network cannot be made to wait for our reader, so a reader that is behind gets the outcome.
    void report(const io::Object& event) {
        if (skipped_ == 0 && !output_.congested()) return output_.emit(event);
        if (++skipped_ > 1) return;
        output_.when_written([this] {
            output_.emit(io::event("skipped").add("events", std::exchange(skipped_, 0)));
            output_.emit(mesh::leader_event(mesh_.view()));
        });
    }

    void leave() {
        input_.pause();
        const bool again = std::exchange(leaving_, true);
        if (again && status_) return loop_.stop(*status_);
        command_ ? command_->retire() : leave_mesh(0);
    }

    void leave_mesh(int status) {
        leaving_ = true;
        input_.pause();
        status_ = status;
        mesh_.leave([this, status] { loop_.stop(status); });
    }

    std::uint32_t quorum_;
    io::Loop loop_;
    std::unique_ptr<io::Guard> guard_;
    io::Signals signals_;
    io::Output output_;
    mesh::Mesh mesh_;
    io::Input input_;
    io::Timer next_turn_{loop_};
    std::optional<LeaderCommand> command_;
    std::optional<io::Json> op_id_;
    std::function<io::Object()> owed_reply_;
    std::uint64_t skipped_ = 0;
    bool warned_of_quorum_ = false;
    bool leaving_ = false;
    std::optional<int> status_;
};

}  // namespace

int run_node(const io::Arguments& arguments) {
    io::allow_closed_output();
    return NodeService(parse_node_options(arguments)).run();
}

}  // namespace warren::probe
