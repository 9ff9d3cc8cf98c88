#include "warren/io/cli/flags.h"

#include <fmt/format.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>

namespace warren::io {
namespace {

constexpr std::size_t screen_width = 80;

struct Spelling {
    explicit Spelling(std::string_view text) {
        for (std::string_view word : split(text, ' ')) {
            if (word.ends_with(',')) word.remove_suffix(1);
            if (word.starts_with('-'))
                names.push_back(word);
            else
                takes_value = true;
        }
    }

    std::vector<std::string_view> names;
    bool takes_value = false;
};

bool looks_like_a_flag(std::string_view word) {
    return word.size() > 1 && word[0] == '-' && (word[1] < '0' || word[1] > '9');
}

std::string labelled(std::string_view label, std::string_view lines) {
    std::string text;
    for (const std::string_view line : split(lines, '\n')) {
        text += fmt::format("{:<{}}{}\n", text.empty() ? label : "", label.size(), line);
    }
    return text;
}

void choose_style(Style& target, Style style) {
    if (target != Style::json && target != style) throw_usage("give either --text or --prometheus, not both");
    target = style;
}

}  // namespace

void Flags::add(std::string_view spelling, std::string_view help, Setter setter) {
    flags_.push_back({std::string(spelling), std::string(help), std::move(setter)});
}

void Flags::add(std::string_view spelling, std::string_view help, bool& target) {
    add_choice(spelling, help, target, true);
}

void Flags::add(std::string_view spelling, std::string_view help, std::string& target) {
    add(spelling, help, [&target](const std::string& value) { target = value; });
}

void Flags::add(std::string_view spelling, std::string_view help, std::optional<std::string>& target) {
    add(spelling, help, [&target](const std::string& value) { target = value; });
}

void Flags::add(std::string_view spelling, std::string_view help, std::vector<std::string>& target) {
    add(spelling, help, [&target](const std::string& value) { target.push_back(value); });
}

void Flags::add(std::string_view spelling, std::string_view help, Duration& target) {
    add(spelling, help, [&target](const std::string& value) { target = parse_duration(value); });
}

void Flags::add(std::string_view spelling, std::string_view help, std::optional<Duration>& target) {
    add(spelling, help, [&target](const std::string& value) { target = parse_duration(value); });
}

void Flags::add_size(std::string_view spelling, std::string_view help, std::size_t& target) {
    add(spelling, help, [&target](const std::string& value) { target = parse_size(value); });
}

void Flags::add_style(Style& target) {
    add("--text", "", [&target](const std::string&) { choose_style(target, Style::text); });
}

void Flags::add_prometheus(Style& target) {
    add("--prometheus", "print metrics, for the node exporter",
        [&target](const std::string&) { choose_style(target, Style::prometheus); });
}

void Flags::add_max_record(std::size_t& target) {
    add_size("--max-record SIZE", "", target);
}

void Flags::add_tls(TlsFiles& target) {
    add("--cacert FILE", "", target.cacert);
    add("--cert FILE", "", target.cert);
    add("--key FILE", "", target.key);
}

void Flags::add_protection(Protection& target) {
    add("--secret-file FILE", "", target.secret_file);
    add_tls(target.tls);
    add("--insecure", "", target.insecure);
}

std::vector<std::string> Flags::apply(const Arguments& arguments) const {
    CLI::App parser;
    parser.set_help_flag();
    parser.allow_extras();
    const CLI::Option* asks_for_help = parser.add_flag("-h,--help");
    const CLI::Option* asks_for_version = parser.add_flag("--version");
    std::vector<const CLI::Option*> options;
    std::vector<std::string_view> known{"--help", "--version"};
    for (const Flag& flag : flags_) {
        const Spelling spelling(flag.spelling);
        known.insert(known.end(), spelling.names.begin(), spelling.names.end());
        const std::string names = fmt::format("{}", fmt::join(spelling.names, ","));
        options.push_back(spelling.takes_value ? parser.add_option(names)->take_all()->type_name("value")
                                               : parser.add_flag(names)->disable_flag_override());
    }
    try {
        parser.parse(Arguments(arguments.rbegin(), arguments.rend()));
    } catch (const CLI::Error& error) {
        throw_usage(error.what());
    }
    if (*asks_for_help || *asks_for_version) {
        print(*asks_for_help ? help() : fmt::format("{} (Warren) {}\n", tool_name(), version()));
        throw Failure(ExitCode::ok, "");
    }

    std::vector<std::string> rest = parser.remaining();
    if (const auto stray = std::find_if(rest.begin(), rest.end(), looks_like_a_flag); stray != rest.end()) {
        // What follows "=" may be a password.
        const std::string name = stray->substr(0, stray->find('='));
        throw_usage(fmt::format("unknown flag {}; the nearest is {}", name, nearest(name, known)));
    }
    // In the order given, so that the later of two opposite flags wins.
    std::vector<std::size_t> uses(options.size());
    for (const CLI::Option* option : parser.parse_order()) {
        const auto index =
            static_cast<std::size_t>(std::find(options.begin(), options.end(), option) - options.begin());
        try {
            flags_.at(index).setter(option->results().at(uses[index]++));
        } catch (const BadValue& error) {
            throw_usage(fmt::format("{}: {}", option->get_name(), error.what()));
        }
    }
    return rest;
}

bool Flags::takes_next_word(std::string_view flag) const {
    const auto takes_value = [this](std::string_view name) {
        return std::any_of(flags_.begin(), flags_.end(), [name](const Flag& each) {
            const Spelling spelling(each.spelling);
            return spelling.takes_value && std::count(spelling.names.begin(), spelling.names.end(), name) > 0;
        });
    };
    if (flag.starts_with("--")) return takes_value(flag);
    // In a group of short flags, what follows one that takes a value is that value.
    for (std::size_t index = 1; index < flag.size(); ++index) {
        if (takes_value(std::string{'-', flag[index]})) return index + 1 == flag.size();
    }
    return false;
}

Arguments::const_iterator Flags::end_of_flags(const Arguments& arguments) const {
    const auto separator = std::find(arguments.begin(), arguments.end(), "--");
    bool has_operand = false;
    for (auto word = arguments.begin(); command_follows_operand_ && word < separator; ++word) {
        if (!looks_like_a_flag(*word)) {
            if (std::exchange(has_operand, true)) return word;
        } else if (takes_next_word(*word) && word + 1 < separator) {
            ++word;
        }
    }
    return separator;
}

void Flags::parse(const Arguments& arguments) const {
    const auto separator = end_of_flags(arguments);
    std::vector<std::string> operands = apply({arguments.begin(), separator});
    if (separator != arguments.end()) {
        std::vector<std::string>& tail = command_ != nullptr ? *command_ : operands;
        tail.insert(tail.end(), *separator == "--" ? separator + 1 : separator, arguments.end());
    }
    if (operands_ != nullptr) {
        *operands_ = std::move(operands);
    } else if (!operands.empty()) {
        const bool is_url = operands.front().find("://") != std::string::npos;
        throw_usage(is_url ? "a URL needs a flag before it"
                           : fmt::format("unexpected argument {}{}", quote(operands.front()),
                                         command_ != nullptr ? "; a command goes after --" : ""));
    }
}

std::string Flags::help() const {
    std::size_t width = 0;
    for (const Flag& flag : flags_) {
        if (!flag.help.empty()) width = std::max(width, flag.spelling.size());
    }
    std::string described;
    std::string named;
    for (const Flag& flag : flags_) {
        if (!flag.help.empty()) {
            described += fmt::format("  {:<{}}  {}\n", flag.spelling, width, flag.help);
            continue;
        }
        const std::string_view name = Spelling(flag.spelling).names.back();
        const std::size_t line_length = named.size() - (named.rfind('\n') + 1);
        if (!named.empty()) named += line_length + name.size() + 8 > screen_width ? '\n' : ' ';
        named += name;
    }
    return labelled("Usage: ", help_.usage) + help_.purpose + '\n' + described +
           (named.empty() ? "" : labelled("Also:  ", named)) +
           fmt::format("See man {}. Example:\n", page_name()) + labelled("  ", help_.example);
}

int dispatch(const Arguments& arguments, std::initializer_list<Subcommand> subcommands,
             const Flags::Help& help) {
    return dispatch(arguments, subcommands, [&](const Arguments&) -> int {
        std::vector<std::string_view> names;
        for (const Subcommand& subcommand : subcommands) names.push_back(subcommand.name);
        if (!arguments.empty() && !arguments.front().starts_with('-')) {
            throw_usage(fmt::format("unknown subcommand {}; the nearest is {}", quote(arguments.front()),
                                    quote(nearest(arguments.front(), names))));
        }
        Flags(help).parse(arguments);
        throw_usage(fmt::format("give a subcommand: {}", fmt::join(names, ", ")));
    });
}

}  // namespace warren::io
