#include "common/subcommands.h"
#include "warren/io/cli/flags.h"

namespace warren::courier {
namespace {

int run(const io::Arguments& arguments) {
    const io::Flags::Help help{
        .usage =
            "courier-node order [flags] [FILE...]\n"
            "courier-node collect --client NAME [flags]\n"
            "courier-node cancel ID --region NAME [flags]\n"
            "courier-node route|log [flags]\n"
            "courier-node serve --region NAME --name NAME [flags] [-- CMD...]\n"
            "courier-node serve --name NAME --grpc ADDR [flags]\n"
            "courier-node app ADDR [flags]\n"
            "courier-node status --region NAME [flags]",
        .purpose =
            "Gives every order to exactly one free courier of its region.\n"
            "Customers order, collect and cancel; route passes orders to their regions;\n"
            "serve is a courier, and app its app. Each subcommand has its own --help.",
        .example = "courier-node serve --region Lisboa --name c1 -- ./deliver"};
    return io::dispatch(arguments,
                        {{"order", order},
                         {"collect", collect},
                         {"cancel", cancel},
                         {"route", route},
                         {"log", log},
                         {"serve", serve},
                         {"app", app},
                         {"status", status}},
                        help);
}

}  // namespace
}  // namespace warren::courier

int main(int argc, char** argv) {
    return warren::io::run_tool("courier-node", argc, argv, warren::courier::run);
}
