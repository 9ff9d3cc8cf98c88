// `serve`: one courier.
#include "common/subcommands.h"
#include "courier/frontends.h"

namespace warren::courier {

int serve(const io::Arguments& arguments) {
    constexpr std::chrono::milliseconds shortest_lease{500};
    CommonOptions options;
    std::optional<Region> region;
    region::CourierSettings settings;
    std::string state_folder;
    CommandOptions command;
    std::optional<io::Address> grpc;
    io::Protection protection;
    std::size_t max_record = io::default_max_record;

    io::Flags flags({.usage = "courier-node serve --region NAME --name NAME [flags] [-- CMD...]\n"
                              "courier-node serve --name NAME --grpc ADDR [flags]",
                     .purpose =
                         "Is one courier: runs CMD for each order, serves an app, or else prints each\n"
                         "job and reads the ops free, busy and quit.",
                     .example = "courier-node serve --region Lisboa --name c1 -- ./deliver"});
    add_region_flag(flags, "the region to serve; with --grpc, the app may choose", region);
    add_name_flag(flags, "--name NAME", "this courier's own; it has its job again after a restart",
                  settings.name);
    flags.add("--lease D", "the silence that costs it its job (30s)", settings.lease);
    flags.add("--state-dir DIR", "where its secret is (~/.local/state/warren)", state_folder);
    flags.add_number("--max-attempts N", "failures of CMD that fail an order (3)", settings.max_attempts, 1,
                     INT32_MAX);
    flags.add("--timeout D", "end CMD after this long, as a failure", command.timeout);
    flags.add("--grace D", "how long CMD may go on after SIGTERM (60s)", command.grace);
    flags.add("--kill-after D", "", command.kill_after);
    flags.add("--grpc ADDR", "listen for the courier's app",
              [&](const std::string& text) { grpc = io::Address::parse(text); });
    flags.add("--secret-file FILE", "admit only an app with this secret", protection.secret_file);
    // The plain --cert, --key and --cacert are for the broker.
    flags.add("--grpc-cert FILE", "", protection.tls.cert);
    flags.add("--grpc-key FILE", "", protection.tls.key);
    flags.add("--grpc-cacert FILE", "", protection.tls.cacert);
    flags.add("--insecure", "", protection.insecure);
    flags.add_max_record(max_record);
    options.add_flags(flags);
    flags.command(command.command);
    flags.parse(arguments);

    if (settings.name.empty()) io::throw_usage("--name is missing");
    if (!region && !grpc) io::throw_usage("--region is missing");
    if (!grpc && !protection.secret_file.empty()) io::throw_usage("--secret-file is for --grpc");
    if (grpc && !command.command.empty()) io::throw_usage("give --grpc or a command, not both");
    if (command.command.empty() && arguments.back() == "--")
        io::throw_usage("the command after -- is missing");
    if (settings.lease < shortest_lease) io::throw_usage("--lease must be at least 500ms");
    const bool has_certificates = !protection.tls.cert.empty() && !protection.tls.cacert.empty();
    if (grpc && !grpc->is_loopback() && !protection.insecure && protection.secret_file.empty() &&
        !has_certificates) {
        io::throw_usage(
            "anyone could connect to " + grpc->text() +
            "; give --secret-file, or --grpc-cert, --grpc-key and --grpc-cacert, or else --insecure");
    }

    if (grpc || !command.command.empty()) io::allow_closed_output();
    Runtime runtime(options, amqp::Connection::AtStart::keep_trying);
    Node node(runtime, settings, state_folder.empty() ? Keyring::default_folder() : state_folder);
    if (region) node.join(*region);
    if (grpc) return serve_by_grpc(runtime, node, *grpc, protection);
    return command.command.empty() ? serve_by_lines(runtime, node, max_record)
                                   : serve_by_command(runtime, node, command);
}

}  // namespace warren::courier
