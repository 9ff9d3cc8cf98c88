// One op, as a line of input, a subcommand or a call from inside `run` gives it.
#pragma once

#include "common.h"
#include "warren/io/lines/record.h"

namespace lamport {

struct Command {
    enum class Op {
        lock,
        unlock,
        status,
        wait,
        signal,
        broadcast,
        get,
        len,
        set,
        del,
        push,
        insert,
        pop,
        // Only subcommands use the rest.
        enter,
        done,
        dump,
        forget,
    };
    enum class Source { user, subcommand };

    /// Throws BadValue.
    static Command parse(io::Record& record, Source source);
    /// The line that `parse` reads back.
    [[nodiscard]] std::string line() const;

    Op op = Op::status;
    std::optional<io::Json> id;
    /// Empty only for `status`.
    std::string name;
    locks::Mode mode;
    std::optional<io::Duration> timeout;
    /// The variable, the condition or the --once key.
    std::string subject;
    site::Path::Part part;
    std::optional<io::Json> value;
    /// For `enter`: the run around the caller. The first release does not say, and takes no turns.
    std::optional<std::int64_t> within;
    /// For `done`: the digest of the run's command. A holder of the first release refuses one.
    std::optional<std::string> done_by;
};

std::optional<Command::Op> op_named(std::string_view word);

/// Starts the reply to a command.
io::Object reply_to(const std::optional<io::Json>& id, std::string_view event);

}  // namespace lamport
