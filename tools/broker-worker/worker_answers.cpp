// What a Worker says of itself and its tasks when it is asked: in a roll call, or by `ps` and `cancel`.
#include <unistd.h>

#include "warren/io/base/text.h"
#include "worker.h"

namespace warren::worker {
namespace {

constexpr std::size_t longest_listed_command = 1000;

}  // namespace

task::WorkerReport Worker::answer(const std::string& queue, const task::RollQuestion& question) {
    // First, since a waiting task is gone as soon as it is cancelled, and `cancel` counts it.
    task::WorkerReport report = report_for(queue, question);
    cancellations_.add(question.cancelled);
    return report;
}

task::WorkerReport Worker::report_for(const std::string& queue, const task::RollQuestion& question) {
    using Listing = task::RollQuestion::Listing;
    const io::Instant now = io::Clock::now();
    task::WorkerReport report{
        .worker_id = id_,
        .health = scheduler_.monitor().health(),
        .expects_retry = now < passes_retry_until_ || scheduler_.expects_retry(now.time_since_epoch()),
        .tasks = held_.keys(),
        .host = host_,
        .pid = static_cast<std::uint32_t>(getpid()),
        .slots = static_cast<std::uint32_t>(runners_.size()),
        .busy_slots = static_cast<std::uint32_t>(scheduler_.busy_slots()),
        .is_leaving = scheduler_.is_leaving()};
    if (question.listing == Listing::none) return report;
    const bool is_of_client = question.listing == Listing::of_client;
    if (is_of_client) report.listed = departures_.list(queue, question.client);
    for (const auto& [id, job] : jobs_) {
        const bool is_asked_for =
            is_of_client ? task::client_of(job.task.reply.result) == question.client : job.runner != nullptr;
        if (is_asked_for && job.queue == queue) report.listed.push_back(listing_of(job));
    }
    return report;
}

task::ListedTask Worker::listing_of(const Job& job) {
    task::ListedTask listed{job.task.id, std::string(task::client_of(job.task.reply.result)),
                            job.task.submission};
    if (job.runner == nullptr) return listed;
    listed.stage = task::ListedTask::Stage::running;
    listed.attempt = job.execution->attempt;
    listed.started = job.execution->started;
    listed.command = io::utf8_prefix(io::shell_line(task::command_in_slot(job.task, job.execution->slot)),
                                     longest_listed_command);
    if (job.execution->log) listed.log_file = job.execution->log->path();
    return listed;
}

}  // namespace warren::worker
