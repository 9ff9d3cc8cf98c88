// `collect`: prints the answers that wait under a client's name.
#include <fmt/core.h>
#include <unistd.h>

#include <unordered_set>

#include "common/subcommands.h"
#include "customer/answer_queue.h"
#include "customer/answer_warnings.h"
#include "warren/algo/region/state.h"
#include "warren/amqp/watchdog.h"
#include "warren/io/lines/line_file.h"

namespace warren::courier {
namespace {

using Digests = std::unordered_set<std::uint64_t>;

// The broker's count may include messages that have expired since.
constexpr io::Duration counted_timeout = std::chrono::seconds(5);

/// Opens --output: learns which lines it has.
std::unique_ptr<io::LineFile> open_archive(io::Loop& loop, const std::string& path, Digests& lines) {
    if (path.empty()) return nullptr;
    auto file = std::make_unique<io::LineFile>(loop, path, io::LineFile::Content::events);
    file->read_lines([&](std::string_view line) { lines.insert(algo::region::digest(io::trim(line))); });
    return file;
}

struct CollectOptions {
    CommonOptions common;
    std::string client;
    std::string output;
    std::optional<io::Duration> wait;
    std::size_t expect = 0;
};

class Collector {
public:
    explicit Collector(const CollectOptions& options)
        : options_(options),
          runtime_(options.common, amqp::Connection::AtStart::give_up),
          archive_(open_archive(runtime_.loop, options.output, lines_)),
          output_(runtime_.loop, archive_ ? io::Style::json : options.common.style, descriptor()),
          answer_queue_(runtime_, options.client, output_),
          quiet_(runtime_.loop),
          watchdog_(runtime_.loop, runtime_.connection) {
        runtime_.on_signal = [this](int number) { answer_queue_.close(io::status_of_signal(number)); };
    }

    int run() {
        const int status = runtime_.run([this] {
            is_reading_ = false;
            if (!options_.wait) quiet_.cancel();
            if (options_.wait && !quiet_.armed()) await_answer(std::max(*options_.wait, counted_timeout));
            answer_queue_.open(
                [this](const Answer* answer, const std::string& exchange) { receive(answer, exchange); },
                [this](const amqp::QueueInfo& queue) {
                    unread_ = queue.messages;
                    is_reading_ = true;
                    advance();
                });
        });
        output_.finish();
        return status;
    }

private:
    [[nodiscard]] int descriptor() const { return archive_ ? archive_->descriptor() : STDOUT_FILENO; }

    void receive(const Answer* answer, const std::string& exchange) {
        if (unread_ > 0) --unread_;
        if (answer) {
            const io::Object line = answer->line();
            if (lines_.insert(algo::region::digest(line.text())).second) output_.emit(line);
            orders_.insert(algo::region::digest(exchange + '\0' + answer->region + '\0' + answer->id));
            if (!answer->is_assignment() && answer->kind != Answer::Kind::delivered)
                verdict_ = io::ExitCode::said_no;
            warnings_.pass_on(*answer);
        }
        advance();
    }

    void advance() {
        const bool expected_all = options_.expect > 0 && orders_.size() >= options_.expect;
        if (unread_ == 0 && (!options_.wait || expected_all)) return finish();
        const io::Duration wait = options_.wait.value_or(io::Duration::zero());
        await_answer(unread_ > 0 ? std::max(wait, counted_timeout) : wait);
    }

    void await_answer(io::Duration limit) {
        watchdog_.start(
            amqp::Watchdog::Limits::of_wait(io::Clock::now() + limit), [](const std::string& why) {
                throw io::Failure(io::ExitCode::unreachable, why + "; the other answers stay on it");
            });
        quiet_.start(limit, [this] {
            // Nothing comes while our reader holds the output up.
            if (output_.is_waiting()) return output_.when_written([this] { advance(); });
            if (!runtime_.connection.is_open() || !is_reading_)
                throw io::Failure(io::ExitCode::unreachable, "lost the broker; the other answers stay on it");
            // A frozen broker is quiet too.
            answer_queue_.inspect([this] {
                if (!quiet_.armed()) finish();
            });
        });
    }

    void finish() {
        watchdog_.cancel();
        quiet_.cancel();
        if (orders_.size() < options_.expect) {
            io::warn(
                fmt::format("expected answers to {} orders, and found {}", options_.expect, orders_.size()));
            verdict_ = io::ExitCode::try_again;
        }
        answer_queue_.close(io::status_of(verdict_));
    }

    const CollectOptions& options_;
    Digests lines_;
    Digests orders_;
    AnswerWarnings warnings_;
    Runtime runtime_;
    std::unique_ptr<io::LineFile> archive_;
    io::Output output_;
    AnswerQueue answer_queue_;
    io::Timer quiet_;
    amqp::Watchdog watchdog_;
    bool is_reading_ = false;
    std::uint32_t unread_ = 0;
    io::ExitCode verdict_ = io::ExitCode::ok;
};

}  // namespace

int collect(const io::Arguments& arguments) {
    CollectOptions options;
    io::Flags flags({.usage = "courier-node collect --client NAME [flags]",
                     .purpose = "Prints the answers to detached orders, and removes each once it is written.",
                     .example = "courier-node collect --client shop --output answers.jsonl"});
    add_name_flag(flags, "--client NAME", "the name that the orders were placed under", options.client);
    flags.add("--wait D", "go on until this long passes without an answer", options.wait);
    flags.add_number("--expect N", "exit 75 if fewer orders were answered", options.expect, 0, INT32_MAX);
    flags.add("--output FILE", "append to this file, where each answer is exactly once", options.output);
    options.common.add_flags(flags);
    flags.parse(arguments);
    if (options.client.empty()) io::throw_usage("--client is missing");
    if (options.wait) options.common.broker.connect_within(*options.wait);
    return Collector(options).run();
}

}  // namespace warren::courier
