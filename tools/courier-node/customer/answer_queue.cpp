#include "customer/answer_queue.h"

#include <fmt/core.h>
#include <unistd.h>

#include "warren/algo/region/identity.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/environment.h"

namespace warren::courier {
namespace {

constexpr std::uint16_t answer_queue_prefetch = 512;
/// How long the queue of a run that was cut off or killed waits for it.
constexpr std::chrono::milliseconds orphan_life = std::chrono::hours(1);
constexpr std::chrono::seconds answer_queue_timeout{2};

std::optional<Answer> parse_answer(const std::string& body) {
    try {
        Answer answer = Answer::from_wire(body);
        // A courier of the first release passes on the id as the log has it.
        if (!answer.addresses.known()) answer.id = algo::region::plain_id(answer.id);
        return answer;
    } catch (const io::BadValue& bad) {
        io::warn(fmt::format("dropped a message that is no answer: {}", bad.what()));
        return std::nullopt;
    }
}

}  // namespace

AnswerQueue::AnswerQueue(Runtime& runtime, const std::string& client, io::Output& output)
    : runtime_(runtime),
      output_(output),
      client_(client),
      collector_(runtime.loop, runtime.connection, "warren.collector." + client, {},
                 "another process reads the answers of client " + io::quote(client) +
                     "; wait for it, or use another name"),
      timer_(runtime.loop) {
    queue_.type = runtime.broker.queue_type;
    queue_.name = address_.exchange = exchange_of(client);
    if (!client.empty()) return;
    address_.routing_key = io::random_hex(8);
    queue_.name = address_.exchange + "." + address_.routing_key;
    queue_.arguments.emplace("x-expires", std::int64_t{orphan_life.count()});
}

std::string AnswerQueue::exchange_of(const std::string& client) {
    if (!client.empty()) return "warren.client." + client;
    return fmt::format("warren.customer.{}.{}", io::host_name(), getuid());
}

void AnswerQueue::open(const Reader& reader, const amqp::Channel::OnQueue& done) {
    if (closing_) return;
    runtime_.connection.ensure_queue(queue_, [this, reader, done](const amqp::QueueInfo& queue) {
        if (!reader) return done(queue);
        const auto start = [=, this] { consume(reader, [done, queue] { done(queue); }); };
        client_.empty() ? start() : collector_.acquire(start);
    });
}

void AnswerQueue::consume(const Reader& reader, io::Callback started) {
    channel_ = runtime_.connection.open_channel();
    channel_.consume({.queue = queue_.name,
                      .prefetch = answer_queue_prefetch,
                      .on_delivery =
                          [this, reader](const amqp::Delivery& delivery) {
                              if (closing_) return;

                              const std::optional<Answer> answer = parse_answer(delivery.body);
                              reader(answer ? &*answer : nullptr, delivery.exchange);
                              output_.when_synced(amqp::PendingAck{channel_, delivery.tag});
                          },
                      .on_started = std::move(started)});
}

void AnswerQueue::listen_to(const std::string& exchange, const io::Callback& done) {
    const bool shared = exchange == address_.exchange && client_.empty();
    const auto bind = [this, exchange, shared, done](amqp::Channel channel) {
        if (shared) channel.bind(queue_.name, exchange, address_.routing_key);
        // Couriers of other makes answer with an empty key.
        channel.bind(queue_.name, exchange, "", [channel, done]() mutable {
            channel.close();
            done();
        });
    };
    // A declaration would fail on an exchange that its owner made with other settings.
    bind(runtime_.connection.open_channel([=, this](const amqp::ChannelError& error) {
        if (!error.is_missing_exchange()) return runtime_.connection.fail(error);
        amqp::Channel channel = runtime_.connection.open_channel([=, this](const amqp::ChannelError& again) {
            // It went with the last queue of another run, between our two calls.
            again.is_missing_exchange() ? listen_to(exchange, done) : runtime_.connection.fail(again);
        });
        using Type = amqp::ExchangeSpec::Type;
        channel.declare_exchange({.name = exchange,
                                  .type = shared ? Type::direct : Type::fanout,
                                  .life = amqp::ExchangeSpec::Life::auto_delete});
        bind(channel);
    }));
}

void AnswerQueue::close(int status) {
    const bool again = std::exchange(closing_, true);
    if (io::told_to_leave()) {
        timer_.start(again ? io::Duration::zero() : answer_queue_timeout,
                     [this, status] { runtime_.exit(status); });
    }
    // Posted, to come after the acknowledgement of an answer whose reader has called us.
    if (!again)
        runtime_.loop.post([this, status] { output_.when_synced([this, status] { abandon(status); }); });
}

void AnswerQueue::abandon(int status) {
    closing_ = true;
    const auto exit = [this, status] { runtime_.exit(status); };
    if (!client_.empty() || !runtime_.connection.is_open()) return exit();
    channel_.close();
    timer_.start(answer_queue_timeout, exit);
    runtime_.connection.open_channel().delete_queue(queue_.name, exit);
}

}  // namespace warren::courier
