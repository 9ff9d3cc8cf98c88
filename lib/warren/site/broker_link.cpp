#include "warren/site/broker_link.h"

#include <fmt/core.h>
#include <unistd.h>

#include "warren/amqp/publisher.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/environment.h"
#include "warren/io/base/text.h"

namespace warren::site {
namespace {

constexpr const char* exchange_name = "warren.locks";
constexpr std::size_t max_site_name_bytes = 128;
/// A reader must be able to hold all of them, and a prefetch ends at 65,535.
constexpr std::int64_t max_index_entries = 50'000;

locks::Millis to_millis(io::Duration duration) {
    return std::chrono::duration_cast<locks::Millis>(duration);
}

std::string site_key(locks::SiteId site) {
    return fmt::format("warren.site.{:016x}", static_cast<std::uint64_t>(site));
}

}  // namespace

void check_lock_name(std::string_view name) {
    io::check_name("lock name", name, max_lock_name_bytes);
}

void Settings::complete() {
    if (group.empty()) group = io::environment("WARREN_GROUP");
    if (group.empty()) group = "default";
    io::check_name("group", group, max_group_bytes);
    if (group.find_first_of("/#\r\n") != std::string::npos) {
        throw io::BadValue(fmt::format("the group {} has a /, a # or a line break", io::quote(group)));
    }

    who.id = locks::SiteId{io::random_number()};
    who.host = io::repair_utf8(io::host_name());
    who.pid = static_cast<std::uint32_t>(getpid());
    if (who.name.empty()) who.name = fmt::format("{}:{}", who.host, who.pid);
    io::check_name("site name", who.name, max_site_name_bytes);

    if (lease < shortest_lease || lease > longest_lease)
        throw io::BadValue("the lease must be from 1s to 24h");
    if (!kill_after) kill_after = std::min<io::Duration>(lease / 6, std::chrono::seconds(5));
    if (*kill_after > lease / 2) {
        throw io::BadValue(
            "--kill-after falls inside the lease, and may be half of it at most; raise --lease");
    }
    // A dead link must be noticed, and made again, well within the lease.
    broker.heartbeat = std::min(broker.heartbeat, std::max<io::Duration>(lease / 6, std::chrono::seconds(1)));
}

locks::LeaseTerms Settings::terms() const {
    return {to_millis(lease), to_millis(*kill_after)};
}

locks::Now now() {
    return {to_millis(io::Clock::now().time_since_epoch()),
            to_millis(std::chrono::system_clock::now().time_since_epoch())};
}

BrokerLink::BrokerLink(io::Loop& loop, Settings settings, Handlers handlers)
    : loop_(loop),
      settings_(std::move(settings)),
      handlers_(std::move(handlers)),
      connection_(loop, settings_.broker, settings_.at_start, {[this] { open(); }, handlers_.on_lost},
                  settings_.logging) {}

void BrokerLink::open() {
    channel_ = connection_.open_channel();
    channel_.declare_exchange({exchange_name, amqp::ExchangeSpec::Type::direct});
    if (has_inbox() || settings_.inbox == Settings::Inbox::at_once) make_inbox();
    handlers_.on_open();
}

void BrokerLink::make_inbox() {
    // A new name each time: the broker may not have noticed yet that the last connection is dead.
    inbox_ = "warren.inbox." + io::random_hex(12);
    channel_.declare_queue({inbox_, amqp::QueueSpec::Life::exclusive});
    channel_.bind(inbox_, exchange_name, site_key(settings_.who.id));
    channel_.consume(
        {.queue = inbox_, .acks = amqp::Consumer::Acks::none, .on_delivery = [this](amqp::Delivery& in) {
             if (auto envelope = decode_envelope(in.body)) handlers_.on_envelope(*envelope);
         }});
}

void BrokerLink::subscribe(const std::string& lock) {
    if (has_inbox()) channel_.bind(inbox_, exchange_name, ledger_name(lock));
}

void BrokerLink::unsubscribe(const std::string& lock) {
    if (has_inbox()) channel_.unbind(inbox_, exchange_name, ledger_name(lock));
}

void BrokerLink::subscribe_to_group(io::Callback done) {
    channel_.bind(inbox_, exchange_name, index().name, std::move(done));
}

void BrokerLink::broadcast(const std::string& lock, const locks::Message& message) {
    channel_.publish({exchange_name, ledger_name(lock)}, {}, encode(lock, message));
}

void BrokerLink::send(locks::SiteId site, const std::string& lock, const locks::Message& message,
                      io::Callback bounced) {
    if (!bounced) return channel_.publish({exchange_name, site_key(site)}, {}, encode(lock, message));
    channel_.publish({exchange_name, site_key(site), amqp::Route::IfUnroutable::give_back}, {},
                     encode(lock, message), [bounced = std::move(bounced)](amqp::Confirm confirm) {
                         if (confirm == amqp::Confirm::unroutable) bounced();
                     });
}

void BrokerLink::tell_group(Presence::Kind kind) {
    channel_.publish({exchange_name, index().name}, {}, encode(Presence{kind, settings_.who}));
}

void BrokerLink::append(const std::string& lock, std::string_view entry, io::Callback confirmed) {
    channel_.publish(amqp::Route::to_queue(ledger_name(lock)), {.persistence = amqp::Persistence::persistent},
                     entry,
                     [check = amqp::confirm_or_restart(connection_, "the broker refused a record",
                                                       std::move(confirmed))](amqp::Confirm confirm) {
                         if (confirm != amqp::Confirm::unroutable) check(confirm);
                     });
}

void BrokerLink::advertise(const std::string& lock) {
    const amqp::Route route = amqp::Route::to_queue(index().name);
    const amqp::Properties properties{.expiration = std::to_string(2 * to_millis(settings_.lease).count())};
    channel_.publish(route, properties, lock, [=, this](amqp::Confirm confirm) {
        if (confirm != amqp::Confirm::unroutable) return;
        // Locks work without the index, so its node being down is no reason to drop the connection.
        connection_.ensure_queue(
            index(), [=, this](const amqp::QueueInfo&) { channel_.publish(route, properties, lock); },
            [this](const amqp::ChannelError& error) {
                if (error.code == amqp::ChannelError::Code::access_refused) connection_.fail(error);
            });
    });
}

std::string BrokerLink::ledger_name(const std::string& lock) const {
    // The broker drops line breaks from a queue's name.
    const bool plain = lock.find_first_of("\r\n") == std::string::npos;
    return "warren.lock." + settings_.group + (plain ? "/" + lock : "#" + io::to_base64(lock));
}

amqp::QueueSpec BrokerLink::single_consumer_queue(std::string name) const {
    amqp::QueueSpec spec{std::move(name),
                         amqp::QueueSpec::Life::durable,
                         amqp::QueueType::classic,
                         {{"x-single-active-consumer", true}}};
    if (settings_.broker.queue_type == amqp::QueueType::quorum) spec.type = amqp::QueueType::quorum;
    return spec;
}

amqp::QueueSpec BrokerLink::ledger(const std::string& lock) const {
    return single_consumer_queue(ledger_name(lock));
}

amqp::QueueSpec BrokerLink::index() const {
    amqp::QueueSpec spec = single_consumer_queue("warren.locks." + settings_.group);
    spec.arguments["x-max-length"] = max_index_entries;
    return spec;
}

}  // namespace warren::site
