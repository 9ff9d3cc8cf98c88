#include "subcommands.h"

int main(int argc, char** argv) {
    using namespace lamport;
    return io::run_tool("lamport-site", argc, argv, [](const io::Arguments& arguments) {
        if (!arguments.empty() && is_monitor_op(arguments.front())) return monitor_op(arguments);
        return io::dispatch(arguments,
                            {{"run", run},
                             {"status", status},
                             {"history", history},
                             {"break", break_lock},
                             {"acquire", acquire},
                             {"release", release},
                             {"dump", dump},
                             {"restore", restore},
                             {"forget", forget},
                             {"accept-loss", accept_loss},
                             {"diagram", diagram}},
                            line_site);
    });
}
