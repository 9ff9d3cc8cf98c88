// Command-line flags and --help. CLI11 does the parsing, and stays out of this header.
#pragma once

#include <concepts>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "warren/io/base/clock.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"
#include "warren/io/cli/dispatch.h"
#include "warren/io/lines/output.h"
#include "warren/io/net/tls.h"

namespace warren::io {

/// `spelling` is a flag as --help shows it: "-q, --queue NAME" takes a value, "--raw" does not.
/// A flag with an empty `help` is only named, in a list at the end, so that --help fits a screen.
class Flags {
public:
    struct Help {
        /// One or more lines, each starting with the tool's name.
        std::string usage;
        std::string purpose;
        std::string example;
    };
    /// Called for each use of the flag; may throw BadValue.
    using Setter = std::function<void(const std::string&)>;

    explicit Flags(Help help) : help_(std::move(help)) {}

    void add(std::string_view spelling, std::string_view help, Setter setter);
    void add(std::string_view spelling, std::string_view help, bool& target);
    void add(std::string_view spelling, std::string_view help, std::string& target);
    void add(std::string_view spelling, std::string_view help, std::optional<std::string>& target);
    void add(std::string_view spelling, std::string_view help, std::vector<std::string>& target);
    void add(std::string_view spelling, std::string_view help, Duration& target);
    void add(std::string_view spelling, std::string_view help, std::optional<Duration>& target);

    /// A flag without a value that sets `target` to `value`.
    template <typename T>
    void add_choice(std::string_view spelling, std::string_view help, T& target, T value) {
        add(spelling, help, [&target, value](const std::string&) { target = value; });
    }
    template <std::integral T>
    void add_number(std::string_view spelling, std::string_view help, T& target, std::int64_t least,
                    std::int64_t most) {
        add(spelling, help, [&target, least, most](const std::string& text) {
            target = static_cast<T>(parse_integer(text, least, most));
        });
    }
    void add_size(std::string_view spelling, std::string_view help, std::size_t& target);

    // These are the same in every tool.
    void add_style(Style& target);
    void add_prometheus(Style& target);
    void add_max_record(std::size_t& target);
    /// --cacert, --cert and --key.
    void add_tls(TlsFiles& target);
    /// Those, --secret-file and --insecure.
    void add_protection(Protection& target);

    /// Takes the arguments that are no flags. Without this call they are wrong usage.
    void operands(std::vector<std::string>& target) { operands_ = &target; }
    /// Takes all that follows "--". Without this call those are operands.
    void command(std::vector<std::string>& target) { command_ = &target; }
    /// The same, but as for flock(1), "--" may be left out: the command then starts at the second operand.
    void command_after_operand(std::vector<std::string>& target) {
        command_ = &target;
        command_follows_operand_ = true;
    }

    /// Throws Failure: wrong usage, or a quiet `ok` after printing --help or --version.
    void parse(const Arguments& arguments) const;
    [[nodiscard]] std::string help() const;

private:
    struct Flag {
        std::string spelling;
        std::string help;
        Setter setter;
    };

    [[nodiscard]] bool takes_next_word(std::string_view flag) const;
    [[nodiscard]] Arguments::const_iterator end_of_flags(const Arguments& arguments) const;
    [[nodiscard]] std::vector<std::string> apply(const Arguments& arguments) const;

    Help help_;
    std::vector<Flag> flags_;
    std::vector<std::string>* operands_ = nullptr;
    std::vector<std::string>* command_ = nullptr;
    bool command_follows_operand_ = false;
};

/// For a tool that does nothing without a subcommand.
int dispatch(const Arguments& arguments, std::initializer_list<Subcommand> subcommands,
             const Flags::Help& help);

}  // namespace warren::io
