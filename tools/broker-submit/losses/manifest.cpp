#include "losses/manifest.h"

#include <fmt/core.h>

#include <utility>

#include "warren/io/base/bytes.h"
#include "warren/io/base/tool.h"
#include "warren/task/queues.h"

namespace warren::submit {
namespace {

using Published = amqp::Publisher::Result;

constexpr std::size_t largest_entry = std::size_t{64} << 10U;
constexpr std::uint16_t manifest_prefetch = 256;
constexpr io::Duration manifest_patience = std::chrono::seconds(20);
constexpr io::Duration watchdog_period = std::chrono::milliseconds(200);

// A stream never expires, so the clients whose names we make up share one.
std::string stream_of(const std::string& client) {
    return task::queue_of_client(client.starts_with("warren.") ? "warren" : client, "manifest");
}

amqp::QueueSpec stream_spec(const std::string& name) {
    return task::bounded_stream(name, std::int64_t{128} << 20U, std::int64_t{1} << 20U);
}

}  // namespace

void Manifest::open(const std::string& client, io::Callback done) {
    if (connection_ && !on_ready_) return done();
    on_ready_ = std::move(done);
    if (connection_) return;
    client_ = client;
    stream_ = stream_of(client);
    connection_.emplace(loop_, broker_, amqp::Connection::AtStart::keep_trying,
                        amqp::Connection::Handlers{.on_open = [this] { on_open(); }},
                        amqp::Connection::Logging::silent);
    publisher_.emplace(loop_, *connection_, amqp::Publisher::Destination::foreign);
    publisher_->on_forbidden = [this](const amqp::ChannelError& error) { give_up(error.text); };
    watch();
}

void Manifest::on_open() {
    is_reading_ = has_caught_up_ = false;
    channel_ = connection_->open_channel([this](const amqp::ChannelError& error) {
        error.may_lack_replica() && connection_->has_several_nodes() ? connection_->fail(error)
                                                                     : give_up(error.text);
    });
    const auto ready = [this](const amqp::QueueInfo* stream) {
        exists_ = exists_ || stream != nullptr;
        publisher_->open();
        if (on_ready_) std::exchange(on_ready_, nullptr)();
        if (on_caught_up_) read();
    };
    if (role_ == Role::collector)
        return connection_->find_queue(stream_, ready,
                                       [this](const amqp::ChannelError& error) { give_up(error.text); });
    channel_.declare_queue(stream_spec(stream_), [ready](const amqp::QueueInfo& stream) { ready(&stream); });
}

void Manifest::close() {
    if (!connection_) return;
    watchdog_.cancel();
    connection_->close({});
    if (trouble_.empty() || (role_ == Role::collector && !exists_)) return;
    const bool is_incomplete = has_gaps_ || publisher_->messages() > 0 || !pending_.empty();
    if (role_ == Role::submitter) {
        if (is_incomplete)
            io::warn(fmt::format("cannot list the batch in {}: {}; collect will not notice if tasks are lost",
                                 stream_, trouble_));
        return;
    }
    io::warn(fmt::format("cannot tell whether results are missing, for want of {}: {}{}", stream_, trouble_,
                         is_incomplete ? "; a later collect may take those of this one for lost" : ""));
}

void Manifest::note_submitted(const task::Task& task, io::Callback done) {
    entry_for(task.ticket.run, task.queue, task.id.size(), std::move(done)).submitted.push_back(task.id);
}

void Manifest::note_collected(const std::string& run, const std::string& id, io::Callback done) {
    entry_for(run, {}, id.size(), std::move(done)).collected.push_back(id);
    if (is_reading_) open_tasks_.apply({.run = run, .collected = {id}});
}

void Manifest::start_afresh() {
    // An entry of its own, since it applies before the rest of one.
    flush();
    entry_for({}, {}, 0, [] {}).starts_afresh = true;
}

task::ManifestEntry& Manifest::entry_for(const std::string& run, const std::string& queue, std::size_t bytes,
                                         io::Callback done) {
    if (pending_.empty() || pending_.back().entry.run != run || pending_.back().entry.queue != queue ||
        pending_.back().bytes > largest_entry)
        pending_.push_back(
            {{.client = client_, .run = run, .queue = queue, .time = std::chrono::system_clock::now()}});
    pending_.back().bytes += bytes + 2;
    ++pending_.back().waiters;
    watch();
    waiters_.push_back(std::move(done));
    flush_.schedule();
    return pending_.back().entry;
}

void Manifest::flush() {
    for (const Pending& each : std::exchange(pending_, {})) {
        flushed_ += each.waiters;
        publisher_->publish(task::message_for(stream_, "", task::encode(each.entry)),
                            [this, up_to = flushed_](Published published, const amqp::Outgoing&) {
                                last_progress_ = io::Clock::now();
                                // A collector may have no stream, and then has nothing to keep up to date.
                                if (published == Published::confirmed ||
                                    (published == Published::unroutable && role_ == Role::collector))
                                    return release_waiters(up_to);
                                has_gaps_ = true;
                                give_up("the broker does not take its entries");
                            });
    }
    if (!trouble_.empty()) release_waiters(flushed_);
}

void Manifest::release_waiters(std::uint64_t up_to) {
    while (released_ < up_to) {
        const io::Callback done = std::move(waiters_.front());
        waiters_.pop_front();
        ++released_;
        done();
    }
}

void Manifest::catch_up(io::Callback done) {
    watch();
    on_caught_up_ = std::move(done);
    if (!trouble_.empty()) return loop_.post([this] { give_up(trouble_); });
    if (connection_->is_open() && !on_ready_) read();
}

// A stream's count of messages lags, so we publish a marker and read up to that.
void Manifest::read() {
    connection_->find_queue(
        stream_,
        [this](const amqp::QueueInfo* stream) {
            if (!on_caught_up_) return;
            if (stream == nullptr) return std::exchange(on_caught_up_, nullptr)();
            exists_ = true;
            if (!std::exchange(is_reading_, true)) {
                open_tasks_ = {};
                channel_.consume({.queue = stream_,
                                  .prefetch = manifest_prefetch,
                                  .arguments = {{"x-stream-offset", std::string("first")}},
                                  .on_delivery = [this](const amqp::Delivery& entry) { on_entry(entry); }});
            }
            flush();
            marker_ = io::random_hex(8);
            publisher_->publish(task::message_for(stream_, marker_, {}),
                                [](Published, const amqp::Outgoing&) {});
        },
        [this](const amqp::ChannelError& error) { give_up(error.text); });
}

void Manifest::on_entry(const amqp::Delivery& delivery) {
    last_progress_ = io::Clock::now();
    channel_.ack(delivery.tag);
    const std::optional<task::ManifestEntry> entry = task::decode_manifest_entry(delivery.body);
    if (entry && entry->client == client_) open_tasks_.apply(*entry);
    if (!on_caught_up_ || delivery.properties.correlation_id != marker_) return;
    has_caught_up_ = trouble_.empty();
    std::exchange(on_caught_up_, nullptr)();
}

void Manifest::watch() {
    if (watchdog_.armed()) return;
    last_progress_ = io::Clock::now();
    watchdog_.start(watchdog_period, [this] { check_progress(); });
}

void Manifest::check_progress() {
    if (!on_ready_ && !on_caught_up_ && waiters_.empty()) return;
    // A submitter waits for the alarm to end in any case.
    if (connection_->is_blocked() && role_ == Role::collector) return give_up("the broker blocks publishers");
    if (connection_->is_blocked()) last_progress_ = io::Clock::now();
    if (io::Clock::now() - last_progress_ > manifest_patience) {
        const std::string& why = connection_->why_lost();
        return give_up("no answer within " + io::format_duration(manifest_patience) +
                       (why.empty() ? "" : " (" + why + ")"));
    }
    watchdog_.start(watchdog_period, [this] { check_progress(); });
}

// Entries are still published, but nobody waits for them.
void Manifest::give_up(const std::string& why) {
    if (trouble_.empty()) trouble_ = why;
    has_caught_up_ = false;
    flush_.schedule();
    if (on_ready_) std::exchange(on_ready_, nullptr)();
    if (on_caught_up_) std::exchange(on_caught_up_, nullptr)();
}

}  // namespace warren::submit
