// Takes tasks from the broker, gives them to free slots, and lets go of each once its result is safe.
#pragma once

#include <deque>
#include <memory>

#include "delivery/consumers.h"
#include "delivery/held_deliveries.h"
#include "delivery/replies.h"
#include "runners/runner.h"
#include "scheduler/prefetch_tuner.h"
#include "warren/io/lines/output.h"

namespace warren::worker {

struct WorkerOptions {
    amqp::BrokerOptions broker;
    std::vector<std::string> queues;
    std::uint32_t max_attempts = 3;
    io::Duration grace = std::chrono::seconds(60);
    io::Duration renew = std::chrono::minutes(5);
    bool drain = false;
    bool quiet = false;
};

class Worker {
public:
    /// It stops the loop once it has left.
    Worker(io::Loop& loop, io::Output& output, const WorkerOptions& options,
           std::vector<std::unique_ptr<Runner>> runners);

    /// Hands waiting tasks back, and gives running ones their grace. Each further call hurries it.
    void leave();

private:
    enum class Phase { offline, working, in_grace, aborting, settling, closing };

    struct Job {
        JobId id;
        std::string queue;
        task::Task task;
        Attempts before;
        Attempts attempt;
        Consumers::Share share;
        /// When it arrived; once it runs, when it started.
        io::Instant since;
    };
    struct Slot {
        /// Still being ended: `lost` with the connection, or `recalled` before its program started.
        enum class State { free, preparing, running, lost, recalled };

        std::unique_ptr<Runner> runner;
        State state = State::free;
        std::optional<Job> job;
    };

    void on_open();
    void on_lost();
    void on_delivery(const std::string& queue, amqp::Delivery& delivery, Consumers::Share share,
                     Consumers::Origin origin);
    void refuse(const std::string& queue, amqp::Delivery& delivery, Consumers::Origin origin,
                const std::string& why);

    void step();
    void start_waiting();
    void assign(Slot& slot, Job job);
    void run(Slot& slot);
    void on_end(Slot& slot, std::optional<task::Result> result);
    void conclude(const Job& job, task::Result result);
    void adjust_consumers();
    void check_stall();
    void hand_back_waiting();
    void check_drained();
    void continue_leaving();
    void close();

    [[nodiscard]] std::size_t busy_slots() const;
    [[nodiscard]] bool is_backed_up() const;
    [[nodiscard]] bool is_reserved() const;

    io::Loop& loop_;
    io::Output& output_;
    const WorkerOptions& options_;
    std::string host_;
    std::vector<Slot> slots_;
    amqp::Connection connection_;
    amqp::Publisher publisher_;
    Replies replies_{publisher_};
    HeldDeliveries held_;
    HoldingQueueRecovery recovery_;
    Consumers consumers_;
    PrefetchTuner tuner_;
    std::deque<Job> waiting_;
    /// A last attempt, which waits for all slots to be free.
    std::optional<Job> loner_;
    Phase phase_ = Phase::offline;
    bool announced_ = false;
    bool looking_ = false;
    bool awaits_reader_ = false;
    io::Deferred step_;
    io::Timer stall_;
    io::Timer look_again_;
    io::Timer deadline_;
};

}  // namespace warren::worker
