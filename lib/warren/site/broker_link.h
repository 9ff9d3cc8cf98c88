// A site's connection to the broker, and the names of what a group keeps there.
//
// Sites talk through one direct exchange. Each has an inbox, an exclusive queue that is bound to the site's
// id and to each of its locks. These messages are transient and may be lost with a connection, which the
// protocol allows for. What must last is appended to a lock's ledger, and counts only once confirmed.
#pragma once

#include "warren/algo/lock/lease.h"
#include "warren/amqp/connection.h"
#include "warren/site/codec.h"

namespace warren::site {

inline constexpr std::size_t max_lock_name_bytes = 128;
inline constexpr std::size_t max_group_bytes = 64;
inline constexpr io::Duration shortest_lease = std::chrono::seconds(1);
inline constexpr io::Duration longest_lease = std::chrono::hours(24);

/// Throws BadValue.
void check_lock_name(std::string_view name);

struct Settings {
    /// Fills in the defaults, and a random id. Throws BadValue.
    void complete();
    [[nodiscard]] locks::LeaseTerms terms() const;

    amqp::BrokerOptions broker;
    std::string group;
    locks::Identity who;
    io::Duration lease = std::chrono::seconds(30);
    /// How long before the lease ends a holder is told to stop. A sixth of it by default, 5 s at most.
    std::optional<io::Duration> kill_after;
    /// The inbox is the dearest thing that a site asks of the broker. One that takes a single lock can do
    /// without it if it is alone and soon gone. Until it has one, it keeps its ledger transaction open.
    enum class Inbox { at_once, when_needed } inbox = Inbox::at_once;
    amqp::Connection::AtStart at_start = amqp::Connection::AtStart::give_up;
    amqp::Connection::Logging logging = amqp::Connection::Logging::standard_error;
};

/// A wait that lasts this long is named on standard error.
inline constexpr io::Duration long_wait = std::chrono::seconds(5);

locks::Now now();
/// For a message: lamport-site with these words, for this group and lock.
std::string command_for(const Settings& settings, std::vector<std::string> words, const std::string& lock);
/// For a message: how to keep the broker's policies off the ledgers.
std::string exempt_ledgers(const Settings& settings);

class BrokerLink {
public:
    struct Handlers {
        io::Callback on_open;
        io::Callback on_lost;
        std::function<void(Envelope&)> on_envelope;
    };

    BrokerLink(io::Loop& loop, Settings settings, Handlers handlers);

    [[nodiscard]] bool has_inbox() const { return !inbox_.empty(); }
    void make_inbox();
    /// These do nothing without an inbox.
    void subscribe(const std::string& lock);
    void unsubscribe(const std::string& lock);
    void subscribe_to_group(io::Callback done);

    void broadcast(const std::string& lock, const locks::Message& message);
    /// `bounced` comes if the site has no inbox.
    void send(locks::SiteId site, const std::string& lock, const locks::Message& message,
              io::Callback bounced = {});
    void tell_group(Presence::Kind kind);
    void append(const std::string& lock, std::string_view entry, io::Callback confirmed,
                io::Callback missing);
    /// Says what we wait for, unless that is the broker, which the connection names. Returns whether it is
    /// not.
    bool say_waiting(const std::string& what_for) const;
    /// For a message to one of our queues. A refusal restarts the connection, or throws if it keeps coming.
    [[nodiscard]] amqp::Channel::OnConfirm when_stored(const std::string& queue, io::Callback done = {});
    /// Makes one of our queues, or checks that the one of that name will do. Closing the channel that it
    /// returns cancels `done`.
    [[nodiscard]] amqp::Channel declare(const amqp::QueueSpec& queue, const io::Callback& done);
    /// Lists the lock in the group's index for two leases, which is how `status` finds it.
    void advertise(const std::string& lock);

    [[nodiscard]] amqp::QueueSpec ledger(const std::string& lock) const;
    /// The exchange that says that the ledger was made, or that so many losses of it were accepted.
    [[nodiscard]] amqp::ExchangeSpec witness(const std::string& lock, std::uint32_t losses) const;
    [[nodiscard]] amqp::QueueSpec index() const;
    [[nodiscard]] amqp::QueueSpec kept_list() const;
    /// A new quorum queue, on every node, to be deleted at once.
    [[nodiscard]] static amqp::QueueSpec scratch_queue();

    [[nodiscard]] io::Loop& loop() { return loop_; }
    [[nodiscard]] const Settings& settings() const { return settings_; }
    [[nodiscard]] amqp::Connection& connection() { return connection_; }
    [[nodiscard]] amqp::Channel& channel() { return channel_; }

private:
    void open();
    void count_refusal(const std::string& queue);
    [[nodiscard]] std::string ledger_name(const std::string& lock) const;
    [[nodiscard]] amqp::QueueSpec single_consumer_queue(std::string name, amqp::QueueType by_default) const;

    io::Loop& loop_;
    Settings settings_;
    Handlers handlers_;
    std::string inbox_;
    struct Refusals {
        std::string queue;
        io::Instant since;
        int rows = 0;
        /// The queue has accepted nothing since the last.
        bool is_unbroken = false;
    } refusals_;
    amqp::Channel channel_;
    amqp::Connection connection_;
};

}  // namespace warren::site
