#include "warren/io/lines/record.h"

#include <gtest/gtest.h>

namespace warren::io {
namespace {

template <typename Read>
std::string complaint(std::string_view json, Read read) {
    try {
        read(Record::from_json(json));
    } catch (const BadValue& error) {
        return error.what();
    }
    return "none";
}

TEST(Record, KeysMatchLooselyAndNullIsAbsent) {
    const Record record =
        Record::from_json(R"({" Name ":7,"OP":"Lock","timeout":null,"value":null,"id":1.50})");
    EXPECT_EQ(record.op({"lock"}), "lock");
    EXPECT_EQ(record.text("name"), "7");
    EXPECT_FALSE(record.duration("timeout"));
    EXPECT_EQ(record.json("value"), Json());
    EXPECT_EQ(record.id().value().text(), "1.50");
}

TEST(Record, NamesTheCause) {
    const auto name = [](const Record& record) { return record.required_text("name"); };
    EXPECT_EQ(complaint("{}", name), R"("name" is missing)");
    EXPECT_EQ(complaint(R"({"name":{}})", name), R"("name" must be a string, not an object)");
    EXPECT_EQ(complaint(R"({"name":"a","NAME":"b"})", name), R"(the key "name" is there twice)");
    EXPECT_EQ(complaint("[]", name), "expected an object, not a list");
    EXPECT_EQ(complaint("{'name':1}", name).substr(0, 9), "not JSON:");
    EXPECT_EQ(complaint(R"({"op":"lcok"})",
                        [](const Record& record) {
                            return record.op({"unlock", "lock"});
                        }),
              R"(unknown op "lcok"; the nearest is "lock")");
    EXPECT_EQ(complaint(R"({"id":1,"opp":"lock"})", [](const Record& record) { return record.op({"lock"}); }),
              R"("op" is missing; the nearest key is "opp")");
    EXPECT_EQ(complaint(R"({"a_base64":"a=b"})", [](const Record& record) { return record.bytes("a"); }),
              R"("a_base64" is not base64: "a=b")");
}

TEST(Record, PlainWordsGetKeys) {
    Record lock = Record::from_plain("lock 'my printer' shared=true 5m");
    lock.name_words({"name", "timeout", "shared"});
    EXPECT_EQ(lock.text("name"), "my printer");
    EXPECT_EQ(lock.duration("timeout"), std::chrono::minutes(5));
    EXPECT_EQ(lock.boolean("shared"), true);

    Record tell = Record::from_plain("tell bob it's  late");
    tell.name_words({"to", "text"});
    EXPECT_EQ(tell.text("text"), "it's  late");
    EXPECT_THROW(tell.name_words({}), BadValue);
}

TEST(Json, KeepsOrderAndSpellingAndEscapes) {
    EXPECT_EQ(Json::parse(R"( {"b": [1e3, {}, "\u00e9:"], "a": {"": []}} )").text(),
              R"({"b":[1e3,{},"é:"],"a":{"":[]}})");
    EXPECT_EQ(event("e").add_bytes("a", "\"\n\x1b").add_bytes("b", "\xff").add("c", std::vector{1, 2}).text(),
              R"({"event":"e","a":"\"\n\u001b","b_base64":"/w==","c":[1,2]})");
    EXPECT_NO_THROW(Json::parse(std::string(64, '[') + std::string(64, ']')));
    EXPECT_THROW(Json::parse(std::string(65, '[') + std::string(65, ']')), BadValue);
}

}  // namespace
}  // namespace warren::io
