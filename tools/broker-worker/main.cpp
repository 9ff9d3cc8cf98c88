#include "archive/subcommands.h"
#include "warren/io/cli/dispatch.h"
#include "work.h"

namespace warren::worker {
namespace {

int run_subcommand(const io::Arguments& arguments) {
    return io::dispatch(arguments, {{"archive", archive::run}}, work);
}

}  // namespace
}  // namespace warren::worker

int main(int argc, char** argv) {
    return warren::io::run_tool("broker-worker", argc, argv, warren::worker::run_subcommand);
}
