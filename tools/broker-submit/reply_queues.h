// A client's reply queues on the broker, and the right to be their only reader. Two readers would each get
// some of the other's results. A run that meets a result of an earlier one moves it to a queue for
// `collect`, and acknowledges it once the copy is confirmed.
#pragma once

#include "warren/amqp/exclusive_name.h"
#include "warren/io/cli/flags.h"
#include "warren/task/protocol.h"

namespace warren::submit {

struct Client {
    /// A queue that nobody uses for the time of its `life` is removed by the broker.
    enum class Life { named, one_run, journalled };

    static void add_flag(io::Flags& flags, std::string& name, std::string_view help);

    [[nodiscard]] std::string queue(std::string_view kind) const {
        return "client." + name + '.' + std::string(kind);
    }
    /// Results of other runs, which a run found in its way and left for `collect`.
    [[nodiscard]] std::string kept_queue() const { return "warren.kept." + name; }

    std::string name;
    Life life = Life::named;
};

struct ReceivedResult {
    task::Result result;
    bool redelivered;
    amqp::PendingAck ack;
};

class ReplyQueues {
public:
    struct Reading {
        /// 0 is no limit.
        std::uint16_t prefetch;
        std::function<void(ReceivedResult)> on_result;
        /// Optional.
        std::function<void(const task::Status&)> on_status;
    };

    ReplyQueues(io::Loop& loop, amqp::Connection& connection, Client client, amqp::QueueType type);

    [[nodiscard]] const Client& client() const { return client_; }

    // Each time the connection has opened:
    /// Throws Failure (try_again) out of the loop if another process reads under this name.
    void lock(const io::Callback& done);
    void declare(io::Callback done);
    void read(Reading reading, const io::Callback& done);
    /// After `read`: also the results that runs have left.
    void read_kept(io::Callback done);

    void ack(amqp::DeliveryTag tag) { channel_.ack(tag); }
    /// Moves another run's result out of the way, to where `read_kept` finds it.
    void keep(ReceivedResult received);
    /// Answers after the deliveries that were under way: do more results wait?
    void look(std::function<void(bool results_wait)> answer);

    // Just before the connection is closed:
    void remove();
    /// Only once it is read to its end. Nothing is added meanwhile, since that takes the lock.
    void remove_kept();

private:
    [[nodiscard]] amqp::QueueSpec durable(std::string name) const;
    void consume(const std::string& queue, task::Result (*decode)(amqp::Delivery&));
    void read_statuses(const io::Callback& done);

    amqp::Connection& connection_;
    Client client_;
    amqp::QueueType type_;
    amqp::ExclusiveName reader_;
    amqp::Channel channel_;
    bool has_kept_queue_ = false;
    std::vector<ReceivedResult> to_keep_;
    Reading reading_{};
    std::vector<std::string> queues_;
};

}  // namespace warren::submit
