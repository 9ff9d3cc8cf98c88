// A customer's queue of answers, and the exchanges that feed it.
#pragma once

#include "common/runtime.h"
#include "warren/amqp/exclusive_name.h"

namespace warren::courier {

class AnswerQueue {
public:
    /// It may print to `output`; the answer is removed once that is synced. Null for a message that is no
    /// answer.
    using Reader = std::function<void(const Answer*, const std::string& exchange)>;

    /// Without a client's name, the queue is this run's alone and goes with it.
    AnswerQueue(Runtime& runtime, const std::string& client, io::Output& output);

    /// The exchange that identifies a client; without a name, this user on this host.
    static std::string exchange_of(const std::string& client);

    [[nodiscard]] const Customer& address() const { return address_; }

    /// Call it each time the connection is made. Without a reader, answers stay in the queue.
    void open(const Reader& reader, const amqp::Channel::OnQueue& done);
    /// Binds the queue to `exchange`, and makes that if it is missing.
    void listen_to(const std::string& exchange, const io::Callback& done);
    /// Removes what was read, and ends the run.
    void close(int status);
    /// Ends the run without waiting for the output.
    void abandon(int status);
    /// Calls back once the broker has shown that the queue is there.
    void inspect(const io::Callback& done) {
        channel_.inspect_queue(queue_.name, [done](const amqp::QueueInfo&) { done(); });
    }

private:
    void consume(const Reader& reader, io::Callback started);

    Runtime& runtime_;
    io::Output& output_;
    std::string client_;
    Customer address_;
    amqp::QueueSpec queue_;
    amqp::Channel channel_;
    /// A quorum queue ignores a consumer's wish to be the only one.
    amqp::ExclusiveName collector_;
    bool closing_ = false;
    io::Timer timer_;
};

}  // namespace warren::courier
