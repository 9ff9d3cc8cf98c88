#include "password.h"
#include "server/server.h"
#include "subcommands.h"
#include "warren/io/base/environment.h"
#include "warren/io/lines/input.h"
#include "warren/io/loop/signals.h"
#include "warren/io/process/process.h"

namespace warren::chat {
namespace {

constexpr std::size_t max_motd_bytes = std::size_t{16} << 10U;

struct ServeOptions {
    ServerOptions server;
    io::Style style = io::Style::json;
    io::InputOptions input{.framing = io::Framing::commands,
                           .in_background = io::InputOptions::InBackground::end_input};
};

/// The servers' secret does nothing for the clients' services, so those have a rule of their own.
void check_client_service(const std::optional<io::Address>& address, const ServerOptions& options) {
    if (!address || address->is_loopback() || options.hub.password || options.mesh.security.insecure) return;
    io::throw_usage("anyone who can reach " + address->text() +
                    " could join the chat; give --password-file or --insecure");
}

std::string read_motd(const std::string& path) {
    std::string text = io::repair_utf8(io::read_setting(path));
    if (text.size() > max_motd_bytes)
        throw io::BadValue(path + " is longer than " + io::format_size(max_motd_bytes));
    return text;
}

ServeOptions parse_serve(const io::Arguments& arguments) {
    ServeOptions options;
    ServerOptions& server = options.server;
    std::optional<std::string> password_file;
    std::optional<std::string> motd_file;
    io::TlsFiles client_tls;
    io::Flags flags({
        .usage = "chat-server serve [flags]",
        .purpose = "Runs one server of a chat network. Reads these commands on standard input:\n"
                   "connect PEER, disconnect PEER, elect, status, lock, unlock, shutdown.",
        .example = "chat-server serve --id b --listen 7002 --peer 7001 --irc 6667 --log chat.log",
    });
    mesh::add_flags(flags, server.mesh);
    flags.add("--irc ADDR", "take IRC clients here",
              [&](const auto& text) { server.irc = io::Address::parse(text); });
    flags.add("--log FILE", "append each public message; servers may share the file", server.log);
    flags.add("--password-file FILE", "the password that clients must give", password_file);
    flags.add_number("--rate N", "commands a second from one client (1000; 0 for no limit)", server.hub.rate,
                     0, 1'000'000'000);
    flags.add_number("--history N", "", server.replica.retention.updates, 0, History::max_memory_updates);
    flags.add("--retain-age D", "", server.replica.retention.age);
    flags.add_size("--retain-size SIZE", "", server.replica.retention.bytes);
    flags.add_size("--max-queue SIZE", "", server.hub.max_queue);
    flags.add("--grace D", "", server.replica.grace);
    flags.add("--tls-cert FILE", "", client_tls.cert);
    flags.add("--tls-key FILE", "", client_tls.key);
    flags.add("--motd FILE", "", motd_file);
    flags.add("--trace", "", server.trace);
    flags.add_style(options.style);
    flags.add_max_record(options.input.max_record);
    flags.parse(arguments);

    server.mesh.application = "chat";
    if (!server.mesh.listen && server.mesh.peers.empty() && !server.irc)
        io::throw_usage("give --listen, --peer or --irc");
    // Elsewhere 0 means no limit, and here it would keep nothing.
    if (server.replica.retention.age == io::Duration::zero() || server.replica.retention.bytes == 0)
        io::throw_usage("--retain-age and --retain-size must be more than 0");
    if (password_file) server.hub.password = read_password(*password_file);
    if (motd_file) server.hub.motd = read_motd(*motd_file);
    if (client_tls.cert.empty() && !client_tls.key.empty()) io::throw_usage("--tls-key needs --tls-cert");
    if (!client_tls.cert.empty()) server.client_tls = io::TlsContext::server(client_tls);
    check_client_service(server.mesh.listen, server);
    check_client_service(server.irc, server);
    return options;
}

}  // namespace

int serve(const io::Arguments& arguments) {
    ServeOptions options = parse_serve(arguments);
    io::raise_descriptor_limit();
    io::allow_closed_output();
    io::Loop loop;
    io::Output output(loop, options.style);
    std::optional<Server> server;
    io::Signals signals(loop, [&](io::Signal) { server->leave(); });
    server.emplace(loop, output, std::move(options.server));
    io::Input input(
        loop, &output, options.input,
        {.on_record = [&](io::Record& record) { server->admin().execute(record); }, .on_end = [] {}});
    io::notify_ready();
    const int status = loop.run();
    output.finish();
    // The servers that a `shutdown` stops all exit alike, whatever was once mistyped at one of them.
    const bool mistyped = status == 0 && server->was_told_to_leave() && input.saw_bad_records();
    return mistyped ? io::status_of(io::ExitCode::bad_input) : status;
}

}  // namespace warren::chat
