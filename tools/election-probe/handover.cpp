// election-probe handover: moves the lead to another node, and waits until the command is up there.
#include <fmt/core.h>

#include <algorithm>

#include "diagnosis.h"
#include "inquiry.h"
#include "subcommands.h"
#include "warren/mesh/events.h"

namespace warren::probe {
namespace {

struct HandoverOptions {
    io::Address address;
    /// Without one, the best node but the leader.
    std::optional<std::string> to;
    io::Duration timeout = std::chrono::seconds(30);
    mesh::Security security;
    io::Style style = io::Style::json;
};

HandoverOptions parse_handover_options(const io::Arguments& arguments) {
    HandoverOptions options;
    std::vector<std::string> operands;
    io::Flags flags({.usage = "election-probe handover [flags] ADDR",
                     .purpose = "Move the lead to another node, and wait until the command is up there.\n"
                                "ADDR is any node of the group. No node is stopped.",
                     .example = "election-probe handover 7001 --to b"});
    flags.add("--to ID", "the new leader (the best of the others)", options.to);
    add_timeout_flag(flags, "give up waiting after this long (30s)", options.timeout);
    mesh::add_flags(flags, options.security);
    flags.add_style(options.style);
    flags.operands(operands);
    flags.parse(arguments);
    if (operands.size() > 1) io::throw_usage("give one address; the new leader's id goes after --to");
    options.address = parse_addresses(operands).front();
    return options;
}

[[noreturn]] void refuse_handover(const std::string& why) {
    throw io::Failure(io::ExitCode::said_no, "cannot hand over: " + io::visible(why));
}

// Those who may lead and would then run the command, the best first.
std::vector<const algo::Member*> successors(const algo::View& view, const Diagnosis& diagnosis) {
    std::vector<const algo::Member*> ranked = view.ranking();
    if (diagnosis.has_command()) {
        std::erase_if(ranked, [](const algo::Member* member) {
            return !member->candidacy || member->candidacy->role != algo::Role::has_command;
        });
    }
    return ranked;
}

class Handover {
public:
    explicit Handover(HandoverOptions options)
        : options_(std::move(options)), tls_(mesh::dialling_tls(options_.security)) {}

    int run() {
        ask({});
        return loop_.run();
    }

private:
    void ask(mesh::wire::Inquiry inquiry) {
        const auto on_failure = [this](const io::Failure& why) {
            throw io::Failure(why.code(),
                              fmt::format("cannot ask {}: {}", options_.address.text(), why.what()));
        };
        socket_ = inquire(loop_, options_.address, tls_, options_.timeout, inquiry,
                          {.on_open = [this] { start_deadline(); },
                           .on_status = [this](const mesh::wire::Status& status) { hear(status); },
                           .on_failure = on_failure});
    }

    void start_deadline() {
        if (deadline_.armed()) return;
        deadline_.start_at(until_, [this] {
            throw io::Failure(io::ExitCode::try_again,
                              fmt::format("the handover is not done after {}, and goes on; now {}",
                                          io::format_duration(options_.timeout), io::visible(state_)));
        });
    }

    void hear(const mesh::wire::Status& status) {
        const algo::View& view = *status.view;
        if (status.electing || view.members.empty()) return;
        if (!view.has_candidacies())
            refuse_handover("the group has a chat server, or a node of an earlier release");
        if (!view.has_quorum()) refuse_handover(describe_view(view));
        const Diagnosis diagnosis(status);
        state_ = diagnosis.explain_all();
        const bool first = asked_in_ == 0;
        if (first) from_ = mesh::leader_id(view);
        if (has_led_ && mesh::leader_id(view) != io::Json(options_.to)) {
            throw io::Failure(
                io::ExitCode::said_no,
                io::visible(fmt::format("the handover failed: {} took the lead and lost it again; now {}",
                                        options_.to.value_or(""), state_)));
        }
        const algo::Member& successor = find_successor(view, diagnosis);
        options_.to = successor.id;
        if (!first && view.leader() == &successor) {
            has_led_ = true;
            if (!diagnosis.has_command() || diagnosis.activity_of(successor) == algo::mesh::Activity::running)
                succeed(view);
        } else if (view.term > asked_in_) {
            // Also again, since another election drops a request that is under way.
            asked_in_ = view.term;
            ask({.appoint = successor.incarnation});
        }
    }

    [[nodiscard]] const algo::Member& find_successor(const algo::View& view,
                                                     const Diagnosis& diagnosis) const {
        std::vector<const algo::Member*> able = successors(view, diagnosis);
        if (!options_.to) {
            std::erase(able, view.leader());
            if (able.empty()) refuse_handover("no other node can take over: " + state_);
            return *able.front();
        }
        const algo::Member* named = view.find(*options_.to);
        if (named == nullptr) {
            refuse_handover(fmt::format("{} is no member{}: {}", io::quote(*options_.to),
                                        asked_in_ == 0 ? "" : " any more", state_));
        }
        if (std::find(able.begin(), able.end(), named) == able.end())
            refuse_handover(named->id + ' ' + diagnosis.explain(*named));
        return *named;
    }

    void succeed(const algo::View& view) {
        socket_.reset();
        io::print(io::event("handover").add("from", from_).add("leader", options_.to).add("term", view.term),
                  options_.style);
        loop_.stop();
    }

    HandoverOptions options_;
    mesh::Tls tls_;
    io::Loop loop_;
    io::Instant until_ = io::Clock::now() + options_.timeout;
    io::Timer deadline_{loop_};
    std::unique_ptr<mesh::FramedSocket> socket_;
    io::Json from_;
    std::uint64_t asked_in_ = 0;
    bool has_led_ = false;
    std::string state_ = "an election is under way";
};

}  // namespace

int run_handover(const io::Arguments& arguments) {
    return Handover(parse_handover_options(arguments)).run();
}

}  // namespace warren::probe
