// One run of a batch: reads tasks, sends them, and reports each one's result.
//
//   1. With a journal of an earlier run, the input is first compared with it, and nothing is sent.
//   2. The reply queues are made before any task leaves, or its result could be dropped.
//   3. A task is read only while there is room, and noted in the journal once the broker has confirmed it.
//   4. A result is written, then noted in the journal, and only then acknowledged (see batch.h).
//
// So whenever we die, every task is either reported or can still be. One that the broker drops is found by
// the LossWatch, or for a detached batch by `collect`, which has the Manifest to go by.
#pragma once

#include "batch.h"
#include "journal.h"
#include "losses/loss_watch.h"
#include "losses/manifest.h"
#include "parking.h"
#include "reply_queues.h"
#include "results/reporter.h"
#include "send_window.h"
#include "sender.h"
#include "warren/io/base/progress.h"
#include "warren/io/lines/input.h"

namespace warren::submit {

struct SubmitOptions {
    amqp::BrokerOptions broker;
    io::InputOptions input;
    ReportOptions report;
    task::Task defaults;
    ResultOrder order = ResultOrder::as_finished;
    std::uint32_t retries = 0;
    /// The most tasks that are submitted and not yet reported.
    std::size_t window = 10'000;
    std::optional<io::Duration> wait;
    std::optional<std::string> journal;
    std::string client;
    bool statuses = false;
    bool detach = false;
};

class Submission {
public:
    explicit Submission(const SubmitOptions& options);

    int run();

private:
    /// `checking` compares the input with an unfinished journal, before anything is sent or read.
    enum class Phase { checking, offline, running, ending };

    struct Entry {
        /// Its data is kept only while it may have to be sent again.
        task::Task task;
        Journal::Digest digest{};
        bool is_sent = false;
        /// An earlier process has sent it, so it is sent again if it was dropped.
        bool is_inherited = false;
        /// Its place in the order of confirms, or 0 while it is not on the broker.
        std::uint64_t confirmed_as = 0;
        std::optional<SpooledResult> result;
        std::unique_ptr<io::Timer> backoff;
    };

    void on_record(const io::Record& record);
    void on_input_end();
    void end_checking();
    void on_open();
    void on_lost();
    void open_detached();
    void open_reply_queues();
    void go();

    void send(TaskNumber number, Entry& entry);
    void on_sent(TaskNumber number, std::uint32_t round, const std::optional<std::string>& refusal);
    void on_listed(TaskNumber number);
    void note_sent(TaskNumber number, Entry& entry);
    void forget_data(Entry& entry);
    void on_result(ReceivedResult received);
    void retry(TaskNumber number, std::uint32_t round, const task::Result& failure);
    void keep(const ReceivedResult& received);
    void conclude(Entry& entry, task::Result result);
    void report_due();
    void on_reported(TaskNumber number, Journal::Stage end);
    void close(TaskNumber number);
    void acknowledge();

    void watch_for_losses(io::Duration pause);
    [[nodiscard]] AwaitedTasks awaited() const;
    void on_dropped(const std::unordered_set<task::Key>& keys, const task::Result& stand_in);

    void step();
    void end();
    void write_rest();
    [[nodiscard]] bool has_room() const;
    void show_progress();
    void clean_up();
    [[nodiscard]] std::string outstanding() const;

    const SubmitOptions& options_;
    io::Loop loop_;
    Reporter reporter_;
    io::Input input_;
    amqp::Connection connection_;
    std::optional<Journal> journal_;
    std::string run_;
    Batch batch_;
    ReplyQueues reply_queues_;
    Sender sender_;
    Parking parking_;
    LossWatch loss_watch_;
    io::Timer next_check_{loop_};
    Manifest manifest_;
    std::map<TaskNumber, Entry> entries_;
    /// Of the entries' data and meta.
    std::size_t kept_bytes_ = 0;
    Phase phase_ = Phase::offline;
    bool input_ended_ = false;
    /// Whether results may be on their way to the reply queues.
    bool has_sent_ = false;
    bool has_started_ = false;
    bool is_complete_ = false;
    /// Another program's worker may answer twice, and nothing tells its answer from one to a later run.
    bool has_foreign_worker_ = false;
    std::uint64_t confirms_ = 0;
    std::uint64_t failed_ = 0;
    std::uint64_t dropped_ = 0;
    io::Deferred step_;
    io::Timer deadline_;
    io::Timer redraw_;
    SendWindow send_window_;
    io::Timer window_review_{loop_};
    io::Progress progress_{"tasks"};
};

}  // namespace warren::submit
