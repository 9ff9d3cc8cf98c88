// A client's reply queues on the broker, and the right to be their only reader. Two readers would each get
// some of the other's results. A run that meets a result of an earlier one moves it to a queue for
// `collect`, and acknowledges it once the copy is confirmed.
//
// A run without --client makes up a name. But each name of a quorum queue costs the broker an atom for
// good, so for those the run borrows one from a pool. Its claim is the notice queue, declared with an
// expiry that only this run knows. The run deletes that once no result of its own can come any more, and
// leaves the other queues for the next.
#pragma once

#include "warren/amqp/exclusive_name.h"
#include "warren/io/cli/flags.h"
#include "warren/task/queues.h"

namespace warren::submit {

struct Client {
    /// A queue that nobody uses for the time of its `life` is removed by the broker.
    enum class Life { named, one_run, detached, journalled };

    static void add_flag(io::Flags& flags, std::string& name, std::string_view help);

    [[nodiscard]] std::string queue(std::string_view kind) const { return task::queue_of_client(name, kind); }
    /// Results of other runs, which a run found in its way and left for `collect`.
    [[nodiscard]] std::string kept_queue() const { return "warren.kept." + name; }
    [[nodiscard]] bool is_pooled() const { return !borrower.empty(); }

    /// A pooled one is empty until it is claimed.
    std::string name;
    Life life = Life::named;
    /// The run that takes its name from the pool.
    std::string borrower;
};

struct ReceivedResult {
    task::Result result;
    bool redelivered;
    amqp::PendingAck ack;
};

class ReplyQueues {
public:
    struct Reading {
        std::uint16_t prefetch;
        std::function<void(ReceivedResult)> on_result;
        /// Optional.
        std::function<void(const task::Status&)> on_status;
    };
    enum class Verdict { leave, remove };
    /// The first release's `collect` enters nothing in the manifest. It shows by removing the kept queue,
    /// which we leave in place.
    enum class Survey { no_queues, as_we_left_them, collected_unrecorded };
    enum class LateResults { impossible, possible };

    ReplyQueues(io::Loop& loop, amqp::Connection& connection, Client client, amqp::QueueType type)
        : loop_(loop),
          connection_(connection),
          client_(std::move(client)),
          type_(type),
          claim_timeout_(loop) {}

    [[nodiscard]] const Client& client() const { return client_; }
    /// For whoever is about to make it; see task::notice_queue_beside.
    [[nodiscard]] amqp::QueueSpec notice_queue();

    // Each time the connection has opened:
    /// Gives the client its name, if that is to come from the pool.
    void claim(const io::Callback& done);
    /// Throws Failure (try_again) out of the loop if another process reads under this name.
    void lock(const io::Callback& done);
    void survey(const std::function<void(Survey)>& done);
    void declare(io::Callback done);
    /// With the kept queue.
    void declare_for_collect(const io::Callback& done);
    void read(Reading reading, const io::Callback& done);
    /// After `declare_for_collect` and `read`: also the results that runs have left.
    void read_kept();

    void ack(amqp::DeliveryTag tag) { channel_.ack(tag); }
    /// Puts a result where `read_kept` and `sweep_kept` find it.
    void keep(task::Result result, const std::function<void(amqp::Confirm)>& done);
    /// If there can be no such queue, there is nothing to sweep.
    void sweep_kept(std::function<Verdict(task::Result)> judge, io::Callback done);
    /// Answers after the deliveries that were under way: how many more results wait?
    void look(std::function<void(std::size_t)> answer);

    // Just before the connection is closed:
    void remove(LateResults late);
    /// Only once it is read to its end. Nothing is added meanwhile, since that takes the lock.
    void remove_kept();

private:
    [[nodiscard]] std::chrono::milliseconds life() const;
    [[nodiscard]] amqp::QueueSpec durable(std::string name) const;
    void try_name(const io::Callback& done);
    void consume(const std::string& queue, task::Result (*decode)(amqp::Delivery&));
    void read_statuses(const io::Callback& done);
    /// Also if the broker refuses that queue, which `has_kept_queue_` then shows.
    void with_kept_queue(io::Callback action);

    io::Loop& loop_;
    amqp::Connection& connection_;
    Client client_;
    amqp::QueueType type_;
    std::optional<amqp::ExclusiveName> reader_;
    bool is_claimed_ = false;
    /// A short run never makes it, and should not pay for its removal.
    bool may_have_notice_queue_ = client_.life != Client::Life::one_run;
    unsigned collisions_ = 0;
    io::Timer claim_timeout_;
    amqp::Channel channel_;
    bool has_kept_queue_ = false;
    bool has_made_kept_queue_ = false;
    std::vector<io::Callback> awaiting_kept_queue_;
    Reading reading_{};
    std::vector<std::string> queues_;
};

}  // namespace warren::submit
