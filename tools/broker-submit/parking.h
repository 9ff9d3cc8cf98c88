// With --keep-order a result can wait for its turn for hours, and the broker takes back a delivery that is
// not acknowledged within its consumer_timeout. So one that has waited for a moment is acknowledged. If a
// journal or a client's name promises it for later, a copy is first parked in the client's kept queue. It
// is swept out of there once it is written; after a crash, the next sweep or `collect` finds it.
#pragma once

#include "batch.h"
#include "reply_queues.h"

namespace warren::submit {

class Parking {
public:
    struct Handlers {
        /// Null if it is on its way out already.
        std::function<std::optional<task::Result>(TaskNumber)> result_of;
        /// An earlier process has left it, and its task has no result yet.
        std::function<void(task::Result)> on_found;
        io::Callback acknowledge;
    };

    Parking(io::Loop& loop, Batch& batch, ReplyQueues& queues, Handlers handlers)
        : batch_(batch), queues_(queues), handlers_(std::move(handlers)), review_(loop) {}

    /// Each time the results are being read.
    void open();
    void on_lost();
    void note_closed(TaskNumber task);
    /// Asks for a sweep although we have parked nothing.
    void expect_leftovers() { ++obsolete_; }
    /// `done` comes once nothing is left to sweep, unless the connection is lost.
    void settle(io::Callback done);

private:
    /// `noticed` is parked at the next review. `unsure`: the connection was lost while it was `storing`.
    /// One that is `refused` stays unacknowledged, and at worst is fetched again.
    enum class State { noticed, storing, unsure, parked, refused };

    void review();
    void park_noticed();
    void sweep();
    ReplyQueues::Verdict judge(task::Result result);

    Batch& batch_;
    ReplyQueues& queues_;
    Handlers handlers_;
    io::Timer review_;
    std::map<TaskNumber, State> states_;
    std::deque<TaskNumber> to_park_;
    std::size_t storing_ = 0;
    std::size_t storing_bytes_ = 0;
    /// Copies of results that are written.
    std::size_t obsolete_ = 0;
    bool is_sweeping_ = false;
    io::Callback on_settled_;
};

}  // namespace warren::submit
