#include "delivery/holding_queue_removal.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <list>

#include "delivery/task_copy.h"
#include "warren/io/base/text.h"
#include "warren/task/queues.h"

namespace warren::worker {
namespace {

using namespace std::chrono_literals;

/// It outlasts the election of a leader, and the broker's patience with a silent connection.
constexpr io::Duration removal_timeout = 45s;

}  // namespace

amqp::QueueSpec HoldingQueueContents::spec() const {
    // Only a quorum queue waits for a confirm when it dead-letters.
    return {.name = name,
            .type = amqp::QueueType::quorum,
            .arguments = {{"x-dead-letter-exchange", std::string()},
                          {"x-dead-letter-routing-key", work_queue},
                          {"x-dead-letter-strategy", std::string("at-least-once")},
                          {"x-overflow", std::string("reject-publish")},
                          {"x-message-ttl", lease_ms},
                          {"x-expires", expiry_ms}}};
}

void await_empty(amqp::Channel channel, const std::string& queue,
                 const std::function<void(OtherConsumers)>& done) {
    channel.inspect_queue(queue, [=](const amqp::QueueInfo& found) {
        task::count_waiting(channel, {queue}, [=](std::size_t waiting) {
            if (waiting > 0) return await_empty(channel, queue, done);
            // Without a leader it says 0.
            done(found.consumers == 1 ? OtherConsumers::none : OtherConsumers::some);
        });
    });
}

HoldingQueueRemoval::HoldingQueueRemoval(io::Loop& loop, const amqp::BrokerOptions& broker,
                                         HoldingQueueContents contents, io::Callback on_end)
    : contents_(std::move(contents)),
      on_end_(std::move(on_end)),
      pause_(loop),
      deadline_(loop),
      connection_(loop, broker, amqp::Connection::AtStart::keep_trying,
                  {.on_open = [this] { on_open(); }, .on_lost = [this] { pause_.cancel(); }},
                  amqp::Connection::Logging::silent) {
    deadline_.start(removal_timeout, [this] { end(); });
}

void HoldingQueueRemoval::on_open() {
    copies_.clear();
    channel_ = connection_.open_channel([this](const amqp::ChannelError&) { end(); });
    // This closes the channel if the name is another worker's.
    channel_.declare_queue(contents_.spec());
    channel_.consume(
        {.queue = contents_.name,
         .prefetch = UINT16_MAX,
         .on_delivery =
             [this](amqp::Delivery& copy) { copies_.emplace(CopyMark::on(copy).job, std::move(copy)); },
         .on_started = [this] { await_copies(); },
         .on_cancelled = [this] { end(); }});
}

void HoldingQueueRemoval::await_copies() {
    await_empty(channel_, contents_.name, [this](OtherConsumers others) { give_back(others); });
}

void HoldingQueueRemoval::give_back(OtherConsumers others) {
    if (copies_.empty() && contents_.jobs.empty())
        return pause_.start(settling_time,
                            [this] { channel_.delete_queue(contents_.name, [this] { end(); }); });
    if (copies_.empty() && others == OtherConsumers::some)
        return pause_.start(20ms, [this] { await_copies(); });
    // What we have not found, the broker may still be moving.
    if (copies_.empty()) return end();
    const auto& [job, latest] = *copies_.rbegin();
    const auto done = [this, others, job = job] {
        const auto [first, last] = copies_.equal_range(job);
        for (auto copy = first; copy != last; ++copy) channel_.ack(copy->second.tag);
        copies_.erase(job);
        std::erase(contents_.jobs, job);
        pause_.start({}, [this, others] { give_back(others); });
    };
    if (std::find(contents_.jobs.begin(), contents_.jobs.end(), job) == contents_.jobs.end()) return done();
    const amqp::Outgoing copy = copy_of(latest, contents_.work_queue, attempts_behind(latest));
    channel_.publish(copy.route, copy.properties, copy.body,
                     amqp::confirm_or_restart(connection_, "it refused a task", done));
}

void HoldingQueueRemoval::end() {
    pause_.cancel();
    deadline_.cancel();
    // By a timer, since a connection must not be destroyed inside one of its callbacks.
    connection_.close([this] { deadline_.start({}, on_end_); });
}

// Three fields for each queue, each ended by a NUL, which no name has.
std::string note_of(const std::vector<HoldingQueueContents>& queues) {
    std::string note;
    for (const HoldingQueueContents& queue : queues) {
        note += queue.name + '\0' + queue.work_queue + '\0' +
                fmt::format("{} {}", queue.lease_ms, queue.expiry_ms);
        for (const JobId job : queue.jobs) note += fmt::format(" {}", static_cast<std::int64_t>(job));
        note += '\0';
    }
    return note;
}

void remove_noted_queues(const amqp::BrokerOptions& broker, const std::string& note) {
    // cron waits until nothing holds our standard error.
    dup2(STDOUT_FILENO, STDERR_FILENO);
    io::Loop loop;
    std::list<HoldingQueueRemoval> removals;
    std::size_t ended = 0;
    const std::vector<std::string_view> fields = io::split(note, '\0');
    for (std::size_t at = 0; at + 2 < fields.size(); at += 3) {
        const std::vector<std::string_view> numbers = io::split(fields[at + 2], ' ');
        const auto number = [&](std::size_t index) {
            return io::parse_integer(numbers.at(index), 0, INT64_MAX);
        };
        HoldingQueueContents contents{std::string(fields[at]), std::string(fields[at + 1]), number(0),
                                      number(1)};
        for (std::size_t index = 2; index < numbers.size(); ++index)
            contents.jobs.push_back(JobId{number(index)});
        removals.emplace_back(loop, broker, std::move(contents), [&] {
            if (++ended == removals.size()) loop.stop();
        });
    }
    loop.run();
}

}  // namespace warren::worker
