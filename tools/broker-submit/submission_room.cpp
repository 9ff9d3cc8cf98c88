// How many tasks a Submission may have open, and where it keeps those that it may have to send again.
#include <fmt/core.h>

#include "control/queue_stats.h"
#include "submission.h"

namespace warren::submit {
namespace {

constexpr std::size_t most_kept_bytes = std::size_t{32} << 20U;
constexpr std::size_t most_bytes_aside = std::size_t{4} << 30U;

}  // namespace

std::size_t bytes_of(const task::Task& task) {
    std::size_t bytes = task.data.size() + task.ticket.meta.size();
    for (const std::string& word : task.command) bytes += word.size();
    for (const task::File& file : task.files) bytes += sizeof file + file.name.size() + file.content.size();
    for (const std::string& name : task.returns) bytes += name.size();
    return bytes;
}

void Submission::forget_data(Entry& entry) {
    if (options_.retries > 0 && !options_.detach) return set_aside(entry);
    kept_bytes_ -= bytes_of(entry.task) - entry.task.ticket.meta.size();
    task::drop_bulk(entry.task);
}

void Submission::set_aside(Entry& entry) {
    if (kept_bytes_ < most_kept_bytes / 2 || task_spool_.failure()) return;
    io::Spool::Item item = task_spool_.put(task::encode(entry.task));
    if (!item.is_on_disk()) return;
    entry.aside = std::make_unique<io::Spool::Item>(std::move(item));
    kept_bytes_ -= bytes_of(entry.task) - entry.task.ticket.meta.size();
    task::drop_bulk(entry.task);
}

void Submission::take_back(Entry& entry) {
    if (!entry.aside) return;
    task::Task whole = task::decode_task(std::exchange(entry.aside, nullptr)->read()).value();
    entry.task.data = std::move(whole.data);
    entry.task.command = std::move(whole.command);
    entry.task.files = std::move(whole.files);
    entry.task.returns = std::move(whole.returns);
    kept_bytes_ += bytes_of(entry.task) - entry.task.ticket.meta.size();
}

bool Submission::keeps_too_much() const {
    return kept_bytes_ >= most_kept_bytes || task_spool_.on_disk() >= most_bytes_aside;
}

// The bound costs nothing while tasks still wait for a worker.
void Submission::warn_if_starving() {
    if (!keeps_too_much() || has_warned_of_starving_ || input_state_ != InputState::open ||
        !uploader_.is_idle())
        return;
    query_queue_stats(connection_, entries_.begin()->second.task.queue, [this](QueueStats stats) {
        if (stats.waiting > 0 || !keeps_too_much() || std::exchange(has_warned_of_starving_, true)) return;
        const std::optional<io::Failure>& failure = task_spool_.failure();
        io::warn(fmt::format(
            "only {} tasks are sent at a time, so workers may be idle: {}", entries_.size(),
            failure ? failure->what()
                    : fmt::format("they fill {} of memory or {} of TMPDIR", io::format_size(most_kept_bytes),
                                  io::format_size(most_bytes_aside))));
    });
}

bool Submission::is_window_full() const {
    return entries_.size() >= std::min(options_.window, send_window_.limit()) || keeps_too_much();
}

bool Submission::has_room() const {
    return phase_ == Phase::running && !sender_.is_full() && !is_window_full();
}

}  // namespace warren::submit
