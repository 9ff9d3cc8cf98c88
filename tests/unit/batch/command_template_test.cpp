#include "command/command_template.h"

#include <gtest/gtest.h>

#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"

namespace warren::submit {
namespace {

using Words = std::vector<std::string>;

Words for_line(const Words& words, const std::string& line) {
    return CommandTemplate(words, CommandTemplate::Input::lines).fill({line}, 7);
}

Words for_row(const Words& words) {
    CommandTemplate command(words, CommandTemplate::Input::table);
    command.bind({"File", " No.", "Rate (%)", "x", "X"});
    return command.fill({"d/a b.wav", "{x}", "1.10", "small", "large"}, 7);
}

template <typename Action>
int status_after(Action action) try {
    action();
    return 0;
} catch (const io::Failure& failure) {
    return io::status_of(failure.code());
}

// The expected values are those of GNU parallel 20221122.
TEST(CommandTemplate, CutsPathsAsGnuParallelDoes) {
    for (const std::string_view row :
         {"a.b/c d.tar.wav|a.b/c d.tar|c d.tar.wav|a.b|c d.tar", "a.b/c|a.b/c|c|a.b|c", ".bashrc||.bashrc|.|",
          "a.|a|a.|.|a", "a/|a/||.|", "/a|/a|a|/|a", "/|/||/|", "a//b|a//b|b|a|b", "a/b/|a/b/||a|",
          "../x.y|../x|x.y|..|x", "a/.b|a/|.b|a|", "//|//||/|", "a//b//|a//b//||a|", "..|.|..|.|."}) {
        const std::string line(io::split(row, '|').front());
        EXPECT_EQ(for_line({"{}|{.}|{/}|{//}|{/.}"}, line), Words{std::string(row)});
    }
}

TEST(CommandTemplate, AppendsTheLineOnlyIfThereIsNoPlaceholder) {
    EXPECT_EQ(for_line({"grep", "a{2}", "{x}", "{%d}", "}{"}, "{}"),
              (Words{"grep", "a{2}", "{x}", "{%d}", "}{", "{}"}));
    EXPECT_EQ(for_line({"echo", "{#}"}, "a"), (Words{"echo", "7"}));
    EXPECT_EQ(for_line({"echo", R"({"a":{}})", "{{/}}"}, "{.}"), (Words{"echo", R"({"a":{.}})", "{{.}}"}));
}

TEST(CommandTemplate, FindsAShellsScriptWhereverItStands) {
    for (const std::string_view command :
         {"sh|-c|echo {}", "/bin/bash|-ec|echo '{.}'", "bash|-c|-e|echo {#}", "bash|-euo|pipefail|-c|cat {}",
          "bash|-co|pipefail|cat {}", "bash|--norc|+x|-c|--|cat {}", "nice|env|A=1|zsh|-lc|cat {/}",
          "sh|-c|{}", "sh|-c", "busybox|sh|-c|cat ${}", "su|me|-c|cat {}", "flock|-w|5|lock|-c|cat {}",
          "fish|--command=cat {}", R"(sh|-c|bash -c "cat {}"|sh|{})"}) {
        const auto words = io::split(command, '|');
        EXPECT_EQ(status_after([&] { for_line({words.begin(), words.end()}, "a"); }), 64) << command;
    }
    for (const std::string_view command :
         {R"(sh|-c|cat "${1}" ${#}|sh|{})", "bash|script.sh|-c|{}", "bash|{}", "gzip|-c|{}",
          "flock|lock|gzip|-c|{}", "sh|-c|f() { true; }; f|sh|{.}"}) {
        const auto words = io::split(command, '|');
        EXPECT_EQ(status_after([&] { for_line({words.begin(), words.end()}, "a"); }), 0) << command;
    }
    EXPECT_EQ(status_after([] { for_row({"sh", "-c", "echo {Rate (%)}"}); }), 64);
    EXPECT_EQ(for_row({"sh", "-c", "echo ${File} ${2}", "{2}"}),
              (Words{"sh", "-c", "echo ${File} ${2}", "{x}"}));
}

TEST(CommandTemplate, TakesColumnsByNameOrPlace) {
    EXPECT_EQ(for_row({"{file/.}", "{1//}", "{No.}", "{Rate (%)}", "{x}{X}"}),
              (Words{"a b", "d", "{x}", "1.10", "smalllarge"}));
    EXPECT_EQ(for_row({"echo"}), (Words{"echo", "d/a b.wav", "{x}", "1.10", "small", "large"}));
    EXPECT_EQ(for_row({"<{/}>"}), Words{"<a b.wav {x} 1.10 small large>"});
}

TEST(CommandTemplate, TellsAnUnknownColumnFromOtherBraces) {
    for (const char* word : {"{Fiel}", "{Rate (ms)}", "{Load%}", "{Rate/s}", "{ x }", "{0}", "{6}", "{-1}",
                             "--to={Out file.}", "{99999999999999999999}"})
        EXPECT_EQ(status_after([&] { for_row({"echo", word}); }), 65) << word;
    EXPECT_EQ(status_after([] { for_row({"awk", "-v", "r={Rat}", "{print}"}); }), 65);
    for (const char* word :
         {"${HOME}", "%{http_code}", "{a,b}", "{1..3}", "{{.Name}}", "{print $1}", R"({"a": 1})"})
        EXPECT_EQ(for_row({word, "{3}"}), (Words{word, "1.10"}));
    EXPECT_EQ(for_row({"awk", "-v", "r={3}", "{print}"}), (Words{"awk", "-v", "r=1.10", "{print}"}));
    CommandTemplate twice({"{a}"}, CommandTemplate::Input::table);
    EXPECT_THROW(twice.bind({"a", "a"}), io::BadValue);
}

}  // namespace
}  // namespace warren::submit
