// election-probe node: a member of the mesh that reports each election and takes ops.
#include <fmt/core.h>

#include "group_warnings.h"
#include "last_release.h"
#include "leader_command.h"
#include "subcommands.h"
#include "warren/io/base/environment.h"
#include "warren/io/lines/input.h"
#include "warren/io/loop/signals.h"
#include "warren/mesh/events.h"

namespace warren::probe {
namespace {

class NodeService {
public:
    explicit NodeService(const NodeOptions& options)
        : guard_(options.launch.command.empty()
                     ? nullptr
                     : std::make_unique<io::Guard>(loop_, last_release(options.mesh.security))),
          check_(options.check ? make_check(*options.check) : nullptr),
          fitness_(check_ ? algo::mesh::Fitness::Check::periodic : algo::mesh::Fitness::Check::none),
          signals_(loop_, [this](io::Signal) { leave(); }),
          output_(loop_, options.style),
          mesh_(loop_, options.mesh,
                {.on_link = [this](auto&&... link) { report(mesh::link_event(link...)); },
                 .on_view = [this](const algo::View& view) { on_view(view); },
                 .on_lease = [this] { command_->follow(); }}),
          input_(loop_, &output_, options.input, {[this](io::Record& record) { carry_out(record); }, [] {}}),
          warnings_(loop_,
                    {.id = mesh_.id(), .quorum = options.mesh.quorum, .candidacy = options.mesh.candidacy}) {
        if (guard_) {
            command_.emplace(
                loop_, *guard_, mesh_, fitness_, options,
                LeaderCommand::Handlers{[this](const io::Object& event) { report(event); },
                                        [this] {
                                            if (check_) check_->run_within(algo::mesh::Fitness::start_time);
                                        },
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
    std::unique_ptr<HealthCheck> make_check(const CheckOptions& options) {
        return std::make_unique<HealthCheck>(
            loop_, options,
            HealthCheck::Handlers{[this] { return begin_check(); },
                                  [this](const auto& failure) { end_check(failure); }});
    }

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
        warnings_.examine(view);
    }

    std::vector<std::string> begin_check() {
        fitness_.check_began();
        return command_ ? command_->environment() : std::vector<std::string>();
    }

    void end_check(const std::optional<CheckFailure>& failure) {
        const algo::mesh::Condition before = fitness_.condition();
        failure ? fitness_.check_failed(failure->why, mesh::now_in_millis())
                : fitness_.check_passed(mesh::now_in_millis());
        const algo::mesh::Condition after = fitness_.condition();
        mesh_.set_condition(after);
        if (after.health != before.health) report_health(failure);
        if (after.give_ups > before.give_ups) {
            io::warn(
                "the check keeps failing while the command runs here, so any other node that is fit keeps "
                "it; if the command is just slow to start, raise --check-every");
        }
        if (before.health == algo::NodeHealth::unchecked && failure && command_)
            io::warn(
                "the command starts only after a check has passed; one that tests the command itself must "
                "pass while $WARREN_TERM is empty");
        if (command_) command_->follow();
    }

    void report_health(const std::optional<CheckFailure>& failure) {
        if (!failure) return report(io::event("check").add("state", "passing"));
        report(io::event("check").add("state", "failing").add("reason", failure->why));
        io::warn(fmt::format("the check fails: {}{}; this node stands back until it passes", failure->why,
                             failure->output.empty() ? "" : ": " + io::visible(failure->output)));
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
        if (check_) check_->stop();
        mesh_.leave([this, status] { loop_.stop(status); });
    }

    io::Loop loop_;
    std::unique_ptr<io::Guard> guard_;
    std::unique_ptr<HealthCheck> check_;
    algo::mesh::Fitness fitness_;
    io::Signals signals_;
    io::Output output_;
    mesh::Mesh mesh_;
    io::Input input_;
    GroupWarnings warnings_;
    io::Timer next_turn_{loop_};
    std::optional<LeaderCommand> command_;
    std::optional<io::Json> op_id_;
    std::function<io::Object()> owed_reply_;
    std::uint64_t skipped_ = 0;
    bool leaving_ = false;
    std::optional<int> status_;
};

}  // namespace

int run_node(const io::Arguments& arguments) {
    io::allow_closed_output();
    const NodeOptions options = parse_node_options(arguments);
    return NodeService(options).run();
}

}  // namespace warren::probe
