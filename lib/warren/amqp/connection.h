// A connection to the broker that makes itself again when it is lost, and says so on standard error.
//
// It tries each URL in turn, and pauses longer after each round that fails. Each login is a new Transport,
// and nothing carries over: channels are closed, their callbacks are dropped, and the broker takes back
// what was not acknowledged. So a user of this class sets everything up in `on_open`, every time, and can
// answer any doubt about the broker's state with `restart`.
//
// rabbitmq-c encodes and decodes, but the socket is ours: a silent broker never blocks the loop.
#pragma once

#include <memory>

#include "warren/amqp/channel.h"
#include "warren/amqp/channel_error.h"
#include "warren/amqp/options.h"
#include "warren/io/loop/loop.h"

namespace warren::amqp {

/// Refused credentials throw Failure (refused) out of Loop::run, and no broker at the start throws
/// Failure (unreachable). Do not destroy it from inside one of its callbacks.
class Connection {
public:
    enum class AtStart { give_up, keep_trying };
    /// `lasting_trouble` is for a library, which speaks only of what does not pass.
    enum class Logging { standard_error, lasting_trouble, silent };
    using OnChannelError = std::function<void(const ChannelError&)>;

    struct Handlers {
        /// Each time the connection is made: open channels and declare what is needed here.
        io::Callback on_open;
        /// Optional. All channels are closed by now, and what was not confirmed may or may not be there.
        io::Callback on_lost;
    };

    Connection(io::Loop& loop, const BrokerOptions& options, AtStart at_start, Handlers handlers,
               Logging logging = Logging::standard_error);
    Connection(const Connection&) = delete;
    ~Connection();

    [[nodiscard]] bool is_open() const;
    /// A resource alarm: the broker reads nothing more from this connection for now.
    [[nodiscard]] bool is_blocked() const { return alarm().has_value(); }
    /// Its cause, such as "low on disk". The broker tells only a connection that has published.
    [[nodiscard]] std::optional<std::string> alarm() const;
    /// Since it was last made.
    [[nodiscard]] std::uint64_t messages_received() const;
    /// False from RabbitMQ 4.3 on, where Life::auto_delete and Life::transient close the connection.
    [[nodiscard]] bool allows_transient_queues() const { return version() < BrokerVersion{4, 3}; }
    /// How long to wait before making a quorum queue that may just have been deleted.
    [[nodiscard]] io::Duration pause_after_deletion() const;
    /// While it is open: the node that we talk to.
    [[nodiscard]] BrokerVersion version() const;
    /// The quickest step of a lasting login, while it is open.
    [[nodiscard]] io::Duration round_trip() const;
    [[nodiscard]] const io::Address& address() const;
    [[nodiscard]] const std::string& vhost() const;
    /// Whether it was given more than one URL.
    [[nodiscard]] bool has_several_nodes() const;
    /// In `on_lost`: the cause, for people.
    [[nodiscard]] const std::string& why_lost() const;

    /// `closed` comes if the broker closes the channel; if empty, that goes to `fail`.
    Channel open_channel(OnChannelError closed = {});
    /// The usual answer to a closed channel: throws Failure (refused) for missing rights, else restarts.
    void fail(const ChannelError& error);

    /// Uses the queue as it is if it exists, whatever its type and arguments, and else declares it.
    void ensure_queue(const QueueSpec& spec, Channel::OnQueue done, OnChannelError failed = {});
    /// Once each `ensure_queue` is over. Until then it could undo a deletion, which takes another channel.
    void after_declarations(const io::Callback& done);
    /// Null if the queue is missing. One that is out of reach goes to `failed`, or else to `fail`.
    void find_queue(const std::string& name, std::function<void(const QueueInfo*)> done,
                    OnChannelError failed = {});

    /// Drops the transport as if it had been lost, and makes it again.
    void restart(const std::string& why);
    /// Sends what is queued and says goodbye. `done` comes within `timeout`; no other callback does.
    void close(io::Callback done, io::Duration timeout = std::chrono::seconds(2));

private:
    void declare_or_find(const QueueSpec& spec, Channel::OnQueue done, const OnChannelError& failed);

    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace warren::amqp
