#include "reply_queues.h"

#include <fmt/core.h>

#include <utility>

namespace warren::submit {
namespace {

// Asked for a classic queue on a dead node, RabbitMQ 4.2 is silent for a minute.
constexpr io::Duration claim_timeout = std::chrono::seconds(3);
// Someone who collects under such a name a day later should not find it lent to another batch.
constexpr std::uint64_t detached_names = 4096;

std::string name_from_pool(Client::Life life, unsigned collisions) {
    if (life == Client::Life::detached)
        return task::pooled_name("warren.detached.", detached_names, collisions);
    return task::pooled_name(life == Client::Life::journalled ? "warren.journal." : "warren.run.", 1,
                             collisions);
}

task::Result result_in(amqp::Delivery& delivery) {
    if (std::optional<task::Result> result = task::decode_result(delivery.body)) {
        std::string().swap(delivery.body);
        return std::move(*result);
    }
    return {.verdict = task::Verdict::proto_error,
            .reason = "the worker's answer is not a result (a RabbitResult)",
            .data = std::move(delivery.body),
            .id = io::repair_utf8(delivery.properties.correlation_id)};
}

task::Result complaint_in(amqp::Delivery& delivery) {
    if (const auto id = task::id_with_requirements(delivery.properties.correlation_id)) {
        return {.verdict = task::Verdict::error,
                .reason =
                    "its worker is too old for --any-command, files, slots, expiry and retries of its own, "
                    "or is another program; upgrade it",
                .log = std::move(delivery.body),
                .id = io::repair_utf8(*id)};
    }
    return {.verdict = task::Verdict::error,
            .reason = std::move(delivery.body),
            .id = io::repair_utf8(delivery.properties.correlation_id)};
}

}  // namespace

void Client::add_flag(io::Flags& flags, std::string& name, std::string_view help) {
    flags.add("--client NAME", help, [&name](const std::string& value) {
        amqp::check_name("client name", value, task::max_queue_name);
        name = value;
    });
}

std::chrono::milliseconds ReplyQueues::life() const {
    const bool is_brief = client_.life == Client::Life::one_run || client_.life == Client::Life::detached;
    return std::chrono::days(is_brief ? 1 : 30);
}

amqp::QueueSpec ReplyQueues::durable(std::string name) const {
    amqp::QueueSpec spec{.name = std::move(name), .type = type_};
    if (client_.life != Client::Life::named) spec.arguments["x-expires"] = life().count();
    return spec;
}

amqp::QueueSpec ReplyQueues::notice_queue() {
    may_have_notice_queue_ = true;
    return {.name = task::notice_queue_beside(client_.queue("result")),
            .type = amqp::QueueType::classic,
            .arguments = {{"x-expires", task::expiry_stamped_by(client_.borrower, life())}}};
}

void ReplyQueues::claim(const io::Callback& done) {
    claim_timeout_.cancel();
    if (!client_.is_pooled() || is_claimed_) return done();
    if (client_.name.empty() || collisions_ > 0) return try_name(done);
    // The name is from a journal.
    amqp::Channel channel = connection_.open_channel([done](const amqp::ChannelError& error) {
        if (!error.is_mismatch()) return done();
        throw io::Failure(
            io::ExitCode::bad_input,
            "cannot resume the batch: its queues have expired, and are another's now; remove the journal");
    });
    channel.declare_queue(notice_queue(), [this, channel, done](const amqp::QueueInfo&) mutable {
        channel.close();
        is_claimed_ = true;
        done();
    });
}

void ReplyQueues::try_name(const io::Callback& done) {
    client_.name = name_from_pool(client_.life, collisions_++);
    amqp::Channel channel = connection_.open_channel([this, done](const amqp::ChannelError& error) {
        claim_timeout_.cancel();
        error.is_mismatch() || error.is_node_down() ? try_name(done) : connection_.fail(error);
    });
    claim_timeout_.start(claim_timeout, [this, channel, done]() mutable {
        channel.close();
        if (connection_.is_open()) try_name(done);
    });
    channel.declare_queue(notice_queue(), [this, channel, done](const amqp::QueueInfo&) mutable {
        claim_timeout_.cancel();
        channel.close();
        // A policy with `expires` can remove the claim of a run that still reads.
        connection_.ensure_queue(durable(client_.queue("result")),
                                 [this, done](const amqp::QueueInfo& results) {
                                     is_claimed_ = results.consumers == 0;
                                     is_claimed_ ? done() : try_name(done);
                                 });
    });
}

void ReplyQueues::lock(const io::Callback& done) {
    // Nobody else reads under a name that is this run's own.
    if (client_.life == Client::Life::one_run) return done();
    if (!reader_) {
        reader_.emplace(
            loop_, connection_, "warren.reader." + client_.name, std::chrono::seconds(1),
            fmt::format(
                "another process is reading the results of client {}; wait for it, or use another --client",
                io::quote(client_.name)));
    }
    reader_->acquire(done);
}

void ReplyQueues::declare(io::Callback done) {
    const auto missing = std::make_shared<int>(2);
    const auto declared = [missing, done = std::move(done)](const amqp::QueueInfo&) {
        if (--*missing == 0) done();
    };
    for (const char* kind : {"result", "error"})
        connection_.ensure_queue(durable(client_.queue(kind)), declared);
}

// In the other order than `declare_for_collect`, which another process may be in the middle of.
void ReplyQueues::survey(const std::function<void(Survey)>& done) {
    connection_.find_queue(client_.queue("result"), [this, done](const amqp::QueueInfo* results) {
        if (results == nullptr) return done(Survey::no_queues);
        connection_.find_queue(client_.kept_queue(), [done](const amqp::QueueInfo* kept) {
            done(kept != nullptr ? Survey::as_we_left_them : Survey::collected_unrecorded);
        });
    });
}

void ReplyQueues::declare_for_collect(const io::Callback& done) {
    connection_.ensure_queue(
        durable(client_.kept_queue()),
        [this, done](const amqp::QueueInfo&) {
            has_made_kept_queue_ = true;
            declare(done);
        },
        [this, done](const amqp::ChannelError&) { declare(done); });
}

void ReplyQueues::read(Reading reading, const io::Callback& done) {
    reading_ = std::move(reading);
    channel_ = connection_.open_channel();
    queues_.clear();
    has_kept_queue_ = false;
    awaiting_kept_queue_.clear();
    consume(client_.queue("result"), result_in);
    consume(client_.queue("error"), complaint_in);
    if (reading_.on_status) return read_statuses(done);
    done();
}

void ReplyQueues::read_kept() {
    consume(client_.kept_queue(), result_in);
}

// Asking for a missing queue would put an error into the broker's log each time.
void ReplyQueues::with_kept_queue(io::Callback action) {
    if (has_kept_queue_) return action();
    awaiting_kept_queue_.push_back(std::move(action));
    if (awaiting_kept_queue_.size() > 1) return;
    const auto go_on = [this](const auto&) {
        for (const io::Callback& waiting : std::exchange(awaiting_kept_queue_, {})) waiting();
    };
    connection_.ensure_queue(
        durable(client_.kept_queue()),
        [this, go_on](const amqp::QueueInfo& kept) {
            has_kept_queue_ = has_made_kept_queue_ = true;
            go_on(kept);
        },
        go_on);
}

void ReplyQueues::consume(const std::string& queue, task::Result (*decode)(amqp::Delivery&)) {
    queues_.push_back(queue);
    channel_.consume(
        {.queue = queue,
         .prefetch = reading_.prefetch,
         .on_delivery = [this, decode](amqp::Delivery& delivery) {
             reading_.on_result({decode(delivery), delivery.redelivered, {channel_, delivery.tag}});
         }});
}

void ReplyQueues::read_statuses(const io::Callback& done) {
    amqp::QueueSpec spec{.name = client_.queue("status"), .life = amqp::QueueSpec::Life::auto_delete};
    if (!connection_.allows_transient_queues()) spec.life = amqp::QueueSpec::Life::exclusive;
    connection_.ensure_queue(spec, [this, done](const amqp::QueueInfo& queue) {
        channel_.consume({.queue = queue.name,
                          .acks = amqp::Consumer::Acks::none,
                          .on_delivery =
                              [this](const amqp::Delivery& delivery) {
                                  if (const auto status = task::decode_status(delivery.body))
                                      reading_.on_status(*status);
                              },
                          .on_started = done});
    });
}

void ReplyQueues::keep(task::Result result, const std::function<void(amqp::Confirm)>& done) {
    with_kept_queue(
        [this, copy = task::message_for(client_.kept_queue(), "", task::encode(std::move(result))), done] {
            if (!has_kept_queue_) return done(amqp::Confirm::unroutable);
            channel_.publish(copy.route, copy.properties, copy.body, done);
        });
}

void ReplyQueues::sweep_kept(std::function<Verdict(task::Result)> judge, io::Callback done) {
    with_kept_queue([this, judge = std::move(judge), done = std::move(done)] {
        if (!has_kept_queue_) return done();
        const amqp::Channel channel = connection_.open_channel();
        task::browse(
            channel, client_.kept_queue(),
            [channel, judge](amqp::Delivery& delivery) {
                if (judge(result_in(delivery)) == Verdict::remove) amqp::Channel(channel).ack(delivery.tag);
            },
            [channel = channel, done]() mutable {
                channel.flush_acks();
                channel.close();
                done();
            });
    });
}

void ReplyQueues::look(std::function<void(std::size_t)> answer) {
    std::vector<std::string> queues = queues_;
    if (reading_.on_status) queues.push_back(client_.queue("status"));
    task::count_waiting(channel_, queues, std::move(answer));
}

void ReplyQueues::remove(LateResults late) {
    if (client_.is_pooled() && !is_claimed_) return;
    amqp::Channel channel = channel_.is_open() ? channel_ : connection_.open_channel();
    if (!client_.is_pooled() || late == LateResults::possible) {
        for (const char* kind : {"result", "error"}) channel.delete_queue(client_.queue(kind));
        if (has_made_kept_queue_) channel.delete_queue(client_.kept_queue());
    }
    if (may_have_notice_queue_ && (!client_.is_pooled() || late == LateResults::impossible)) {
        channel.flush_acks();
        // Its node may be down.
        connection_.open_channel([](const amqp::ChannelError&) {}).delete_queue(notice_queue().name);
    }
}

void ReplyQueues::remove_kept() {
    channel_.delete_queue(client_.kept_queue());
}

}  // namespace warren::submit
