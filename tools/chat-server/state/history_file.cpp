#include "state/history_file.h"

#include <fcntl.h>
#include <fmt/format.h>

#include <cerrno>
#include <filesystem>

#include "state/codec.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/file.h"

namespace warren::chat {
namespace {

constexpr std::uint64_t history_application_id = 0x57726e43;  // "WrnC"
constexpr std::uint64_t history_version = 1;
/// Free pages are used again; only a shorter retention leaves more than this.
constexpr std::uint64_t max_free_pages = 1024;

constexpr const char* history_schema = R"(
CREATE TABLE updates (idx INTEGER PRIMARY KEY, origin INTEGER NOT NULL, count INTEGER NOT NULL,
    dated INTEGER NOT NULL, session INTEGER, number INTEGER, room BLOB, time INTEGER, body BLOB NOT NULL);
CREATE INDEX by_origin ON updates (origin, count);
CREATE INDEX by_id ON updates (session, number) WHERE session IS NOT NULL;
CREATE INDEX by_room ON updates (room, idx, time) WHERE room IS NOT NULL;
CREATE TABLE origins (origin INTEGER PRIMARY KEY, count, stamp, floor_count, floor_stamp,
    missing_count, missing_stamp, frontier);
CREATE TABLE state (first_idx, next_idx, bytes, dated, logged, linked, horizon);
INSERT INTO state VALUES (0, 0, 0, 0, 0, 0, 0);
)";

/// For our user alone, since private messages pass through it. SQLite gives its log the same mode.
const std::string& made_if_missing(const std::string& path) {
    const io::Fd file(::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
    if (!file && errno != EEXIST) io::throw_errno(io::ExitCode::write_failed, "cannot make " + path);
    if (file) io::sync_folder_of(path);
    return path;
}

algo::CausalBroadcast::Mark mark_at(const VectorClock& clock, Origin origin) {
    const auto found = clock.find(origin);
    return found == clock.end() ? algo::CausalBroadcast::Mark{} : found->second;
}

}  // namespace

HistoryFile::HistoryFile(const std::string& path)
    : database_(
          made_if_missing(path),
          {.contents = "the history",
           .if_busy = "is a server with this --id running?",
           .if_damaged = "move it away, with any -wal file, to take the history from the other servers"}) {
    database_.run_script("PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL");
    if (database_.number("SELECT count(*) FROM sqlite_schema") == 0) {
        database_.run_script(
            fmt::format("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; BEGIN; {}"
                        "PRAGMA application_id = {}; PRAGMA user_version = {}; COMMIT",
                        history_schema, history_application_id, history_version));
    }
    check_format(path);
    // Setting the version is a write, so a disk that is full is named now, before we have any link.
    database_.run_script(fmt::format(
        "PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 4194304; PRAGMA user_version = {}",
        history_version));
}

void HistoryFile::check_format(const std::string& path) {
    if (database_.number("PRAGMA application_id") != history_application_id)
        database_.throw_damaged("it is not a chat history");
    if (const auto version = database_.number("PRAGMA user_version"); version != history_version) {
        throw io::BadValue(fmt::format("cannot use {}: it is of version {}, and we know {}; upgrade Warren",
                                       path, version, history_version));
    }
    // SQLite would read the rest of a last page that was cut short as zeros.
    std::error_code no_log;
    const bool has_log = std::filesystem::file_size(path + "-wal", no_log) != 0 && !no_log;
    const auto bytes = database_.number("PRAGMA page_count") * database_.number("PRAGMA page_size");
    if (!has_log && std::filesystem::file_size(path) < bytes) database_.throw_damaged("its end is missing");
}

void HistoryFile::load(HistoryState& state, Summary& summary) {
    auto row = database_.query("SELECT * FROM state");
    if (!row.next()) database_.throw_damaged("it has no state");
    state = {row.number(0), row.number(1), row.number(2), row.number(3), row.number(4), row.number(5)};
    summary = {.horizon = row.number(6)};
    for (auto rows = database_.query("SELECT * FROM origins"); rows.next();) {
        const Origin origin = rows.number(0);
        OriginRow& saved = saved_origins_[origin];
        for (std::size_t column = 0; column < saved.size(); ++column)
            saved.at(column) = rows.number(static_cast<int>(column) + 1);
        const auto [count, stamp, floor_count, floor_stamp, missing_count, missing_stamp, frontier] = saved;
        summary.clock[origin] = {count, stamp};
        if (floor_count != 0) summary.floor[origin] = {floor_count, floor_stamp};
        if (missing_count != 0) state.missing[origin] = {missing_count, missing_stamp};
        if (frontier != 0) summary.frontier.insert(origin);
    }
}

void HistoryFile::save(const std::deque<HistoryEntry>& entries, const HistoryState& state,
                       const Summary& summary) {
    std::map<Origin, OriginRow> origins;
    for (const auto& [origin, mark] : summary.clock) {
        const auto floor = mark_at(summary.floor, origin);
        const auto missing = mark_at(state.missing, origin);
        origins[origin] = {mark.count,
                           mark.stamp,
                           floor.count,
                           floor.stamp,
                           missing.count,
                           missing.stamp,
                           summary.frontier.count(origin)};
    }
    try {
        database_.run("BEGIN");
        database_.run("DELETE FROM updates WHERE idx < ?", {state.begin});
        for (const HistoryEntry& entry : entries) insert(entry);
        save_origins(origins);
        database_.run(
            "REPLACE INTO state (rowid, first_idx, next_idx, bytes, dated, logged, linked, "
            "horizon) VALUES (1, ?, ?, ?, ?, ?, ?, ?)",
            {state.begin, state.end, state.bytes, state.dated, state.logged, state.linked, summary.horizon});
        if (database_.number("PRAGMA freelist_count") > max_free_pages)
            database_.run("PRAGMA incremental_vacuum(1024)");
        database_.run("COMMIT");
    } catch (const io::Failure&) {
        database_.roll_back();
        throw;
    }
    saved_origins_ = std::move(origins);
}

void HistoryFile::insert(const HistoryEntry& entry) {
    sqlite::Database::Value session, number, room, time;
    if (entry.message) {
        session = entry.message->id.session;
        number = entry.message->id.number;
        time = entry.message->time;
        if (!entry.message->room.empty()) room = entry.message->room;
    }
    database_.run("INSERT INTO updates VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                  {entry.index, entry.update->origin, entry.update->mark.count, entry.dated, session, number,
                   room, time, encode_update(*entry.update)});
}

