#include "node_options.h"

#include "warren/mesh/term_file.h"

namespace warren::probe {
namespace {

constexpr std::int64_t max_priority = 1'000'000;

/// The flags that bear on who leads.
struct Preferences {
    std::optional<std::int32_t> priority;
    bool sticky = false;
    bool witness = false;
    std::optional<std::string> check;
    std::optional<io::Duration> check_every;
};

void add_preference_flags(io::Flags& flags, Preferences& preferences) {
    flags.add("--priority N", "the highest leads, and then the greatest id (0)",
              [&](const std::string& text) {
                  preferences.priority =
                      static_cast<std::int32_t>(io::parse_integer(text, -max_priority, max_priority));
              });
    flags.add("--sticky", "a healthy leader stays when a better node joins", preferences.sticky);
    flags.add("--witness", "vote, and never lead", preferences.witness);
    flags.add("--check CMD", "lead only while this shell command succeeds", [&](const std::string& text) {
        // Either would pass in silence what the operator meant to have checked.
        if (preferences.check) throw io::BadValue("it is given twice; join the commands with &&");
        if (io::trim(text).empty()) throw io::BadValue("it is empty");
        preferences.check = text;
    });
    flags.add("--check-every D", "how often, and for how long it may run (1s)", preferences.check_every);
}

std::optional<CheckOptions> check_of(const Preferences& preferences) {
    if (!preferences.check) {
        if (preferences.check_every) io::throw_usage("--check-every needs --check");
        return std::nullopt;
    }
    const io::Duration every = preferences.check_every.value_or(std::chrono::seconds(1));
    if (every < std::chrono::milliseconds(10) || every > std::chrono::hours(1))
        io::throw_usage("--check-every must be from 10ms to 1h");
    return CheckOptions{*preferences.check, every};
}

algo::Candidacy candidacy_of(const Preferences& preferences, const NodeOptions& options) {
    const bool has_command = !options.launch.command.empty();
    if (preferences.witness && (has_command || preferences.priority || preferences.check))
        io::throw_usage("a --witness never leads, so it takes no command, --priority or --check");
    return {.role = preferences.witness ? algo::Role::witness
                    : has_command       ? algo::Role::has_command
                                        : algo::Role::no_command,
            .has_preferences =
                preferences.priority || preferences.sticky || preferences.witness || preferences.check,
            .priority = preferences.priority.value_or(0),
            .sticky = preferences.sticky,
            .health = preferences.check ? algo::NodeHealth::unchecked : algo::NodeHealth::healthy,
            .lease = std::chrono::duration_cast<std::chrono::milliseconds>(options.mesh.lease)};
}

}  // namespace

NodeOptions parse_node_options(const io::Arguments& arguments) {
    NodeOptions options;
    Preferences preferences;
    io::Flags flags(
        {.usage = "election-probe node [flags] [-- CMD...]",
         .purpose = "Join a network of peers, and print its leader after each election.\n"
                    "CMD runs only while this node leads; it needs --quorum.\n"
                    "Ops on standard input: connect PEER, disconnect PEER, elect, status.",
         .example = "election-probe node --id b --listen 7002 --peer 7001 --quorum 2 -- ./scheduler"});
    mesh::add_flags(flags, options.mesh);
    add_preference_flags(flags, preferences);
    flags.add("--lease D", "how long CMD may outlast its quorum (3s)", options.mesh.lease);
    flags.add("--kill-after D", "from TERM to KILL when CMD must stop (5s)", options.launch.kill_after);
    flags.add_style(options.style);
    flags.add_max_record(options.input.max_record);
    flags.command(options.launch.command);
    flags.parse(arguments);
    if (!options.launch.command.empty() && options.mesh.quorum == 0) {
        io::throw_usage(
            "a command needs --quorum, of more than half of all the nodes; without it, each side of "
            "a split would run one");
    }
    if (options.mesh.lease < std::chrono::milliseconds(100) || options.mesh.lease > mesh::max_lease) {
        io::throw_usage("--lease must be from 100ms to 1h");
    }
    options.check = check_of(preferences);
    const algo::Candidacy candidacy = candidacy_of(preferences, options);
    // As from `-- $DAEMON` with nothing in it. The first release took that, so it is refused only here.
    if (candidacy.has_preferences && candidacy.role == algo::Role::no_command && arguments.back() == "--")
        io::throw_usage("no command follows --");
    options.mesh.candidacy = candidacy;
    return options;
}

}  // namespace warren::probe
