// A server's one history: the broadcast catches other servers up from it, and readers search it.
//
// Its newest entries are in memory. Without a file that is all of it; with one, `save` moves them there,
// so memory does not grow with the history. While the disk fails they stay, and can be read as ever.
//
// A message that its client sent again through another server is in here twice. Only the first copy is
// found in its room, and servers may differ in which one that is.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "state/history_file.h"
#include "warren/algo/chat/seen_set.h"
#include "warren/io/base/clock.h"

namespace warren::chat {

class History final : public algo::CausalBroadcast::Log {
public:
    using Summary = algo::CausalBroadcast::Summary;

    static constexpr std::size_t max_memory_updates = 100'000;
    static constexpr std::size_t max_memory_bytes = std::size_t{32} << 20U;

    /// Without a file, the two limits above hold as well.
    struct Retention {
        std::size_t updates = unbounded;
        std::size_t bytes = std::size_t{1} << 30U;
        io::Duration age = std::chrono::days(30);
    };

    /// An empty `path` keeps it in memory. Throws io::Failure, as does any reading of a damaged file.
    History(const std::string& path, Retention retention, std::function<Stamp()> clock = wall_stamp);

    [[nodiscard]] Index begin() const override { return state_.begin; }
    [[nodiscard]] Index end() const override { return state_.end; }
    [[nodiscard]] std::vector<UpdatePtr> read_page(Index from) const override;
    [[nodiscard]] Index seek(const Position& counts) const override;
    [[nodiscard]] bool is_durable() const override { return file_.has_value(); }
    [[nodiscard]] bool is_overfull() const override;
    void append(const UpdatePtr& update) override;
    UpdatePtr drop_oldest() override;

    /// Notes that an entry which is not yet saved holds this message. False if it is a repeat.
    bool add_message(Index index, const Message& message);
    void mark_logged();
    /// It is stored with the next change.
    void mark_linked() { state_.linked = clock_(); }
    /// We have had a link within the retention, so there may be servers that know more.
    [[nodiscard]] bool was_linked() const;

    /// What was stored with the file; for the broadcast, once.
    Summary take_summary() { return std::move(loaded_summary_); }
    /// If that fails, `failure` says why. Throws io::Failure once too much waits in memory.
    void save(const Summary& summary);
    /// There is something to save, and the last attempt did not fail a moment ago.
    [[nodiscard]] bool wants_saving() const;
    [[nodiscard]] const std::optional<std::string>& failure() const { return failure_; }

    [[nodiscard]] std::vector<HistoryEntry> entries_from(Index from) const;
    /// One page of what matches; empty if nothing does.
    [[nodiscard]] std::vector<HistoryEntry> search(RoomQuery query) const;
    [[nodiscard]] bool has_message(MessageId id) const;
    /// Of its first copy.
    [[nodiscard]] std::optional<Index> index_of(MessageId id) const;
    /// Whether a client at `position` was told of this entry, or of another copy of its message.
    [[nodiscard]] bool is_covered(const HistoryEntry& entry, const Position& position) const;
    [[nodiscard]] const HistoryState& state() const { return state_; }

private:
    [[nodiscard]] Index memory_begin() const { return end() - recent_.size(); }
    [[nodiscard]] const HistoryEntry& oldest() const;
    /// The first entry that is not dated before `since`.
    [[nodiscard]] Index first_since(Stamp since) const;
    void search_memory(const RoomQuery& query, HistoryPage& page) const;
    [[nodiscard]] std::vector<HistoryEntry> stored_copies(MessageId id) const;

    Retention retention_;
    std::function<Stamp()> clock_;
    std::optional<HistoryFile> file_;
    HistoryState state_;
    Summary loaded_summary_;
    std::deque<HistoryEntry> recent_;
    /// The repeats among `recent_`.
    std::multimap<MessageId, UpdatePtr> repeats_;
    /// The next stored entries to expire.
    mutable std::deque<HistoryEntry> oldest_;
    algo::SeenSet seen_;
    std::uint64_t unsaved_bytes_ = 0;
    bool changed_ = false;
    std::optional<std::string> failure_;
    Stamp failed_at_ = 0;
};

}  // namespace warren::chat
