// election-probe simulate: the mesh's own state machines on a make-believe network.
#include <algorithm>

#include "shapes.h"
#include "subcommands.h"
#include "warren/algo/mesh/simulator.h"
#include "warren/io/cli/flags.h"
#include "warren/mesh/events.h"

namespace warren::probe {
namespace {

using algo::mesh::Simulator;

constexpr int faults_in_a_run = 20;

void settle_and_check(Simulator& simulator) {
    simulator.run_until_still();
    if (const auto problem = simulator.disagreement()) {
        throw io::Failure(io::ExitCode::said_no,
                          "the nodes did not agree: " + *problem +
                              "; this is a bug in Warren, so please report the command line");
    }
}

void inject_faults(Simulator& simulator, algo::Random& random) {
    // Short enough that most faults strike in the middle of an election.
    const auto longest_pause = static_cast<std::uint64_t>(5 * Simulator::max_delay.count());
    for (int fault = 0; fault < faults_in_a_run; ++fault) {
        simulator.run_for(algo::mesh::Millis(random.below(longest_pause)));
        simulator.random_fault();
    }
    settle_and_check(simulator);
    simulator.heal();
}

}  // namespace

int run_simulate(const io::Arguments& arguments) {
    std::string shape;
    std::uint64_t seed = 1;
    std::uint32_t quorum = 0;
    bool faults = false;
    io::Style style = io::Style::json;
    io::Flags flags({.usage = "election-probe simulate --topology SHAPE [flags]",
                     .purpose =
                         "Run an election that every node starts, and print its leader and its cost.\n"
                         "SHAPE is line:N, ring:N, star:N, grid:N, complete:N, random:N, figure-eight,\n"
                         "a list of links (a-b,b-c), or a file with a link on each line.",
                     .example = "election-probe simulate --topology ring:100 --seed 7 --faults"});
    flags.add("--topology SHAPE", "the network", shape);
    flags.add_number("--seed N", "the same seed gives the same run (1)", seed, 0,
                     (std::int64_t{1} << 53U) - 1);
    flags.add("--faults", "cut, crash and freeze during elections, then heal", faults);
    flags.add_number("--quorum N", "a part with fewer members has no leader", quorum, 1, 1'000'000);
    flags.add_style(style);
    flags.parse(arguments);
    if (shape.empty()) io::throw_usage("give a --topology, such as ring:100");

    algo::Random random(seed);
    algo::mesh::Topology topology = read_topology(shape, random);
    Simulator simulator(std::move(topology), random.next(), quorum);
    if (faults) inject_faults(simulator, random);
    settle_and_check(simulator);

    const auto parts = simulator.parts();
    std::vector<io::Json> leaders;
    leaders.reserve(parts.size());
    for (const auto& part : parts) leaders.push_back(mesh::leader_id(simulator.node(part.front())->view()));
    io::Object event = io::event("simulated");
    event.add("leader", parts.size() == 1 ? leaders.front() : io::Json());
    if (parts.size() > 1) event.add("leaders", leaders);
    event.add("nodes", simulator.topology().ids.size())
        .add("links", simulator.topology().links.size())
        .add("messages", simulator.election_messages())
        .add("rounds", simulator.rounds())
        .add("faults", faults ? faults_in_a_run : 0)
        .add("seed", seed);
    io::print(event, style);
    return 0;
}

}  // namespace warren::probe
