// broker-submit run: a task for each line or row, with a command of its own.
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "subcommands.h"
#include "submission.h"

namespace warren::submit {
namespace {

// Habits from GNU parallel, which has a shell, that would run something else here than was meant.
void check_habits(const CommandTemplate& command) {
    const std::vector<std::string>& words = command.words();
    if (const std::optional<std::string> word = command.stray_placeholder())
        io::warn(fmt::format(
            "{} stays as it is, and the line is appended; the line is {{}}, and columns need --csv", *word));
    if (std::ranges::any_of(words, [](const std::string& word) { return word == ":::" || word == "::::"; }))
        io::throw_usage(R"(there is no :::, so give the values on standard input: printf '%s\n' a b | ...)");
    if (words.size() == 1 && words[0].find(' ') != std::string::npos &&
        words[0].find('{') != std::string::npos) {
        io::throw_usage(
            fmt::format(R"(no shell splits {}; give each word as an argument, or sh -c '... "$1"' sh {{}})",
                        io::quote(words[0])));
    }
    if (command.loses_first_argument()) {
        io::throw_usage(
            R"(the word after a shell's script is its $0, so $1 would miss the input; write sh -c '... "$1"' sh {})");
    }
    if (const std::optional<std::string> word = shell_operator_among(words)) {
        io::warn(fmt::format(
            R"({} is only an argument, since there is no shell; if you want one, write sh -c '... "$1"' sh {{}})",
            io::quote(*word)));
    }
}

std::string current_folder() {
    std::error_code error;
    std::string folder = std::filesystem::current_path(error);
    if (!error) return folder;
    throw io::Failure(io::ExitCode::no_input,
                      "cannot find the current folder, in which the commands would run: " + error.message());
}

int print_commands(const SubmitOptions& options) {
    io::Loop loop;
    io::Output output(loop);
    TaskReader reader(options);
    std::uint64_t printed = 0;
    std::optional<io::Input> input;
    input.emplace(
        loop, nullptr, options.input,
        io::Input::Handlers{
            .on_record =
                [&](const io::Record& record) {
                    output.write(
                        io::shell_line(reader.read(record, printed + input->bad_records() + 1, {}).command) +
                        '\n');
                    ++printed;
                    if (!output.congested()) return;
                    input->pause();
                    output.when_written([&] { input->resume(); });
                },
            .on_end = [&] { loop.stop(); },
            .on_header = [&](const auto& header) { reader.read_header(header, *input); }});
    loop.run();
    output.finish();
    return io::status_of(input->saw_bad_records() ? io::ExitCode::bad_input : io::ExitCode::ok);
}

}  // namespace

int run(const io::Arguments& arguments) {
    // The first release had no such subcommand, and read a file of this name.
    if (std::ranges::count(arguments, "--") == 0 && std::ranges::count(arguments, "--help") == 0 &&
        std::filesystem::is_regular_file("run") && access("run", X_OK) != 0) {
        io::Arguments with_file{"run"};
        with_file.insert(with_file.end(), arguments.begin(), arguments.end());
        return submit(with_file);
    }
    io::enter_subtool("run");
    SubmitOptions options;
    std::vector<std::string> words;
    bool is_dry = false;
    io::Flags flags({.usage = "broker-submit run -q QUEUE [flags] [FILE...] -- CMD...",
                     .purpose = "Run CMD for each line of input, on workers that have --any-command.\n"
                                "In CMD, {} is the line; also {.} {/} {//} {/.} {#} {%}, as in GNU parallel.",
                     .example = "ls *.wav | broker-submit run -q pool -- ffmpeg -i {} {.}.mp3"});
    options.input.framing = io::Framing::lines;
    flags.add_choice("--csv", "a task for each row; {Name} and {2} are columns", options.input.framing,
                     io::Framing::table);
    flags.add("--dry-run", "only print the commands", is_dry);
    options.add_flags(flags);
    flags.command(words);
    flags.parse(arguments);

    if (words.empty()) io::throw_usage("give the command to run after --");
    if (options.defaults.queue.empty() && !is_dry) io::throw_usage("name a queue with -q");
    options.check();
    const bool is_table = options.input.framing == io::Framing::table;
    options.command.emplace(words, is_table ? CommandTemplate::Input::table : CommandTemplate::Input::lines);
    check_habits(*options.command);
    options.defaults.directory = current_folder();
    options.input.expected_columns = options.command->named_columns();
    return is_dry ? print_commands(options) : Submission(options).run();
}

}  // namespace warren::submit
