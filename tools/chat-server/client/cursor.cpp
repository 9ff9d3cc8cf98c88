#include "client/cursor.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>

#include <algorithm>
#include <filesystem>

#include "state/names.h"
#include "warren/io/base/decoder.h"
#include "warren/io/base/text.h"
#include "warren/io/lines/record.h"

namespace warren::chat {
namespace {

constexpr int cursor_version = 1;
/// More than a server's clock can have.
constexpr std::size_t max_cursor_origins = 12'000;
constexpr std::size_t max_latest_messages = 256;
constexpr std::size_t max_cursor_bytes = std::size_t{2} << 20U;

std::uint64_t number_in(const io::Record& record, std::string_view key) {
    const auto number = record.integer(key).value_or(0);
    if (number < 0) throw io::BadValue(fmt::format("its {} is negative", key));
    return static_cast<std::uint64_t>(number);
}

std::vector<io::Json> list_in(const io::Record& record, std::string_view key) {
    const auto list = record.json(key);
    if (!list || list->type() != io::Json::Type::list)
        throw io::BadValue(fmt::format("it has no list {}", key));
    return list->items();
}

Cursor parse_cursor(std::string_view text) {
    const io::Record record = io::Record::from_json(text);
    if (record.integer("version") != cursor_version) throw io::BadValue("it is no cursor of version 1");
    Cursor cursor{.room = record.required_text("room"), .since = number_in(record, "since")};
    for (const io::Json& item : list_in(record, "seen")) {
        const io::Record mark = io::Record::from_json(item.text());
        cursor.seen[number_in(mark, "origin")] = {number_in(mark, "count"), number_in(mark, "stamp")};
    }
    for (const io::Json& item : list_in(record, "latest")) {
        const auto id = parse_message_id(item.bare());
        if (!id) throw io::BadValue(io::quote(item.bare()) + " is no message's id");
        cursor.latest.push_back(*id);
    }
    return cursor;
}

}  // namespace

bool Cursor::take(const Message& message, Origin origin, std::uint64_t count) {
    auto& mark = seen[origin];
    if (count <= mark.count) return false;
    mark = {count, std::max(mark.stamp, message.time)};
    if (std::ranges::find(latest, message.id()) != latest.end()) return false;
    latest.push_back(message.id());
    if (latest.size() > max_latest_messages) latest.pop_front();
    return true;
}

void Cursor::cover(const VectorClock& clock) {
    for (const auto& [origin, mark] : clock) {
        if (auto& ours = seen[origin]; ours.count <= mark.count) ours = mark;
    }
    while (seen.size() > max_cursor_origins)
        seen.erase(std::ranges::min_element(seen, {}, [](const auto& entry) { return entry.second.stamp; }));
}

CursorFile::CursorFile(const std::string& path) {
    // Saving replaces the file, which must not turn a link or /dev/null into a file of ours.
    std::error_code error;
    const auto target = std::filesystem::weakly_canonical(path, error);
    path_ = error ? path : target.string();
    if (path.empty() ||
        (std::filesystem::exists(path_, error) && !std::filesystem::is_regular_file(path_, error)))
        throw io::Failure(io::ExitCode::no_input,
                          fmt::format("cannot use {} as a cursor: it is no file", io::quote(path)));
    lock_.reset(::open((path_ + ".lock").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666));
    if (!lock_) io::throw_errno(io::ExitCode::write_failed, "cannot write the cursor " + path_);
    if (::flock(lock_.get(), LOCK_EX | LOCK_NB) != 0)
        throw io::Failure(io::ExitCode::try_again,
                          fmt::format("cannot use the cursor {}: another run has it", path_));
}

std::optional<Cursor> CursorFile::load(const std::string& room) const {
    if (std::error_code error; !std::filesystem::exists(path_, error) && !error) return std::nullopt;
    io::Decoder decoder;
    std::string text = decoder.feed(io::read_file(path_, max_cursor_bytes));
    text += decoder.finish();
    if (io::trim(text).empty()) return std::nullopt;
    Cursor cursor;
    try {
        cursor = parse_cursor(io::trim(text));
    } catch (const io::BadValue& bad) {
        throw io::BadValue(fmt::format("cannot use the cursor {}: {}; remove it to read the history anew",
                                       path_, bad.what()));
    }
    if (room_key(cursor.room) != room_key(room)) {
        throw io::BadValue(
            fmt::format("cannot use the cursor {}: it is for {}; give each room a cursor of its own", path_,
                        io::visible(cursor.room)));
    }
    return cursor;
}

void CursorFile::save(const Cursor& cursor) const {
    std::vector<io::Json> seen;
    seen.reserve(cursor.seen.size());
    for (const auto& [origin, mark] : cursor.seen)
        seen.emplace_back(
            io::Object().add("origin", origin).add("count", mark.count).add("stamp", mark.stamp));
    std::vector<std::string> latest;
    std::ranges::transform(cursor.latest, std::back_inserter(latest), format_message_id);
    io::Object content;
    content.add("version", cursor_version).add("room", cursor.room).add("since", cursor.since);
    io::replace_file(path_, content.add("seen", seen).add("latest", latest).text() + '\n');
}

}  // namespace warren::chat
