// Any line as a command to a site, and as one that a subcommand sends to its run.
#include "command.h"
#include "warren/algo/invariant.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace lamport;
    const std::string line(reinterpret_cast<const char*>(data), size);
    std::optional<Command> command;
    try {
        io::Record record =
            line.starts_with('{') ? io::Record::from_json(line) : io::Record::from_plain(line);
        command = Command::parse(record, size % 2 == 0 ? Command::Source::user : Command::Source::subcommand);
    } catch (const io::BadValue&) {
        return 0;
    }
    WARREN_ASSERT(command->op == Command::Op::status || !command->name.empty());
    WARREN_ASSERT(command->line().find('\n') == command->line().size() - 1);
    return 0;
}
