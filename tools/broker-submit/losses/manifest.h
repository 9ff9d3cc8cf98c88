// The record of a client's detached batches, by which `collect` knows what is missing. It is a stream,
// since the policies that drop tasks and results leave streams alone.
//
// A task is entered before it is reported as submitted, and a result before it is acknowledged. But the
// batch matters more than its record: if the broker does not take an entry, we go on, and say so at the
// end. For the same reason this has a connection of its own. An alarm stops a connection that publishes,
// and collecting results may be the way to end the alarm.
#pragma once

#include "losses/open_tasks.h"
#include "warren/amqp/publisher.h"

namespace warren::submit {

class Manifest {
public:
    /// Only the submitter makes the stream.
    enum class Role { submitter, collector };

    Manifest(io::Loop& loop, const amqp::BrokerOptions& broker, Role role)
        : loop_(loop), broker_(broker), role_(role), flush_(loop, [this] { flush(); }), watchdog_(loop) {}

    /// `done` comes when entries can be made, or plainly cannot. A later call only replaces it.
    void open(const std::string& client, io::Callback done);
    /// Warns of what is not entered.
    void close();

    // `done` never comes from inside these.
    void note_submitted(const task::Task& task, io::Callback done);
    void note_collected(const std::string& run, const std::string& id, io::Callback done);
    /// Strikes out all that is entered so far.
    void start_afresh();
    /// Reads all that is entered so far.
    void catch_up(io::Callback done);

    /// As of `catch_up`, less what we have collected since. Null if the manifest is missing or out of reach.
    [[nodiscard]] const OpenTasks* open_tasks() const { return has_caught_up_ ? &open_tasks_ : nullptr; }
    [[nodiscard]] bool exists() const { return exists_; }

private:
    struct Pending {
        task::ManifestEntry entry;
        std::size_t bytes = 0;
        std::size_t waiters = 0;
    };

    void on_open();
    void read();
    void on_entry(const amqp::Delivery& delivery);
    task::ManifestEntry& entry_for(const std::string& run, const std::string& queue, std::size_t bytes,
                                   io::Callback done);
    void flush();
    void watch();
    void check_progress();
    void give_up(const std::string& why);
    void release_waiters(std::uint64_t up_to);

    io::Loop& loop_;
    const amqp::BrokerOptions& broker_;
    Role role_;
    std::string client_;
    std::string stream_;
    std::optional<amqp::Connection> connection_;
    std::optional<amqp::Publisher> publisher_;
    amqp::Channel channel_;
    bool exists_ = false;
    /// Empty while all is well.
    std::string trouble_;
    io::Callback on_ready_;

    std::deque<Pending> pending_;
    /// One for each id, in their order. `released_` have gone from its front, and `flushed_` were published.
    std::deque<io::Callback> waiters_;
    std::uint64_t released_ = 0;
    std::uint64_t flushed_ = 0;
    bool has_gaps_ = false;
    io::Deferred flush_;
    io::Timer watchdog_;
    io::Instant last_progress_;

    OpenTasks open_tasks_;
    bool is_reading_ = false;
    bool has_caught_up_ = false;
    std::string marker_;
    io::Callback on_caught_up_;
};

}  // namespace warren::submit
