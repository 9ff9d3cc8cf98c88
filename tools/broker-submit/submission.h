// One run of a batch: reads tasks, sends them, and reports each one's result.
//
//   1. With a journal of an earlier run, the input is first compared with it, and nothing is sent.
//   2. The reply queues are made before any task leaves, or its result could be dropped.
//   3. A task is read only while there is room, and noted in the journal once the broker has confirmed it.
//   4. A result is written, then noted in the journal, and only then acknowledged (see batch.h).
//
// So whenever we die, every task is either reported or can still be. One that the broker drops is found by
// the LossWatch, or for a detached batch by `collect`, which has the Manifest to go by.
//
// submission.cpp has the way of a task, submission_input.cpp where it comes from, submission_room.cpp how
// many may be open, and submission_end.cpp what is said and done once the loop has stopped.
#pragma once

#include "batch.h"
#include "control/batch_notices.h"
#include "control/expiry_watch.h"
#include "losses/loss_watch.h"
#include "losses/manifest.h"
#include "parking.h"
#include "reply_queues.h"
#include "results/reporter.h"
#include "results/summary.h"
#include "resume/backlog.h"
#include "resume/journal.h"
#include "send_window.h"
#include "sender.h"
#include "stage.h"
#include "submit_options.h"
#include "task_reader.h"
#include "transfer/uploader.h"
#include "warren/io/base/progress.h"

namespace warren::submit {

class Submission {
public:
    explicit Submission(const SubmitOptions& options);

    int run();

private:
    /// `checking` compares the input with an unfinished journal, before anything is sent or read.
    enum class Phase { checking, offline, running, ending };

    /// `cancelled`: the rest of it is not read. `cut_off`: the stage before us has failed.
    enum class InputState { open, ended, cancelled, cut_off };
    /// Whether a result was there before we began to read.
    enum class Age { left_over, fresh };

    struct Entry {
        /// Its data and command are kept only while it may have to be sent again.
        task::Task task;
        Journal::Digest digest{};
        Pass pass = Pass::first;
        bool is_sent = false;
        /// An earlier process has sent it, so it is sent again if it was dropped.
        bool is_inherited = false;
        /// Its place in the order of confirms, or 0 while it is not on the broker.
        std::uint64_t confirmed_as = 0;
        std::optional<SpooledResult> result;
        std::unique_ptr<io::Timer> backoff;
        enum class Files : std::uint8_t { named, uploading, stored } files = Files::named;
        /// To be deleted once it is closed.
        std::vector<std::string> file_queues;
        /// The task as it was, if its data and command are kept on disk.
        std::unique_ptr<io::Spool::Item> aside;
    };

    io::Input::Handlers input_handlers();
    void join_pipeline();
    void on_record(const io::Record& record);
    void open(TaskNumber number, Entry entry);
    void number_bad_records();
    void take_backlog();
    void on_input_end();
    void end_checking();
    void replay(Transcript& transcript);
    void on_open();
    void on_lost();
    void open_detached();
    void open_reply_queues();
    void go();
    void await_left_over();
    void conclude_written();
    void forget_sending();

    void send(TaskNumber number, Entry& entry);
    void upload(TaskNumber number, Entry& entry);
    void await_result(Entry& entry);
    void on_sent(TaskNumber number, std::uint32_t round, const std::optional<std::string>& refusal);
    void on_listed(TaskNumber number);
    void note_sent(TaskNumber number, Entry& entry);
    void forget_data(Entry& entry);
    void set_aside(Entry& entry);
    void take_back(Entry& entry);
    void on_result(ReceivedResult received, Age age);
    void retry(const Batch::Disposition& again, const task::Result& failure);
    [[nodiscard]] bool is_of_other_input(const task::Result& result) const;
    void on_cancelled(const Entry& cancelled);
    void keep(ReceivedResult received);
    void conclude(TaskNumber number, task::Result result);
    void report_due();
    void on_reported(TaskNumber number, Journal::Stage end);
    void close(TaskNumber number);
    void acknowledge();

    void watch_for_losses(io::Duration pause);
    [[nodiscard]] AwaitedTasks awaited() const;
    [[nodiscard]] std::set<std::string> queues_expired(io::WallTime after, io::WallTime until) const;
    void on_dropped(const std::unordered_set<task::Key>& keys, const task::Result& stand_in);

    void step();
    void end();
    /// Whether tasks are still to be sent that a cancellation of the batch should take in.
    [[nodiscard]] bool has_more_of_its_batch() const;
    [[nodiscard]] bool keeps_too_much() const;
    void warn_if_starving();
    [[nodiscard]] bool is_window_full() const;
    [[nodiscard]] bool has_room() const;
    void show_progress();

    void clean_up();
    [[nodiscard]] bool keeps_journal() const;
    /// After Ctrl-C, or if nobody could ever read their results, `run` leaves no tasks behind.
    void cancel_if_unwanted(int status);
    /// Those that nobody will read any more.
    void remove_files();
    void write_rest();
    void say_how_it_ended(int status, io::Duration took) const;
    [[nodiscard]] std::string outstanding() const;
    [[nodiscard]] std::string cancel_command() const;

    const SubmitOptions& options_;
    io::Loop loop_;
    FileRemover remover_;
    Reporter reporter_;
    TaskReader task_reader_;
    io::Input input_;
    amqp::Connection connection_;
    NextStage next_stage_;
    std::optional<Journal> journal_;
    std::optional<Stage> stage_;
    std::string run_;
    Batch batch_;
    ReplyQueues reply_queues_;
    Sender sender_;
    Uploader uploader_;
    ExpiryWatch expiry_watch_;
    Parking parking_;
    LossWatch loss_watch_;
    io::Timer next_check_{loop_};
    Manifest manifest_;
    BatchNotices notices_;
    io::Spool task_spool_{"tasks for a retry", 0};
    std::map<TaskNumber, Entry> entries_;
    Backlog backlog_;
    /// Of the entries' data, commands and meta.
    std::size_t kept_bytes_ = 0;
    Phase phase_ = Phase::offline;
    InputState input_state_ = InputState::open;
    task::SubmissionId submission_;
    /// Whether the input has ever had to wait for results.
    bool has_held_input_back_ = false;
    /// When the latest record is taken to have been given to us, and when we last went on reading.
    io::WallTime given_ = std::chrono::system_clock::now();
    io::Instant resumed_at_ = io::Clock::now();
    bool is_input_held_ = true;
    bool is_replaying_ = false;
    /// Of the results that come just now.
    Age age_ = Age::fresh;
    bool has_cancelled_rest_ = false;
    bool has_warned_of_starving_ = false;
    /// Whether results may be on their way to the reply queues.
    bool has_sent_ = false;
    bool has_started_ = false;
    bool is_complete_ = false;
    /// Another program's worker may answer twice, and nothing tells its answer from one to a later run.
    bool has_foreign_worker_ = false;
    std::uint64_t numbered_bad_records_ = 0;
    std::uint64_t confirms_ = 0;
    Summary summary_;
    io::Deferred step_;
    io::Timer deadline_;
    io::Timer redraw_;
    SendWindow send_window_;
    io::Timer window_review_{loop_};
    io::Progress progress_{"tasks"};
};

/// What an open task costs in memory.
std::size_t bytes_of(const task::Task& task);
Journal::Stage end_of(task::Verdict verdict, bool was_dropped);

}  // namespace warren::submit
