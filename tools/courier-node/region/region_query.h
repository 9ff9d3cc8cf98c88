// A short look at a region's log, which ends with one line of output.
#pragma once

#include "region/region_log.h"
#include "warren/amqp/watchdog.h"

namespace warren::courier {

/// Opens a region's log without making one, and gives up on a broker that stays away.
class RegionQuery {
public:
    RegionQuery(const CommonOptions& options, const std::optional<Region>& region, RegionLog::Owner owner)
        : runtime(options, amqp::Connection::AtStart::give_up),
          log(runtime, required(region), std::move(owner), RegionLog::Stay::brief),
          retry_(runtime.loop),
          deadline_(runtime.loop),
          watchdog_(runtime.loop, runtime.connection) {}

    /// `missing` is called again and again while the region has no log.
    int run(const amqp::Watchdog::Limits& limits, const std::string& what_fails, io::Callback missing) {
        constexpr std::chrono::seconds reading_time{30};
        missing_ = std::move(missing);
        deadline_.start_at(limits.deadline + reading_time, [this] {
            throw io::Failure(io::ExitCode::try_again,
                              "the broker did not answer about " + log.region().stream());
        });
        const auto on_trouble = [&, this](const std::string& why) {
            if (!ended) throw io::Failure(io::ExitCode::try_again, what_fails + ": " + why);
            runtime.loop.stop(code_);
        };
        return runtime.run([&, this] {
            if (!std::exchange(is_watched_, true)) watchdog_.start(limits, on_trouble);
            look();
        });
    }

    void end(const io::Object& line, io::ExitCode code) {
        runtime.output.emit(line);
        end(code);
    }

    void end(io::ExitCode code) {
        ended = true;
        code_ = code;
        if (!opened_) return runtime.exit(code);
        log.when_idle([this, code] { runtime.exit(code); });
        deadline_.start(std::chrono::seconds(2), [this, code] { runtime.exit(code); });
    }

    Runtime runtime;
    RegionLog log;
    bool ended = false;

private:
    static const Region& required(const std::optional<Region>& region) {
        if (!region) io::throw_usage("--region is missing");
        return *region;
    }

    void look() {
        runtime.connection.find_queue(log.region().stream(), [this](const amqp::QueueInfo* stream) {
            opened_ = stream != nullptr;
            if (opened_) return log.open();
            if (!ended) missing_();
            if (!ended) retry_.start(std::chrono::milliseconds(100), [this] { look(); });
        });
    }

    io::Callback missing_;
    bool opened_ = false;
    io::Timer retry_;
    io::Timer deadline_;
    amqp::Watchdog watchdog_;
    bool is_watched_ = false;
    io::ExitCode code_ = io::ExitCode::ok;
};

}  // namespace warren::courier
