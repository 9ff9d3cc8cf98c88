// The stored part of the history: an SQLite database, whose format warren-chat(7) describes.
//
// One transaction holds new entries, the end of the retention and the broadcast's summary, so that after a
// crash these agree. SQLite's write-ahead log drops a transaction that was torn. Opening reads the summary
// and no entry, so it takes as long for a million messages as for none.
#pragma once

#include <array>
#include <deque>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "state/history_entry.h"
#include "warren/sqlite/database.h"

namespace warren::chat {

/// All but the entries and the broadcast's summary.
struct HistoryState {
    Index begin = 0;
    Index end = 0;
    std::uint64_t bytes = 0;
    Stamp dated = 0;  ///< Of the last entry.
    /// Up to here, the messages are in the file of --log.
    Index logged = 0;
    /// When we last had a link to another server; 0 for never.
    Stamp linked = 0;
    /// For each origin, the newest update that we lack and that may be a room's message.
    VectorClock missing;
};

/// Throws io::Failure: `write_failed` if the disk may yet recover, and `bad_input` for a damaged file.
class HistoryFile {
public:
    using Summary = algo::CausalBroadcast::Summary;

    /// Makes the file if need be, and keeps other processes out of it.
    explicit HistoryFile(const std::string& path);

    void load(HistoryState& state, Summary& summary);
    /// Adds the entries and removes those before `state.begin`. Returns once all of it is synced.
    void save(const std::deque<HistoryEntry>& entries, const HistoryState& state, const Summary& summary);

    /// The entry must be there, for both.
    [[nodiscard]] std::vector<HistoryEntry> read_page(Index from) const;
    [[nodiscard]] Stamp dated(Index index) const;
    void search(const RoomQuery& query, HistoryPage& page) const;
    /// The first entry of the origin beyond this count.
    [[nodiscard]] std::optional<Index> seek(Origin origin, std::uint64_t count) const;
    /// The entries that hold this message, oldest first.
    [[nodiscard]] std::vector<HistoryEntry> copies(MessageId id) const;

private:
    /// The columns of the table `origins` after its key.
    using OriginRow = std::array<std::uint64_t, 7>;

    void check_format(const std::string& path);
    void insert(const HistoryEntry& entry);
    void save_origins(const std::map<Origin, OriginRow>& rows);
    [[nodiscard]] HistoryEntry entry_of(const sqlite::Database::Rows& row) const;

    sqlite::Database database_;
    std::map<Origin, OriginRow> saved_origins_;
};

}  // namespace warren::chat
