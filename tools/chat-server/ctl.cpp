#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "server/admin_commands.h"
#include "subcommands.h"
#include "warren/io/lines/metrics.h"
#include "warren/io/loop/signals.h"
#include "warren/mesh/options.h"

namespace warren::chat {
namespace {

struct CtlOptions {
    io::Address server;
    std::string op;
    io::Object command;
    mesh::Security security;
    io::Duration connect_timeout = std::chrono::seconds(5);
    std::optional<io::Duration> wait;
    io::Style style = io::Style::json;
};

CtlOptions parse_ctl(const io::Arguments& arguments) {
    CtlOptions options;
    std::vector<std::string> words;
    io::Flags flags({
        .usage = "chat-server ctl [flags] ADDR OP [PEER]",
        .purpose = "Gives a server one of the operator's commands, and prints its reply:\n"
                   "connect PEER, disconnect PEER, elect, status, lock, unlock, shutdown.",
        .example = "chat-server ctl 7001 lock &&\n"
                   "  { mv chat.log chat.log.1; chat-server ctl 7001 unlock; }",
    });
    flags.add("-w, --wait D", "give up on the reply after this long, with status 75", options.wait);
    flags.add("--timeout D", "", options.wait);
    flags.add("--connect-timeout D", "give up on the server after this long (5s)", options.connect_timeout);
    mesh::add_flags(flags, options.security);
    flags.add_prometheus(options.style);
    flags.add_style(options.style);
    flags.operands(words);
    flags.parse(arguments);

    if (words.size() < 2) io::throw_usage("give the address of a server and an op");
    io::check_usage([&] {
        options.server = mesh::parse_peer(words[0]);
        const std::string op = io::Record::from_plain(words[1]).op(operator_ops);
        const bool takes_peer = op == "connect" || op == "disconnect";
        if (words.size() != (takes_peer ? 3U : 2U))
            throw io::BadValue(op + (takes_peer ? " takes one peer" : " takes no argument"));
        if (options.style == io::Style::prometheus && op != "status")
            throw io::BadValue("--prometheus is for status");
        options.op = op;
        options.command.add("op", op);
        if (takes_peer) options.command.add("peer", words[2]);
    });
    return options;
}

std::string metrics_of(std::string_view status, const io::Address& server) {
    struct Gauge {
        std::string_view key;
        std::string_view name;
        std::string_view help;
    };
    static constexpr std::array gauges{
        Gauge{"leader", "chat_has_leader", "1 if the server's part of the network has a leader."},
        Gauge{"members", "chat_servers", "Servers in that part."},
        Gauge{"clients", "chat_clients", "Clients of this server."},
        Gauge{"history", "chat_history_updates", "Updates in the history."},
        Gauge{"history_bytes", "chat_history_bytes", "The size of the history."},
        Gauge{"stored", "chat_stored", "1 while the history is being stored on disk."},
        Gauge{"locked", "chat_locked", "1 while this server keeps the token for ctl lock."},
        Gauge{"unlogged", "chat_unlogged_messages", "Messages that wait to be logged."},
        Gauge{"turned_away", "chat_turned_away_clients", "Clients that have found the server full."}};
    const auto number_of = [](const io::Member& member) {
        if (member.type == io::Json::Type::number) return std::strtod(member.value.c_str(), nullptr);
        if (member.type == io::Json::Type::list) return static_cast<double>(member.json().items().size());
        return member.type == io::Json::Type::string || member.value == "true" ? 1.0 : 0.0;
    };
    io::Metrics metrics;
    for (const io::Member& member : io::parse_members(status)) {
        const auto* gauge = std::ranges::find(gauges, member.key, &Gauge::key);
        if (gauge != gauges.end())
            metrics.set(gauge->name, gauge->help, {{"server", server.text()}}, number_of(member));
    }
    return metrics.text();
}

io::ExitCode print_reply(std::string_view frame, const CtlOptions& options) {
    const io::Record record = io::Record::from_json(frame);
    const std::string event = record.required_text("event");
    if (options.style != io::Style::prometheus) {
        io::Object reply;
        for (const auto& member : io::parse_members(frame)) reply.add(member.key, member.json());
        io::print(reply, options.style);
    } else if (event == "status") {
        io::print(metrics_of(frame, options.server));
    }
    if (event == "error") throw io::Failure(io::ExitCode::said_no, record.required_text("message"));
    if (event == "lost")
        throw io::Failure(io::ExitCode::try_again, "the lock was lost: another server may have had it");
    return io::ExitCode::ok;
}

}  // namespace

int ctl(const io::Arguments& arguments) {
    const CtlOptions options = parse_ctl(arguments);
    io::Loop loop;
    io::Signals signals(loop, [&](io::Signal signal) { loop.stop(io::status_of_signal(signal.number)); });
    const auto socket = mesh::FramedSocket::dial(
        loop, options.server, mesh::Service::control, mesh::dialling_tls(options.security),
        options.connect_timeout,
        {
            .on_frame = [&](std::string_view frame) { loop.stop(print_reply(frame, options)); },
            .on_close =
                [&](const io::Failure& why) {
                    throw io::Failure(why.code(),
                                      fmt::format("no reply from {}: {}", options.server.text(), why.what()));
                },
        });
    socket->keep_alive(control_silence);
    socket->send(options.command.text());
    io::Timer long_wait(loop);
    long_wait.start(options.connect_timeout + std::chrono::milliseconds(100), [&] {
        io::warn(fmt::format(
            "waiting for the reply of {} to {}{}", options.server.text(), options.op,
            options.op == "lock" ? "; the op status shows the leader, if any, and the holder" : ""));
    });
    io::Timer timeout(loop);
    if (options.wait) {
        timeout.start(*options.wait, [&] {
            throw io::Failure(io::ExitCode::try_again,
                              "no reply within " + io::format_duration(*options.wait));
        });
    }
    return loop.run();
}

}  // namespace warren::chat
