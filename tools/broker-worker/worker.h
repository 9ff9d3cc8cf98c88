// Connects the scheduler to the broker, the runners and the output. It decides nothing itself: what
// happens becomes an event, and each effect is one call here. The one order that it must keep is that a
// task is acknowledged only after the broker has confirmed its result.
#pragma once

#include <memory>

#include "delivery/cancellations.h"
#include "delivery/held_deliveries.h"
#include "delivery/peers.h"
#include "delivery/presence.h"
#include "delivery/replies.h"
#include "departures.h"
#include "runners/log_folder.h"
#include "runners/runner.h"
#include "scheduler/scheduler.h"
#include "warren/io/lines/output.h"

namespace warren::worker {

struct WorkerOptions {
    amqp::BrokerOptions broker;
    std::vector<std::string> queues;
    Scheduler::Settings scheduling;
    Leases::Settings leases{.length = std::chrono::minutes(3), .renew = Time::max()};
    /// Those that bring no command, and those that do.
    bool runs_plain_tasks = true;
    bool runs_any_command = false;
    bool moves_files = false;
    std::optional<std::string> log_dir;
    bool quiet = false;
};

class Worker {
public:
    /// It needs a runner for each slot, and stops the loop once it has left. For `guard` see HeldDeliveries.
    Worker(io::Loop& loop, io::Output& output, const WorkerOptions& options, io::Guard& guard,
           std::vector<std::unique_ptr<Runner>> runners);

    /// Hands waiting tasks back, and gives running ones their grace. Each further call hurries it.
    void leave();
    [[nodiscard]] bool has_idled_offline() const { return scheduler_.has_idled_offline(); }

private:
    struct Execution {
        std::uint32_t attempt;
        io::WallTime started;
        std::size_t slot;
        std::optional<LogFile> log;
        std::uint64_t dropped_statuses = 0;
    };
    /// What the scheduler need not know of a job.
    struct Job {
        std::string queue;
        task::Task task;
        /// While it runs.
        Runner* runner = nullptr;
        /// Once it has started. These two are kept apart, since thousands of jobs may be waiting.
        std::unique_ptr<Execution> execution;
        /// Once it has ended.
        std::unique_ptr<task::Result> result;
        /// Its task lacks all that may be large, until `load` reads that back.
        bool is_unloaded = false;
    };

    void on_open();
    void on_ready();
    void on_lost();
    void on_delivery(const std::string& queue, amqp::Delivery& delivery, ConsumerId consumer);
    void refuse(const std::string& queue, amqp::Delivery& delivery, ConsumerId consumer,
                const std::string& why);
    /// For a job that has to wait. It does nothing unless the job's message is on disk.
    void unload(JobId id, Job& job);
    Job& load(JobId id);
    [[nodiscard]] std::optional<std::string> why_unfit_for(const task::Task& task) const;
    [[nodiscard]] bool is_too_big(const task::Task& task) const { return task.slots > runners_.size(); }
    event::Delivered::Place place_for(const Job& job);
    void on_cancellations();
    void on_deadline(JobId id, io::Instant deadline);
    void on_end(JobId id, Ending ending);
    task::WorkerReport answer(const std::string& queue, const task::RollQuestion& question);
    task::WorkerReport report_for(const std::string& queue, const task::RollQuestion& question);
    static task::ListedTask listing_of(const Job& job);
    void ask_peers(event::Tick& facts);
    void report_health();
    void tick();
    void step(const Event& event);

    void carry_out(effect::StoreAttempt store);
    void carry_out(effect::Start start);
    void carry_out(effect::Abort abort);
    void carry_out(effect::Report report);
    void carry_out(effect::GiveUp give_up);
    void carry_out(effect::Expire expire) {
        send_result(expire.job, task::expired_result(load(expire.job).task));
    }
    void carry_out(effect::Discard discard);
    void carry_out(effect::HandBack hand_back);
    void carry_out(const effect::Ask& ask) { consumers_.ask(ask); }
    void carry_out(effect::CheckQueues);
    void carry_out(effect::Resign);
    void carry_out(effect::Close);
    void carry_out(effect::Exit) { loop_.stop(); }
    void send_attempts_result(JobId id, std::uint32_t attempt, task::Result result);
    void retry(JobId id, const task::Result& failure);
    void send_result(JobId id, task::Result result);
    void print(const std::string& queue, const task::Result& result);

    io::Loop& loop_;
    io::Output& output_;
    const WorkerOptions& options_;
    io::Guard& guard_;
    std::string host_;
    std::string id_;
    Scheduler scheduler_;
    std::optional<LogFolder> logs_;
    std::map<JobId, Job> jobs_;
    Departures departures_;
    std::vector<std::unique_ptr<Runner>> runners_;
    /// Of the runners, from 1.
    std::set<std::size_t> free_slots_;
    amqp::Connection connection_;
    Replies replies_;
    Consumers consumers_;
    HeldDeliveries held_;
    Cancellations cancellations_;
    Presence presence_;
    Presence control_;
    Peers peers_;
    algo::HealthMonitor::Others others_ = algo::HealthMonitor::Others::some_are_well;
    algo::Health reported_health_ = algo::Health::well;
    std::string last_failure_;
    std::size_t unsent_results_ = 0;
    /// Whether any task has come from a submitter that retries.
    bool has_seen_retries_ = false;
    /// A retry that we have declined is on its way to another worker.
    io::Instant passes_retry_until_;
    bool announced_ = false;
    bool awaits_reader_ = false;
    io::Deferred tick_;
    io::Timer wake_;
    Time wake_at_{};
};

}  // namespace warren::worker
