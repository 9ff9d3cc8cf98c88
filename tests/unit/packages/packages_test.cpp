#include <gtest/gtest.h>
#include <unistd.h>

#include "packages/driver_output.h"
#include "tree/folder.h"
#include "tree/inspector.h"
#include "tree/scratch.h"
#include "warren/algo/random.h"

namespace warren {
namespace {

tree::Scratch fresh_scratch() {
    return tree::Scratch(tree::Scratch::fresh_path(testing::TempDir() + "warren-test-"));
}

std::string random_path(algo::Random& random) {
    static const std::vector<std::string> parts{"a", "b", ".", "..", ""};
    std::string path = parts[random.below(parts.size())];
    for (auto more = random.below(3); more > 0; --more) path += '/' + parts[random.below(parts.size())];
    return path;
}

TEST(Inspector, NoLinkThatItAdmitsLeadsOutside) {
    const tree::Scratch scratch = fresh_scratch();
    algo::Random random(1);
    int followed = 0;
    for (int round = 0; round < 300; ++round) {
        const std::string root = tree::real_path(scratch.path()) + '/' + std::to_string(round);
        tree::FolderWriter writer(root);
        tree::Inspector inspector({}, &writer, {});
        for (int tries = 0; tries < 20; ++tries) {
            try {
                inspector.begin({random_path(random), tree::Kind::link, 0, random_path(random)});
            } catch (const io::BadValue&) {
            }
        }
        tree::walk(root, [&](const tree::Found& found) {
            const std::string real = tree::real_path(root + '/' + found.path);
            if (real.empty() || !S_ISLNK(found.status.st_mode)) return;
            ++followed;
            EXPECT_TRUE((real + '/').starts_with(root + '/')) << found.path << " leads to " << real;
        });
    }
    EXPECT_GT(followed, 50);
}

TEST(Inspector, RefusesContentThatIsNotOfItsStatedSize) {
    tree::Inspector inspector({}, nullptr, {});
    inspector.begin({"a", tree::Kind::file, 2});
    EXPECT_THROW(inspector.write("abc"), io::BadValue);
    inspector.write("a");
    EXPECT_THROW(inspector.finish(), io::BadValue);
}

TEST(Scratch, RemovesAnyDepthAndFollowsNoLink) {
    const tree::Scratch scratch = fresh_scratch();
    const std::string kept = scratch.path() + "/kept";
    tree::make_folders(kept + "/in", S_IRWXU);
    std::string deep = scratch.path() + "/task";
    for (int depth = 0; depth < 200; ++depth) deep += "/d";
    tree::make_folders(deep, S_IRWXU);
    ASSERT_EQ(symlink(kept.c_str(), (deep + "/link").c_str()), 0);
    ASSERT_EQ(chmod(deep.c_str(), 0), 0);
    EXPECT_TRUE(tree::remove_folder(scratch.path() + "/task"));
    EXPECT_EQ(tree::names_in(scratch.path()), std::vector<std::string>{"kept"});
    EXPECT_EQ(tree::names_in(kept), std::vector<std::string>{"in"});
}

// Byte by byte, as a pipe may give it.
std::string heard(worker::Dialect dialect, std::string_view output) try {
    std::string text;
    worker::DriverOutput reader(dialect, [&](const task::Status& status) { text += status.reason + ", "; });
    for (const char byte : output) reader.feed({&byte, 1});
    const task::Result result = reader.finish();
    return text + task::name_of(result.verdict) + ' ' + result.data;
} catch (const io::BadValue& error) {
    return error.what();
}

TEST(DriverOutput, ReadsProtoLines) {
    const auto proto = [](std::string_view output) { return heard(worker::Dialect::proto, output); };
    EXPECT_EQ(proto("status EgJoaQ==\r\n\nresult GgI0Mg=="), "hi, OK 42");
    EXPECT_EQ(proto("result \n"), "OK ");
    EXPECT_EQ(proto("result CAE=\n"), "ERROR ");
    EXPECT_EQ(proto("result\nresult\n"), "line 2: it is a second result");
    EXPECT_EQ(proto("result /w==\n"), "line 1: its base64 is no Result");
    EXPECT_EQ(proto("status EgJoaQ==\n"), "it has no result");
}

TEST(DriverOutput, ReadsJsonInEachForm) {
    const auto json = [](std::string_view output) { return heard(worker::Dialect::json, output); };
    EXPECT_EQ(json("\xef\xbb\xbf{\"Status\":\"hi\"}\r\n{\n  \"result\": {\"a\": 1}\n}"), R"(hi, OK {"a":1})");
    EXPECT_EQ(json(R"({"event":"result","status":"error","data_base64":"NDI="})"), "ERROR 42");
    EXPECT_EQ(json(R"({"event":"result","status":"fine"})"),
              R"(line 1: "FINE" is no status; try OK or ERROR)");
}

}  // namespace
}  // namespace warren
