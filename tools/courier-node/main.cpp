#include "subcommands.h"
#include "warren/io/flags.h"

namespace warren::courier {
namespace {

const std::initializer_list<io::Subcommand> subcommands = {
    {"order", order}, {"collect", collect}, {"cancel", cancel}, {"route", route},
    {"log", log},     {"serve", serve},     {"app", app},       {"status", status},
};

int overview(const io::Arguments& arguments) {
    if (!arguments.empty() && !arguments.front().starts_with('-')) {
        std::vector<std::string_view> names;
        for (const io::Subcommand& subcommand : subcommands) names.push_back(subcommand.name);
        io::throw_usage("no subcommand " + io::quote(arguments.front()) + "; the nearest is " +
                        io::quote(io::nearest(arguments.front(), names)));
    }
    io::Flags({.usage = "courier-node order [flags] [FILE...]\n"
                        "courier-node collect --client NAME [flags]\n"
                        "courier-node cancel ID --region NAME [flags]\n"
                        "courier-node route|log [flags]\n"
                        "courier-node serve --region NAME --name NAME [flags] [-- CMD...]\n"
                        "courier-node serve --name NAME --grpc ADDR [flags]\n"
                        "courier-node app ADDR [flags]\n"
                        "courier-node status --region NAME [flags]",
               .purpose = "Gives every order to exactly one free courier of its region.\n"
                          "Customers order, collect and cancel; route passes orders to their regions;\n"
                          "serve is a courier, and app its app. Each subcommand has its own --help.",
               .example = "courier-node serve --region Lisboa --name c1 -- ./deliver"})
        .parse(arguments);
    io::throw_usage("a subcommand is missing");
}

}  // namespace
}  // namespace warren::courier

int main(int argc, char** argv) {
    using namespace warren;
    return io::run_tool("courier-node", argc, argv, [](const io::Arguments& arguments) {
        return io::dispatch(arguments, courier::subcommands, courier::overview);
    });
}
