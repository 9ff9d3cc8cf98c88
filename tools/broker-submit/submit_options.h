// What `broker-submit` and `broker-submit run` are asked to do, and the flags that both have.
#pragma once

#include "batch.h"
#include "command/command_template.h"
#include "results/reporter.h"
#include "warren/amqp/options.h"
#include "warren/io/lines/input.h"

namespace warren::submit {

/// Throws BadValue.
io::Duration checked_expiry(io::Duration expires);

struct SubmitOptions {
    /// Also takes the operands, as input files.
    void add_flags(io::Flags& flags);
    void check() const;

    amqp::BrokerOptions broker;
    io::InputOptions input;
    ReportOptions report;
    task::Task defaults;
    /// Only for `run`.
    std::optional<CommandTemplate> command;
    /// With placeholders.
    std::vector<std::string> send;
    std::vector<std::string> returns;
    std::optional<io::Duration> expires;
    ResultOrder order = ResultOrder::as_finished;
    std::uint32_t retries = 0;
    /// The most tasks that are submitted and not yet reported.
    std::size_t window = 10'000;
    std::optional<io::Duration> wait;
    std::optional<std::string> journal;
    std::string client;
    bool resume_failed = false;
    bool statuses = false;
    bool detach = false;
};

}  // namespace warren::submit
