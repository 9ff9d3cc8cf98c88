#include "state/history.h"

#include <fmt/format.h>

#include <algorithm>

#include "state/names.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

/// The file knows the rest.
constexpr std::size_t unsaved_senders = 4096;
constexpr Stamp save_retry = stamps_per_second / 2;

}  // namespace

History::History(const std::string& path, Retention retention, std::function<Stamp()> clock)
    : retention_(retention),
      clock_(std::move(clock)),
      seen_(path.empty() ? algo::SeenSet::default_senders : unsaved_senders) {
    if (!path.empty()) {
        file_.emplace(path).load(state_, loaded_summary_);
        return;
    }
    retention_.updates = std::min(retention_.updates, max_memory_updates);
    retention_.bytes = std::min(retention_.bytes, max_memory_bytes);
}

void History::append(const UpdatePtr& update) {
    if (update->mark.stamp > state_.dated)
        state_.dated = std::max(state_.dated, std::min(update->mark.stamp, clock_()));
    recent_.push_back({state_.end++, update, state_.dated});
    state_.bytes += algo::CausalBroadcast::weight(*update);
    unsaved_bytes_ += algo::CausalBroadcast::weight(*update);
    if (update->lost) state_.missing[update->origin] = update->mark;
    changed_ = true;
}

bool History::add_message(Index index, const Message& message) {
    const MessageId id = message.id();
    const bool is_new = seen_.insert(id.session, id.number) && stored_copies(id).empty();
    HistoryEntry& entry = recent_.at(index - memory_begin());
    const bool is_searched = is_new && message.recipient == 0;
    entry.message = {id, is_searched ? room_key(message.target) : "", std::min(message.time, unbounded - 1)};
    if (!is_new) repeats_.emplace(id, entry.update);
    return is_new;
}

void History::mark_logged() {
    if (std::exchange(state_.logged, end()) != end()) changed_ = true;
}

bool History::was_linked() const {
    return state_.linked != 0 && state_.linked + stamps_in(retention_.age) > clock_();
}

const HistoryEntry& History::oldest() const {
    if (begin() == memory_begin()) return recent_.front();
    if (oldest_.empty()) std::ranges::move(file_->read_page(begin()), std::back_inserter(oldest_));
    return oldest_.front();
}

bool History::is_overfull() const {
    if (end() - begin() > retention_.updates || state_.bytes > retention_.bytes) return true;
    return begin() != end() && oldest().dated + stamps_in(retention_.age) < clock_();
}

UpdatePtr History::drop_oldest() {
    const HistoryEntry entry = oldest();
    (begin() == memory_begin() ? recent_ : oldest_).pop_front();
    ++state_.begin;
    state_.bytes -= algo::CausalBroadcast::weight(*entry.update);
    changed_ = true;
    if (entry.message && !entry.message->room.empty()) {
        auto& missing = state_.missing[entry.update->origin];
        if (missing.count < entry.update->mark.count) missing = entry.update->mark;
    } else if (entry.message) {
        const auto repeat = repeats_.lower_bound(entry.message->id);
        if (repeat != repeats_.end() && repeat->second == entry.update) repeats_.erase(repeat);
    }
    return entry.update;
}

bool History::wants_saving() const {
    // Unsigned, so that a clock which was set back counts as a long time.
    return file_ && changed_ && (!failure_ || clock_() - failed_at_ > save_retry);
}

void History::save(const Summary& summary) {
    if (state_.missing.size() > summary.clock.size())
        std::erase_if(state_.missing,
                      [&](const auto& entry) { return !summary.clock.contains(entry.first); });
    if (!file_ || !changed_) return;
    try {
        file_->save(recent_, state_, summary);
    } catch (const io::Failure& failure) {
        if (failure.code() != io::ExitCode::write_failed) throw;
        if (unsaved_bytes_ > max_memory_bytes) {
            throw io::Failure(failure.code(), fmt::format("{}, and more than {} waits for it", failure.what(),
                                                          io::format_size(max_memory_bytes)));
        }
        failure_ = failure.what();
        failed_at_ = clock_();
        return;
    }
    recent_.clear();
    repeats_.clear();
    unsaved_bytes_ = 0;
    changed_ = false;
    failure_.reset();
}

