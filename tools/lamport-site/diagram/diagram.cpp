// lamport-site diagram: the lines of --trace as SVG.
#include "diagram/space_time.h"
#include "subcommands.h"

namespace lamport {
namespace {

constexpr std::size_t max_diagram_lines = 100'000;

}  // namespace

int diagram(const io::Arguments& arguments) {
    io::Flags flags({.usage = "lamport-site diagram [flags] [TRACE...]",
                     .purpose = "Draws what sites printed with --trace as a space-time diagram in SVG.",
                     .example = "lamport-site diagram site1.jsonl site2.jsonl > run.svg"});
    io::InputOptions options;
    flags.add_max_record(options.max_record);
    flags.operands(options.files);
    flags.parse(arguments);

    io::Loop loop;
    SpaceTime drawing;
    std::size_t lines = 0;
    const auto on_record = [&](const io::Record& record) {
        if (++lines > max_diagram_lines) {
            throw io::Failure(io::ExitCode::bad_input,
                              "the traces have over 100,000 lines; cut them with head");
        }
        drawing.read(record);
    };
    const io::Input input(loop, nullptr, options, {on_record, [&] { loop.stop(); }});
    loop.run();
    if (drawing.empty()) throw io::BadValue("the input has no protocol messages; run the sites with --trace");
    io::print(drawing.svg());
    return io::status_of(input.saw_bad_records() ? io::ExitCode::bad_input : io::ExitCode::ok);
}

}  // namespace lamport
