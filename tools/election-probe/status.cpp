// election-probe status: asks nodes who leads, once or for as long as it runs.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <deque>

#include "inquiry.h"
#include "subcommands.h"
#include "survey.h"
#include "warren/algo/mesh/fitness.h"
#include "warren/io/loop/retry.h"
#include "warren/io/loop/signals.h"

namespace warren::probe {
namespace {

// Nodes hear of an election one after the other, and a command takes a moment to move. Neither is a
// cause for alarm.
constexpr std::chrono::milliseconds time_to_settle{500};
constexpr std::chrono::milliseconds watch_redial{500};

struct StatusOptions {
    enum class Format { json, plugin, dot, prometheus };

    std::vector<io::Address> addresses;
    std::size_t expect = 0;
    Format format = Format::json;
    bool watch = false;
    io::Duration timeout = std::chrono::seconds(3);
    mesh::Security security;
};

StatusOptions parse_status_options(const io::Arguments& arguments) {
    StatusOptions options;
    std::vector<std::string> operands;
    io::Flags flags({.usage = "election-probe status [flags] ADDR...",
                     .purpose =
                         "Ask nodes for the leader, the members, the links and where the command runs.\n"
                         "Exits as a monitoring plugin: 0 well, 1 too few members or another doubt,\n"
                         "2 no leader, no agreement or no running command, 3 no answer.",
                     .example = "election-probe status 7001 7002 --expect 2 --text"});
    flags.add_number("--expect N", "exit 1 with fewer members", options.expect, 1, 1'000'000);
    bool text = false;
    bool dot = false;
    io::Style style = io::Style::json;
    flags.add("--text", "one line with performance data, for Nagios or Icinga", text);
    flags.add("--dot", "draw the network, for Graphviz", dot);
    flags.add_prometheus(style);
    flags.add("--watch", "print again at each change", options.watch);
    add_timeout_flag(flags, "how long to wait for a node (3s)", options.timeout);
    mesh::add_flags(flags, options.security);
    flags.operands(operands);
    flags.parse(arguments);
    if (text && dot) io::throw_usage("give either --text or --dot, not both");
    if (style == io::Style::prometheus) {
        if (text || dot || options.watch)
            io::throw_usage("--prometheus does not go with --text, --dot or --watch");
        options.format = StatusOptions::Format::prometheus;
    }
    if (text) options.format = StatusOptions::Format::plugin;
    if (dot) options.format = StatusOptions::Format::dot;
    options.addresses = parse_addresses(operands);
    return options;
}

// Such an end of a pipe counts as readable only once its reader has gone.
bool writes_to_a_pipe() {
    struct stat status {};
    return ::fstat(STDOUT_FILENO, &status) == 0 && S_ISFIFO(status.st_mode) &&
           (::fcntl(STDOUT_FILENO, F_GETFL) & O_ACCMODE) == O_WRONLY;
}

class Surveyor {
public:
    Surveyor(StatusOptions options, mesh::Tls tls) : options_(std::move(options)), tls_(std::move(tls)) {
        if (options_.watch) signals_.emplace(loop_, [this](io::Signal) { loop_.stop(); });
        if (options_.watch && writes_to_a_pipe()) {
            // A still network gives us nothing to write, so no write would notice.
            reader_gone_.emplace(loop_, STDOUT_FILENO, io::FdWatch::Until::readable,
                                 io::FdWatch::Sharing::shared);
            reader_gone_->wait([this] { loop_.stop(io::ExitCode::closed_pipe); });
        }
        survey_.expected_members = options_.expect;
        for (const io::Address& address : options_.addresses) {
            survey_.replies.push_back({address.text()});
            targets_.emplace_back(loop_);
            ask(targets_.size() - 1);
        }
    }

    int run() {
        const int status = loop_.run();
        output_.finish();
        return status;
    }

private:
    struct Target {
        explicit Target(io::Loop& loop) : timer(loop), redial(loop, watch_redial, watch_redial) {}

        std::unique_ptr<mesh::FramedSocket> socket;
        io::Timer timer;
        io::Retry redial;
    };

    void ask(std::size_t index) {
        Target& target = targets_[index];
        target.timer.start(options_.timeout, [this, index] {
            lose(index, "no answer within " + io::format_duration(options_.timeout));
        });
        target.socket =
            inquire(loop_, options_.addresses[index], tls_, options_.timeout, {},
                    {.on_status = [this, index](const mesh::wire::Status& status) { hear(index, status); },
                     .on_failure = [this, index](const io::Failure& why) { lose(index, why.what()); }});
    }

    void hear(std::size_t index, const mesh::wire::Status& status) {
        targets_[index].timer.cancel();
        survey_.replies[index].status = status;
        survey_.replies[index].failure.clear();
        consider();
    }

    void lose(std::size_t index, const std::string& why) {
        Survey::Reply& reply = survey_.replies[index];
        reply.status.reset();
        if (reply.failure.empty()) {
            reply.failure = why;
            if (options_.format != StatusOptions::Format::plugin)
                io::warn(fmt::format("cannot ask {}: {}", reply.address, why));
        }
        Target& target = targets_[index];
        target.socket.reset();
        target.timer.cancel();
        if (options_.watch) target.redial.schedule([this, index] { ask(index); });
        consider();
    }

    void consider() {
        if (!survey_.complete()) return;
        if (!survey_.electing() && survey_.agrees() && !survey_.runs_nowhere()) return show();
        const auto start_time =
            survey_.awaits_proof() ? algo::mesh::Fitness::start_time : algo::mesh::Millis{};
        if (!settling_.armed()) settling_.start(time_to_settle + start_time, [this] { show(); });
    }

    void show() {
        settling_.cancel();
        if (!options_.watch && !shown_.empty()) return;
        if (output_.congested()) return settling_.start(time_to_settle, [this] { show(); });
        const std::string text = render();
        if (std::exchange(shown_, text) != text) output_.write(text);
        if (!options_.watch) loop_.stop(static_cast<int>(survey_.health()));
    }

    [[nodiscard]] std::string render() const {
        if (options_.format == StatusOptions::Format::plugin) return survey_.plugin_line();
        if (options_.format == StatusOptions::Format::dot) return survey_.dot();
        if (options_.format == StatusOptions::Format::prometheus) return survey_.metrics();
        return survey_.event().text() + '\n';
    }

    StatusOptions options_;
    mesh::Tls tls_;
    io::Loop loop_;
    std::optional<io::Signals> signals_;
    io::Output output_{loop_};
    std::optional<io::FdWatch> reader_gone_;
    io::Timer settling_{loop_};
    std::deque<Target> targets_;
    Survey survey_;
    std::string shown_;
};

}  // namespace

int run_status(const io::Arguments& arguments) {
    StatusOptions options = parse_status_options(arguments);
    mesh::Tls tls;
    try {
        tls = mesh::dialling_tls(options.security);
    } catch (const io::Failure& failure) {
        if (failure.code() == io::ExitCode::usage) throw;
        // A monitor, whose user may well not read the secret, shows only stdout and knows only 0 to 3.
        options.format == StatusOptions::Format::plugin
            ? io::print(plugin_summary(Health::unknown, failure.what()) + '\n')
            : io::warn(failure.what());
        return static_cast<int>(Health::unknown);
    }
    return Surveyor(std::move(options), std::move(tls)).run();
}

}  // namespace warren::probe