std::vector<HistoryEntry> History::entries_from(Index from) const {
    if (from < memory_begin()) return file_->read_page(from);
    HistoryPage page;
    for (; from < end() && !page.full(); ++from) page.add(recent_[from - memory_begin()]);
    return page.take();
}

std::vector<UpdatePtr> History::read_page(Index from) const {
    std::vector<UpdatePtr> updates;
    for (HistoryEntry& entry : entries_from(from)) updates.push_back(std::move(entry.update));
    return updates;
}

Index History::seek(const Position& counts) const {
    Index first = end();
    if (file_) {
        for (const auto& [origin, count] : counts)
            first = std::min(first, file_->seek(origin, count).value_or(first));
    }
    if (first != end()) return std::max(first, begin());
    const auto found = std::ranges::find_if(recent_, [&](const HistoryEntry& entry) {
        const auto count = counts.find(entry.update->origin);
        return count != counts.end() && count->second < entry.update->mark.count;
    });
    return found == recent_.end() ? end() : found->index;
}

Index History::first_since(Stamp since) const {
    Index low = begin();
    for (Index high = end(); low < high;) {
        const Index middle = low + (high - low) / 2;
        const Stamp dated =
            middle < memory_begin() ? file_->dated(middle) : recent_[middle - memory_begin()].dated;
        if (dated < since) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

std::vector<HistoryEntry> History::search(RoomQuery query) const {
    query.from = std::max(query.from, query.since == 0 ? begin() : first_since(query.since));
    query.to = std::min(query.to, end());
    HistoryPage page;
    if (query.order == RoomQuery::Order::newest_first) search_memory(query, page);
    if (file_) file_->search(query, page);
    if (query.order == RoomQuery::Order::oldest_first) search_memory(query, page);
    return page.take();
}

void History::search_memory(const RoomQuery& query, HistoryPage& page) const {
    const Index from = std::max(query.from, memory_begin());
    for (Index step = 0; from + step < query.to && !page.full(); ++step) {
        const Index index = query.order == RoomQuery::Order::oldest_first ? from + step : query.to - 1 - step;
        const HistoryEntry& entry = recent_[index - memory_begin()];
        const auto& key = entry.message;
        if (key && key->room == query.room && key->time >= query.since && key->time < query.until)
            page.add(entry);
    }
}

std::vector<HistoryEntry> History::stored_copies(MessageId id) const {
    return file_ ? file_->copies(id) : std::vector<HistoryEntry>();
}

bool History::has_message(MessageId id) const {
    return seen_.contains(id.session, id.number) || !stored_copies(id).empty();
}

std::optional<Index> History::index_of(MessageId id) const {
    if (const auto copies = stored_copies(id); !copies.empty()) return copies.front().index;
    const auto found = std::ranges::find_if(
        recent_, [&](const HistoryEntry& entry) { return entry.message && entry.message->id == id; });
    return found == recent_.end() ? std::nullopt : std::optional(found->index);
}

bool History::is_covered(const HistoryEntry& entry, const Position& position) const {
    const auto covers = [&](const UpdatePtr& update) {
        return update->mark.count <= count_at(position, update->origin);
    };
    if (covers(entry.update)) return true;
    if (!entry.message || position.empty()) return false;
    const auto [first, last] = repeats_.equal_range(entry.message->id);
    return std::any_of(first, last, [&](const auto& repeat) { return covers(repeat.second); }) ||
           std::ranges::any_of(stored_copies(entry.message->id), covers, &HistoryEntry::update);
}

}  // namespace warren::chat
