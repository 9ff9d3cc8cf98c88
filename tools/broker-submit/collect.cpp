// broker-submit collect: report the results that wait for a client.
#include <fmt/core.h>

#include "leave.h"
#include "reply_queues.h"
#include "reporter.h"
#include "subcommands.h"

namespace warren::submit {
namespace {

constexpr std::uint16_t collect_prefetch = 1024;

struct CollectOptions {
    amqp::BrokerOptions broker;
    ReportOptions report;
    std::string client;
    io::Duration wait{};
    std::uint64_t expected = 0;
};

class Collector {
public:
    explicit Collector(const CollectOptions& options) : options_(options) {}

    int run() {
        const int status = run_then_leave(loop_, connection_, [this] {
            quiet_.cancel();
            absence_.cancel();
        });
        reporter_.finish();
        if (status != 0) return status;
        if (collected_ < options_.expected) {
            throw io::Failure(io::ExitCode::try_again,
                              fmt::format("collected {} of the {} results that were expected", collected_,
                                          options_.expected));
        }
        return io::status_of(any_failed_ ? io::ExitCode::said_no : io::ExitCode::ok);
    }

private:
    void on_open() {
        reply_queues_.lock([this] {
            reply_queues_.declare([this] {
                reply_queues_.read(
                    {collect_prefetch, [this](ReceivedResult received) { on_result(std::move(received)); }},
                    [this] {
                        reply_queues_.read_kept([this] {
                            reading_ = true;
                            absence_.cancel();
                            await_quiet();
                        });
                    });
            });
        });
    }

    void on_lost() {
        reading_ = false;
        quiet_.cancel();
        if (options_.wait == io::Duration::zero() || absence_.armed()) return;
        absence_.start(options_.wait, [this] {
            throw io::Failure(io::ExitCode::unreachable,
                              "the broker was not back within " + io::format_duration(options_.wait));
        });
    }

    void on_result(ReceivedResult received) {
        ++received_;
        ++unwritten_;
        quiet_.cancel();
        const bool failed = received.result.verdict != task::Verdict::ok;
        reporter_.report(reporter_.spool(std::move(received.result)),
                         received.redelivered ? Reporter::Delivery::again : Reporter::Delivery::first,
                         [this, failed, ack = received.ack](bool is_new) {
                             ack();
                             collected_ += is_new ? 1 : 0;
                             any_failed_ = any_failed_ || (is_new && failed);
                             --unwritten_;
                             await_quiet();
                         });
    }

    void await_quiet() {
        if (!reading_ || unwritten_ > 0) return;
        const bool has_enough = options_.expected > 0 && collected_ >= options_.expected;
        quiet_.start(has_enough ? io::Duration() : options_.wait, [this] {
            reply_queues_.look([this, before = received_](bool results_wait) {
                if (received_ != before) return;
                if (results_wait) return await_quiet();
                reply_queues_.remove_kept();
                loop_.stop();
            });
        });
    }

    const CollectOptions& options_;
    io::Loop loop_;
    Reporter reporter_{loop_, options_.report, Reporter::Repeats::possible};
    amqp::Connection connection_{loop_,
                                 options_.broker,
                                 amqp::Connection::AtStart::give_up,
                                 {.on_open = [this] { on_open(); }, .on_lost = [this] { on_lost(); }}};
    ReplyQueues reply_queues_{loop_, connection_, {options_.client}, options_.broker.queue_type};
    io::Timer quiet_{loop_};
    io::Timer absence_{loop_};
    bool reading_ = false;
    std::uint64_t received_ = 0;
    std::uint64_t unwritten_ = 0;
    std::uint64_t collected_ = 0;
    bool any_failed_ = false;
};

}  // namespace

int collect(const io::Arguments& arguments) {
    CollectOptions options;
    io::Flags flags(
        {.usage = "broker-submit collect --client NAME [flags]",
         .purpose = "Print the results that wait for a client, and remove each once it is written.",
         .example = "broker-submit collect --client nightly --output done.jsonl"});
    Client::add_flag(flags, options.client, "whose results");
    flags.add("--wait D", "go on until D has passed without a result", options.wait);
    flags.add_number("--expect N", "exit 75 if there are fewer; stop waiting at N", options.expected, 0,
                     INT64_MAX);
    options.report.add_flags(flags);
    options.broker.add_flags(flags);
    flags.parse(arguments);
    options.report.check();
    if (options.client.empty()) io::throw_usage("say whose results to collect, with --client");
    return Collector(options).run();
}

}  // namespace warren::submit
