#include "subcommands.h"
#include "warren/io/cli/flags.h"

namespace warren::probe {
namespace {

int run(const io::Arguments& arguments) {
    const io::Flags::Help help{.usage =
                                   "election-probe node [flags] [-- CMD...]\n"
                                   "election-probe status [flags] ADDR...\n"
                                   "election-probe handover [flags] ADDR\n"
                                   "election-probe elect [flags] ADDR\n"
                                   "election-probe simulate --topology SHAPE [flags]",
                               .purpose =
                                   "Elect and watch a leader on any network of peers, with no broker.\n"
                                   "Each subcommand has its own --help.",
                               .example =
                                   "election-probe node --id a --listen 7001 &\n"
                                   "election-probe node --id b --listen 7002 --peer 7001 &\n"
                                   "election-probe status 7001 --expect 2"};
    return io::dispatch(arguments,
                        {{"node", run_node},
                         {"status", run_status},
                         {"handover", run_handover},
                         {"elect", run_elect},
                         {"simulate", run_simulate}},
                        help);
}

}  // namespace
}  // namespace warren::probe

int main(int argc, char** argv) {
    return warren::io::run_tool("election-probe", argc, argv, warren::probe::run);
}
