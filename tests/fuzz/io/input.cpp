// Any bytes as a tool's input, through the splitter, the JSON reader and every reader of a value.
#include "warren/algo/invariant.h"
#include "warren/io/base/text.h"
#include "warren/io/lines/output.h"
#include "warren/io/lines/record.h"
#include "warren/io/lines/splitter.h"
#include "warren/io/net/address.h"

namespace {

using namespace warren::io;

template <typename Read>
void may_refuse(Read read) {
    try {
        read();
    } catch (const BadValue&) {
    }
}

void read_values(Record record) {
    may_refuse([&] { record.name_words({"a", "b"}); });
    may_refuse([&] { return record.op({"lock"}); });
    may_refuse([&] { record.allow_only({"a", "b"}); });
    may_refuse([&] { return record.bytes("a"); });
    may_refuse([&] { return record.integer("a"); });
    may_refuse([&] { return record.boolean("b"); });
    may_refuse([&] { return record.duration("b"); });
    may_refuse([&] { return parse_size(record.required_text("a")); });
    may_refuse([&] { return Address::parse(record.required_text("b")); });
}

void check_round_trip(const std::string& text) {
    const Json value = Json::parse(text);
    try {
        WARREN_ASSERT(Json::parse(value.text()) == value);
        WARREN_ASSERT(as_text(event("e").add("a", text)).find_first_of("\n\x1b") == std::string::npos);
    } catch (const BadValue&) {
        WARREN_ASSERT(!"what we write can be read");
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    if (size == 0) return 0;
    const std::string_view bytes(reinterpret_cast<const char*>(data) + 1, size - 1);
    Splitter splitter(static_cast<Framing>(data[0] % 4), 512);
    const std::size_t block = 1 + data[0] / 4U;
    for (std::size_t at = 0; at < bytes.size(); at += block) splitter.feed(bytes.substr(at, block));
    splitter.finish();
    while (const std::optional<Piece> piece = splitter.next()) {
        WARREN_ASSERT(piece->text.size() <= 512);
        if (piece->kind == Piece::Kind::plain) read_values(Record::from_plain(piece->text));
        if (piece->kind != Piece::Kind::object) continue;
        may_refuse([&] { read_values(Record::from_json(piece->text)); });
        may_refuse([&] { check_round_trip(piece->text); });
    }
    return 0;
}
