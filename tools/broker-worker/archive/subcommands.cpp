#include "archive/subcommands.h"

#include "archive/client_command.h"

namespace warren::archive {
namespace {

io::Object& add_facts(io::Object& line, const Revision& revision) {
    line.add("revision", revision.content.hash).add("number", revision.number).add("added", revision.added);
    line.add("bytes", revision.content.bytes).add("files", revision.content.files);
    return revision.title.empty() ? line : line.add("title", revision.title);
}

int list(const io::Arguments& arguments) {
    ClientCommand command({.usage = "broker-worker archive list [flags] ADDR [PREFIX]",
                           .purpose = "Print a line for each package, or each whose name starts with PREFIX.",
                           .example = "broker-worker archive list 7100 judge/"});
    const std::vector<std::string> operands = command.parse(arguments, 0, 1);
    return command.run("list the packages", [&](const Client& client, Client::Stop stop) {
        const std::string prefix = operands.empty() ? "" : operands[0];
        if (!prefix.empty()) io::check_name("prefix", prefix, tree::max_name_bytes);
        client.list(
            prefix, [&](const Revision& revision) { command.print(revision_event("package", revision)); },
            stop);
    });
}

int info(const io::Arguments& arguments) {
    ClientCommand command({.usage = "broker-worker archive info [flags] ADDR NAME",
                           .purpose = "Print a package's metadata and its revisions.",
                           .example = "broker-worker archive info 7100 judge/a-plus-b | jq .metadata"});
    const std::string name = command.parse(arguments, 1, 1)[0];
    tree::check_package_name(name);
    return command.run("describe " + io::quote(name), [&](const Client& client, Client::Stop stop) {
        const std::vector<Revision> history = client.info(name, stop);
        std::vector<io::Object> revisions;
        for (const Revision& revision : history) add_facts(revisions.emplace_back(), revision);
        const std::string& metadata = history.back().content.metadata;
        command.print(revision_event("package", history.back())
                          .add("metadata", io::Json::parse(metadata.empty() ? "{}" : metadata))
                          .add("revisions", revisions));
    });
}

int rename_package(const io::Arguments& arguments) {
    ClientCommand command({.usage = "broker-worker archive rename [flags] ADDR NAME NEW-NAME",
                           .purpose = "Give a package, with all its revisions, a name that is free.",
                           .example = "broker-worker archive rename 7100 draft/a-plus-b judge/a-plus-b"});
    const std::vector<std::string> names = command.parse(arguments, 2, 2);
    for (const std::string& name : names) tree::check_package_name(name);
    return command.run("rename " + io::quote(names[0]), [&](const Client& client, Client::Stop stop) {
        command.print(
            revision_event("renamed", client.rename(names[0], names[1], stop)).add("from", names[0]));
    });
}

int remove_package(const io::Arguments& arguments) {
    ClientCommand command({.usage = "broker-worker archive remove [flags] ADDR NAME",
                           .purpose = "Remove a package with all its revisions.",
                           .example = "broker-worker archive remove 7100 judge/a-plus-b"});
    const std::string name = command.parse(arguments, 1, 1)[0];
    tree::check_package_name(name);
    return command.run("remove " + io::quote(name), [&](const Client& client, Client::Stop stop) {
        command.print(revision_event("removed", client.remove(name, stop)));
    });
}

}  // namespace

io::Object revision_event(std::string_view name, const Revision& revision) {
    return add_facts(io::event(name).add("package", revision.name), revision);
}

int run(const io::Arguments& arguments) {
    io::enter_subtool("archive");
    const io::Flags::Help help{.usage =
                                   "broker-worker archive serve [flags] --dir DIR --listen ADDR\n"
                                   "broker-worker archive add [flags] ADDR NAME FOLDER|FILE|-\n"
                                   "broker-worker archive get [flags] ADDR NAME [FOLDER|FILE]\n"
                                   "broker-worker archive list [flags] ADDR [PREFIX]\n"
                                   "broker-worker archive info|remove [flags] ADDR NAME\n"
                                   "broker-worker archive rename [flags] ADDR NAME NEW-NAME",
                               .purpose = "Keep the packages that workers fetch.",
                               .example = "broker-worker archive add 7100 judge/a-plus-b ./a-plus-b/"};
    return io::dispatch(arguments,
                        {{"serve", serve},
                         {"add", add},
                         {"get", get},
                         {"list", list},
                         {"info", info},
                         {"rename", rename_package},
                         {"remove", remove_package}},
                        help);
}

}  // namespace warren::archive
