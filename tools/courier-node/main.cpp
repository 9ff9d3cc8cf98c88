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
    io::Flags({.usage = "courier-node order [FILE...]            place orders\n"
                        "courier-node collect --client NAME      print answers to detached orders\n"
                        "courier-node cancel ID --region R       withdraw an order\n"
                        "courier-node route                      pass each order to its region\n"
                        "courier-node log                        print every order\n"
                        "courier-node serve --region R --name N  be a courier\n"
                        "courier-node app ADDRESS --region R     be the app of a courier's node\n"
                        "courier-node status --region R          show orders and couriers",
               .purpose = "Gives every order to exactly one free courier of its region.\n"
                          "Each subcommand has its own --help.",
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
