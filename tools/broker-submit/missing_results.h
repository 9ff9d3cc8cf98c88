// What `collect` has not got: the results that the client's manifest still expects, and of those the
// ones that will never come.
#pragma once

#include "losses/loss_watch.h"
#include "losses/manifest.h"
#include "reply_queues.h"

namespace warren::submit {

class MissingResults {
public:
    struct Handlers {
        /// It stands in for a result that the broker has dropped, and is to be reported like any other.
        std::function<void(const task::Result&)> on_dropped;
        io::Callback on_reviewed;
    };

    MissingResults(io::Loop& loop, const amqp::BrokerOptions& broker, amqp::Connection& connection,
                   ReplyQueues& queues, Handlers handlers);

    /// Each time the connection has opened.
    void open(ReplyQueues::Survey survey);
    void on_lost();
    void close();

    void note_received(const task::Result& result);
    /// Once it is written. `done` comes when it may be acknowledged.
    void note_written(const std::string& run, const std::string& id, io::Callback done);
    [[nodiscard]] bool has_unwritten() const { return !unwritten_.empty(); }

    /// Looks for lost tasks until none is in doubt, and then again every so often.
    void review();
    /// Null if there is no manifest to tell.
    [[nodiscard]] std::optional<std::uint64_t> count() const;
    /// Quick, but may be false until the next review although none is missing.
    [[nodiscard]] bool is_surely_none() const;
    [[nodiscard]] bool has_manifest() const { return manifest_.exists(); }
    /// Names the queues in which tasks have long waited for a worker.
    void warn_of_unserved(const io::Callback& done);

private:
    void on_checked();
    [[nodiscard]] AwaitedTasks awaited() const;
    void on_dropped(const std::unordered_set<task::Key>& keys, task::Result stand_in);

    amqp::Connection& connection_;
    ReplyQueues& queues_;
    Handlers handlers_;
    Manifest manifest_;
    LossWatch loss_watch_;
    io::Timer next_review_;
    bool is_reviewing_ = false;
    /// At the latest review.
    bool found_none_ = false;
    std::unordered_multiset<task::Key> unwritten_;
};

}  // namespace warren::submit
