// What every subcommand that uses the broker has: flags, a loop, output, signals and a connection.
#pragma once

#include "common/answer_publisher.h"
#include "warren/amqp/connection.h"
#include "warren/io/cli/flags.h"
#include "warren/io/lines/output.h"
#include "warren/io/loop/signals.h"

namespace warren::courier {

struct CommonOptions {
    void add_flags(io::Flags& flags);

    amqp::BrokerOptions broker;
    io::Style style = io::Style::json;
};

void add_region_flag(io::Flags& flags, std::string_view help, std::optional<Region>& target);
/// For a name that becomes part of a queue's.
void add_name_flag(io::Flags& flags, std::string_view spelling, std::string_view help, std::string& target);

class Runtime {
public:
    Runtime(const CommonOptions& options, amqp::Connection::AtStart at_start);

    /// Calls `opened` each time the connection is made, and returns the exit status.
    int run(io::Callback opened);
    /// Says goodbye to the broker and ends `run`. The first status stands.
    void exit(int status);
    void exit(io::ExitCode code) { exit(io::status_of(code)); }
    /// Prints a service's first line, once.
    void announce(const io::Object& ready);

    const amqp::BrokerOptions broker;
    io::Loop loop;
    io::Output output;
    amqp::Connection connection;
    AnswerPublisher answer_publisher;
    /// By default, a signal ends the run with its status. Once `exit` was called, it hurries that.
    std::function<void(int number)> on_signal;

private:
    io::Signals signals_;
    io::Callback opened_;
    std::optional<int> status_;
    bool announced_ = false;
};

}  // namespace warren::courier
