#include "courier/node.h"

#include <fmt/core.h>
#include <poll.h>
#include <unistd.h>

#include "region/notice_answers.h"
#include "warren/algo/region/identity.h"
#include "warren/io/base/bytes.h"

namespace warren::courier {
namespace {

using namespace std::chrono_literals;

constexpr io::Duration leave_timeout = 3s;
constexpr std::size_t max_reason_bytes = 512;

region::CourierSettings with_identity(region::CourierSettings settings, const Keyring& keyring) {
    settings.incarnation = region::Incarnation{io::random_number()};
    settings.key_id = keyring.key_id();
    return settings;
}

bool has_lost_reader() {
    pollfd output{STDOUT_FILENO, 0, 0};
    return poll(&output, 1, 0) == 1 && (output.revents & POLLERR) != 0;
}

}  // namespace

Node::Node(Runtime& runtime, region::CourierSettings settings, const std::string& state_folder)
    : runtime_(runtime),
      keyring_(state_folder, settings.name),
      courier_(with_identity(std::move(settings), keyring_)),
      name_(runtime.loop, runtime.connection, "warren.courier." + courier_.settings().name, 1s,
            "a courier named " + io::quote(courier_.settings().name) +
                " is running already; give another --name"),
      parting_(runtime.loop) {}

int Node::run(Frontend& frontend, const std::optional<io::Address>& grpc) {
    frontend_ = &frontend;
    grpc_ = grpc;
    runtime_.on_signal = [this](int) { status_ ? leave_now() : frontend_->interrupted(); };
    try {
        return runtime_.run([this] {
            entered_ = false;
            name_.acquire([this] { log_ ? enter_region() : announce(); });
            // Our own dead connection may still hold the name; the log tells if another node has it.
            if (name_.was_acquired()) enter_region();
        });
    } catch (const io::Failure& failure) {
        if (!failure.is_of_output()) throw;
        // Nobody can learn of a job now, so it must not wait for our lease to end.
        leave(LeaveMode::give_job_back);
        runtime_.loop.run();
        throw;
    }
}

void Node::join(const Region& region) {
    const auto key_for = [this](const region::Notice& notice) {
        const bool ours = notice.end.key_id == keyring_.key_id();
        return ours ? keyring_.key(log_->region(), notice.id, notice.end.parcel_id) : std::string();
    };
    const auto on_change = [this](region::Offset, const region::Change& change) {
        if (change.kind == region::Change::Kind::repeated && change.courier == settings().name)
            answer_due_ = true;
    };
    log_.emplace(runtime_, region,
                 RegionLog::Owner{.incarnation = settings().incarnation,
                                  .courier = settings().name,
                                  .on_turn = [this] { return take_turn(); },
                                  .on_loaded = [this] { answer_due_ = true; },
                                  .on_change = on_change,
                                  .standing = [this] { return courier_.standing(); },
                                  .key_for = key_for},
                 RegionLog::Stay::lasting);
    if (name_.was_acquired()) enter_region();
}

void Node::poke() {
    if (log_) log_->poke();
}

void Node::finish(region::JobResult result, std::string_view reason) {
    const algo::Health before = courier_.health().health();
    courier_.finish(result, std::string(io::utf8_prefix(reason, max_reason_bytes)));
    if (before == algo::Health::well && courier_.health().health() != before) {
        io::warn(fmt::format(
            "this courier keeps failing ({} orders in a row); it slows down until it delivers one",
            courier_.health().streak()));
    }
    poke();
}

void Node::leave(LeaveMode parting, int status) {
    if (status_) return;
    status_ = status;
    if (!log_ || !name_.was_acquired()) return runtime_.exit(status);
    // The program that reads our jobs and ends our input may have died of this one.
    const bool is_lost = courier_.job() && has_lost_reader();
    if (is_lost) courier_.finish(region::JobResult::lost);
    courier_.leave(is_lost ? LeaveMode::give_job_back : parting);
    poke();
    parting_.start(leave_timeout, [this] { leave_now(); });
}

void Node::leave_now() {
    const auto& job = courier_.job();
    if (!job) return runtime_.exit(*status_);
    io::warn("left without word from the broker; order " + io::quote(region::plain_id(job->open.order.id)) +
             " may still be this courier's, until its lease ends");
    runtime_.exit(io::ExitCode::try_again);
}

bool Node::has_delivered(const std::string& id) const {
    const region::Finished* end = log_ ? log_->state().finished(id) : nullptr;
    return end && end->ending == region::Ending::delivered && end->courier == settings().name;
}

void Node::enter_region() {
    if (!log_ || !runtime_.connection.is_open() || std::exchange(entered_, true)) return;
    log_->open();
}

void Node::announce() {
    io::Object ready = io::event("ready").add("name", settings().name);
    if (log_) ready.add("region", log_->region().name);
    if (grpc_) ready.add("grpc", grpc_->text());
    runtime_.announce(ready);
}

std::optional<Operations> Node::take_turn() {
    const auto is_free = [this] { return frontend_->is_free() && !runtime_.output.congested(); };
    bool arrived = false;
    courier_.set_free(is_free());
    for (const region::Courier::News& news : courier_.observe(log_->state())) {
        arrived |= news.kind == region::Courier::News::Kind::joined;
        handle(news);
    }
    if (arrived) frontend_->joined();
    if (std::exchange(answer_due_, false) && courier_.job()) answer();
    courier_.set_free(is_free());
    return courier_.decide(log_->state(), steady_now(), ParcelId{io::random_number()});
}

void Node::handle(const region::Courier::News& news) {
    using Kind = region::Courier::News::Kind;
    switch (news.kind) {
    case Kind::joined:
        return announce();
    case Kind::started: {
        const auto& [open, parcel_id] = *courier_.job();
        answer_due_ = true;
        return frontend_->started({open.order.id, open.order.from, open.order.to, parcel_text(parcel_id),
                                   open.assignments, open.order.customer.exchange});
    }
    case Kind::delivered:
        runtime_.output.emit(order_event("delivered", news.id));
        return frontend_->ended(news.id, Frontend::End::delivered);
    case Kind::returned:
        runtime_.output.emit(order_event("returned", news.id));
        return frontend_->ended(news.id, Frontend::End::returned);
    case Kind::revoked:
        runtime_.output.emit(order_event("revoked", news.id));
        return frontend_->ended(news.id, Frontend::End::revoked);
    case Kind::gave_up:
        return io::warn("order " + io::quote(region::plain_id(news.id)) +
                        " has failed, since its courier was lost again and again");
    case Kind::superseded:
        throw io::Failure(
            io::ExitCode::try_again,
            "another node took the name " + io::quote(settings().name) + " while this one was away");
    case Kind::left:
        return log_->when_idle([this] { runtime_.exit(*status_); });
    }
}

void Node::answer() {
    const auto& [open, parcel_id] = *log_->state().member(settings().name)->job;
    Answer answer{.kind = open.assignments > 1 ? Answer::Kind::reassigned : Answer::Kind::assigned,
                  .id = region::plain_id(open.order.id),
                  .region = log_->region().key,
                  .courier = settings().name,
                  .parcel = parcel_text(parcel_id),
                  .key = keyring_.key(log_->region(), open.order.id, parcel_id),
                  .addresses = region::addresses_of(open.order),
                  .attempt = open.assignments};
    if (open.order.doubtful)
        answer.warning =
            "the region has forgotten some orders early; if this one was sent before, it goes twice";
    for (const Customer& later : open.later_customers) {
        const bool is_same_client = later.exchange == open.order.customer.exchange;
        if (const auto told =
                is_same_client ? answer : answer_to_stranger(later, open.order.id, log_->region()))
            runtime_.answer_publisher.send(later, *told, [] {});
    }
    runtime_.answer_publisher.send(open.order.customer, answer, [this, parcel_id = parcel_id] {
        courier_.answered(parcel_id);
        poke();
    });
}

}  // namespace warren::courier