void HistoryFile::save_origins(const std::map<Origin, OriginRow>& rows) {
    for (const auto& [origin, row] : saved_origins_) {
        if (!rows.contains(origin)) database_.run("DELETE FROM origins WHERE origin = ?", {origin});
    }
    for (const auto& [origin, row] : rows) {
        const auto saved = saved_origins_.find(origin);
        if (saved != saved_origins_.end() && saved->second == row) continue;
        database_.run("REPLACE INTO origins VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                      {origin, row[0], row[1], row[2], row[3], row[4], row[5], row[6]});
    }
}

HistoryEntry HistoryFile::entry_of(const sqlite::Database::Rows& row) const {
    HistoryEntry entry{row.number(0), decode_update(row.bytes(8)), row.number(3)};
    if (!entry.update) database_.throw_damaged(fmt::format("its entry {} cannot be read", entry.index));
    if (!row.is_null(4))
        entry.message = {{row.number(4), row.number(5)}, std::string(row.bytes(6)), row.number(7)};
    return entry;
}

std::vector<HistoryEntry> HistoryFile::read_page(Index from) const {
    HistoryPage page;
    Index next = from;
    auto rows = database_.query("SELECT * FROM updates WHERE idx >= ? ORDER BY idx", {from});
    for (; !page.full() && rows.next() && rows.number(0) == next; ++next) page.add(entry_of(rows));
    if (next == from) database_.throw_damaged(fmt::format("its entry {} is missing", from));
    return page.take();
}

Stamp HistoryFile::dated(Index index) const {
    return database_.number("SELECT dated FROM updates WHERE idx = ?", {index});
}

void HistoryFile::search(const RoomQuery& query, HistoryPage& page) const {
    constexpr const char* oldest_first =
        "SELECT * FROM updates INDEXED BY by_room "
        "WHERE room = ? AND idx >= ? AND idx < ? AND time >= ? AND time < ? ORDER BY idx";
    constexpr const char* newest_first =
        "SELECT * FROM updates INDEXED BY by_room "
        "WHERE room = ? AND idx >= ? AND idx < ? AND time >= ? AND time < ? ORDER BY idx DESC";
    auto rows = database_.query(query.order == RoomQuery::Order::oldest_first ? oldest_first : newest_first,
                                {query.room, query.from, query.to, query.since, query.until});
    while (!page.full() && rows.next()) page.add(entry_of(rows));
}

std::optional<Index> HistoryFile::seek(Origin origin, std::uint64_t count) const {
    auto rows = database_.query(
        "SELECT idx FROM updates WHERE origin = ? AND count > ? ORDER BY count LIMIT 1", {origin, count});
    return rows.next() ? std::optional(rows.number(0)) : std::nullopt;
}

std::vector<HistoryEntry> HistoryFile::copies(MessageId id) const {
    std::vector<HistoryEntry> entries;
    auto rows = database_.query("SELECT * FROM updates WHERE session = ? AND number = ? ORDER BY idx",
                                {id.session, id.number});
    while (rows.next()) entries.push_back(entry_of(rows));
    return entries;
}

}  // namespace warren::chat
