// The subcommands for a lock's variables and conditions.
#include <fmt/core.h>

#include "call.h"
#include "holder_socket.h"
#include "subcommands.h"

namespace lamport {
namespace {

using MonitorOp = Command::Op;

struct Synopsis {
    std::vector<std::string_view> operands;
    std::string_view purpose;
    std::string_view example;
};

Synopsis synopsis_of(MonitorOp op) {
    switch (op) {
    case MonitorOp::wait:
        return {{"COND"}, "Unlocks, sleeps until a signal, and locks again.", "not_empty"};
    case MonitorOp::signal:
        return {{"COND"}, "Wakes the longest waiter, if there is one.", "not_empty"};
    case MonitorOp::broadcast:
        return {{"COND"}, "Wakes all waiters.", "migrated"};
    case MonitorOp::get:
        return {{"VAR"},
                "Prints a variable, or a part of it. A missing value is status 1.",
                "next --default 8000"};
    case MonitorOp::len:
        return {{"VAR"}, "Prints the length of a list, dict or string; 0 if it is missing.", "items"};
    case MonitorOp::set:
        return {{"VAR", "VALUE"}, "Sets a variable, or a part of it.", "owners --field db1 alice"};
    case MonitorOp::del:
        return {{"VAR"}, "Removes a variable, or a part of it.", "owners --field db1"};
    case MonitorOp::push:
        return {{"VAR", "VALUE"}, "Adds an item at the end of a list.", "items --json 42"};
    case MonitorOp::insert:
        return {{"VAR", "VALUE"}, "Adds an item to a list, before --index.", "items --index 0 urgent"};
    default:
        return {{"VAR"}, "Removes and prints a list's first item. A missing one is status 1.", "items"};
    }
}

struct OpOptions {
    site::Settings settings;
    std::optional<std::string> name;
    Command command;
    std::optional<io::Json> fallback;
    bool json = false;
};

io::Json value_from(const std::string& text, bool is_json) {
    if (!io::is_utf8(text))
        throw io::BadValue("the value is not UTF-8 (Latin-1?); convert it, or store it as base64");
    try {
        return is_json ? io::Json::parse(text) : io::Json(text);
    } catch (const io::BadValue& error) {
        throw io::BadValue(fmt::format("--json: the value {}: {}", io::quote(text), error.what()));
    }
}

OpOptions parse_op(const std::string& word, const io::Arguments& arguments) {
    OpOptions options;
    Command& command = options.command;
    const MonitorOp op = command.op = *op_named(word);
    const Synopsis synopsis = synopsis_of(op);
    std::string usage = "lamport-site " + word + " [flags]";
    for (const std::string_view operand : synopsis.operands) usage.append(" ").append(operand);
    io::Flags flags({usage, std::string(synopsis.purpose),
                     fmt::format("lamport-site {} --name jobs {}", word, synopsis.example)});

    const auto select = [&command](site::Path::Part part) {
        if (command.part.index() != 0 && command.part.index() != part.index())
            throw io::BadValue("give --field or --index, not both");
        command.part = std::move(part);
    };
    const bool has_keys =
        op == MonitorOp::get || op == MonitorOp::len || op == MonitorOp::set || op == MonitorOp::del;
    std::optional<std::string> fallback;
    std::vector<std::string> operands;
    flags.add("--name LOCK", "the lock, outside its run", options.name);
    flags.add("--json", synopsis.operands.size() > 1 ? "VALUE is JSON, not a string" : "print the event",
              options.json);
    if (has_keys) {
        flags.add("--field KEY", "one key of a dict", [&](const std::string& key) {
            if (!io::is_utf8(key)) throw io::BadValue("not UTF-8 (Latin-1?)");
            select(key);
        });
    }
    if (has_keys || op == MonitorOp::insert || op == MonitorOp::pop) {
        flags.add("--index I", "one item of a list: 0 is the first, -1 the last",
                  [&](const std::string& text) { select(io::parse_integer(text, -(1 << 30), 1 << 30)); });
    }
    if (op == MonitorOp::get || op == MonitorOp::pop)
        flags.add("--default VALUE", "stands in for a missing value", fallback);
    if (op == MonitorOp::wait) {
        flags.add("-w, --wait D", "then lock again, and exit with status 75", command.timeout);
        flags.add("--timeout D", "", command.timeout);
    }
    add_site_flags(flags, options.settings);
    flags.operands(operands);
    flags.parse(arguments);

    if (operands.size() != synopsis.operands.size()) io::throw_usage("usage: " + usage);
    const io::TlsFiles& tls = options.settings.broker.tls;
    if (!tls.key.empty() && tls.cert.empty())
        io::throw_usage("--key is for TLS, with --cert; a dict's key is --field");
    if (op == MonitorOp::insert && command.part.index() == 0) io::throw_usage("insert needs --index");
    command.subject = operands.front();
    io::check_usage([&] {
        io::check_name(synopsis.operands.front() == "VAR" ? "variable name" : "condition", command.subject,
                       site::max_key_bytes);
    });
    if (operands.size() > 1) command.value = value_from(operands.back(), options.json);
    if (fallback) options.fallback = value_from(*fallback, options.json);
    if (op == MonitorOp::len) options.fallback = 0;
    return options;
}

}  // namespace

bool is_monitor_op(std::string_view word) {
    const std::optional<MonitorOp> op = op_named(word);
    return op && *op >= MonitorOp::wait && *op <= MonitorOp::pop;
}

int monitor_op(const io::Arguments& arguments) {
    io::enter_subcommand(arguments.front());
    const OpOptions options = parse_op(arguments.front(), {arguments.begin() + 1, arguments.end()});
    const std::string line = call(options.settings, options.name, {options.command});
    const io::Record reply = checked_reply(line);
    if (reply.text("event") != "value") {
        if (options.json && !options.command.value) io::print(line);
        return io::status_of(reply.text("event") == "timeout" ? io::ExitCode::try_again : io::ExitCode::ok);
    }
    const bool missing = reply.boolean("missing").value_or(false);
    const std::optional<io::Json> value = missing ? options.fallback : reply.json("value");
    if (options.json) {
        io::Object event =
            io::event("value").add("name", reply.text("name")).add("var", options.command.subject);
        io::print(missing ? event.add("value", value).add("missing", true) : event.add("value", value));
    } else if (value) {
        io::print(value->bare() + '\n');
    }
    return io::status_of(value ? io::ExitCode::ok : io::ExitCode::said_no);
}

}  // namespace lamport
