#include "warren/site/broker_link.h"

#include <fmt/core.h>
#include <unistd.h>

#include <utility>

#include "warren/io/base/bytes.h"
#include "warren/io/base/environment.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::site {
namespace {

constexpr const char* exchange_name = "warren.locks";
constexpr std::size_t max_site_name_bytes = 128;
constexpr std::string_view default_group = "default";
constexpr std::string_view ledger_prefix = "warren.lock.";
/// A queue that fails over begins to refuse too, but not so often within this time.
constexpr int refusals_of_a_full_queue = 3;
constexpr io::Duration refusal_memory = std::chrono::seconds(20);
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
    if (group.empty()) group = default_group;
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

std::string command_for(const Settings& settings, std::vector<std::string> words, const std::string& lock) {
    words.insert(words.begin(), "lamport-site");
    if (settings.group != default_group) words.insert(words.end(), {"--group", settings.group});
    if (lock.starts_with('-')) words.emplace_back("--");
    words.push_back(lock);
    return io::shell_line(words);
}

std::string exempt_ledgers(const Settings& settings) {
    const std::string command = io::shell_line(
        {"rabbitmqctl", "set_policy", "-p", settings.broker.endpoints().front().vhost, "--priority", "1000",
         "--apply-to", "queues", "warren-locks", "^warren[.]locks?[.]", R"({"overflow":"reject-publish"})"});
    return "to keep policies off the locks, run: " + command;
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

void BrokerLink::append(const std::string& lock, std::string_view entry, io::Callback confirmed,
                        io::Callback missing) {
    channel_.publish(
        amqp::Route::to_queue(ledger_name(lock)), {.persistence = amqp::Persistence::persistent}, entry,
        [check = when_stored(ledger_name(lock), std::move(confirmed)), missing = std::move(missing)](
            amqp::Confirm confirm) { confirm == amqp::Confirm::unroutable ? missing() : check(confirm); });
}

bool BrokerLink::say_waiting(const std::string& what_for) const {
    if (!connection_.is_open() || connection_.is_blocked()) return false;
    if (settings_.logging == amqp::Connection::Logging::standard_error) io::warn("waiting for " + what_for);
    return true;
}

amqp::Channel::OnConfirm BrokerLink::when_stored(const std::string& queue, io::Callback done) {
    return [this, queue, done = std::move(done)](amqp::Confirm confirm) {
        if (confirm == amqp::Confirm::accepted) {
            if (refusals_.queue == queue) refusals_.is_unbroken = false;
            return done ? done() : void();
        }
        if (confirm == amqp::Confirm::refused) count_refusal(queue);
        connection_.restart(fmt::format(
            "the broker refused a message to {} (is the queue full, or its node down?)", io::quote(queue)));
    };
}

// A queue without a leader refuses everything, for any length of time. A full one takes messages again
// whenever it is read. So an unbroken row of refusals counts as one.
void BrokerLink::count_refusal(const std::string& queue) {
    const io::Instant time = io::Clock::now();
    if (refusals_.queue != queue || time - refusals_.since > refusal_memory) refusals_ = {queue, time};
    if (std::exchange(refusals_.is_unbroken, true) || ++refusals_.rows < refusals_of_a_full_queue) return;
    throw io::Failure(io::ExitCode::bad_input,
                      fmt::format("the broker keeps refusing messages to {}: a policy (max-length, "
                                  "max-length-bytes) limits it; {}",
                                  io::quote(queue), exempt_ledgers(settings_)));
}

amqp::Channel BrokerLink::declare(const amqp::QueueSpec& queue, const io::Callback& done) {
    amqp::Channel channel =
        connection_.open_channel([this, name = queue.name, done](const amqp::ChannelError& error) {
            if (error.is_mismatch("x-single-active-consumer")) {
                throw io::BadValue(fmt::format(
                    "the queue {} was not made by Warren: it lacks x-single-active-consumer; delete it",
                    io::quote(name)));
            }
            error.is_mismatch() ? done() : connection_.fail(error);
        });
    channel.declare_queue(queue, [channel, done](const amqp::QueueInfo&) mutable {
        channel.close();
        done();
    });
    return channel;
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
    return fmt::format("{}{}{}", ledger_prefix, settings_.group,
                       plain ? "/" + lock : "#" + io::to_base64(lock));
}

amqp::QueueSpec BrokerLink::single_consumer_queue(std::string name, amqp::QueueType by_default) const {
    const amqp::QueueType asked = settings_.broker.queue_type;
    return {std::move(name),
            amqp::QueueSpec::Life::durable,
            asked == amqp::QueueType::broker_default ? by_default : asked,
            {{"x-single-active-consumer", true}}};
}

amqp::QueueSpec BrokerLink::ledger(const std::string& lock) const {
    // Each side of a split cluster would make a classic queue of its own.
    return single_consumer_queue(ledger_name(lock), amqp::QueueType::quorum);
}

amqp::ExchangeSpec BrokerLink::witness(const std::string& lock, std::uint32_t losses) const {
    std::string name = ledger_name(lock);
    // No group starts with #.
    if (losses > 0) name.insert(ledger_prefix.size(), fmt::format("#{}.", losses));
    return {std::move(name)};
}

amqp::QueueSpec BrokerLink::kept_list() const {
    return single_consumer_queue(index().name + "/kept", amqp::QueueType::quorum);
}

amqp::QueueSpec BrokerLink::scratch_queue() {
    return {fmt::format("{}#{}", ledger_prefix, io::random_hex(12)),
            amqp::QueueSpec::Life::durable,
            amqp::QueueType::quorum,
            {{"x-expires", std::int64_t{60'000}}, {"x-quorum-initial-group-size", std::int64_t{99}}}};
}

amqp::QueueSpec BrokerLink::index() const {
    amqp::QueueSpec spec = single_consumer_queue("warren.locks." + settings_.group, amqp::QueueType::classic);
    spec.arguments["x-max-length"] = max_index_entries;
    return spec;
}

}  // namespace warren::site
