#include "region/region_log.h"

#include "region/log_codec.h"

namespace warren::courier {
namespace {

using namespace std::chrono_literals;

/// It must hold two checkpoints of a full region and all that may be written between them, even
/// while a third arrives late: about 4 * Limits::capacity + MaintenanceSettings::most_overdue + a segment.
constexpr std::int64_t retention_bytes = std::int64_t{32} << 20U;
/// Larger than any entry but a checkpoint, as region::Replica demands.
constexpr std::int64_t segment_bytes = std::int64_t{1} << 20U;
constexpr std::uint16_t stream_prefetch = 1024;
constexpr io::Duration tick_period = 100ms;
constexpr io::Duration reopen_delay = 250ms;
/// An entry that has not come back by then is taken for lost.
constexpr io::Duration silence_limit = 10s;
constexpr int most_broken_reads = 3;
/// With fewer couriers or waiting orders, bundles would be too small to pay for the detour.
constexpr std::size_t relay_threshold = 6;
constexpr io::Duration relay_timeout = 250ms;
constexpr io::Duration relay_pause = 2s;

}  // namespace

region::Time steady_now() {
    return io::Clock::now().time_since_epoch();
}

RegionLog::RegionLog(Runtime& runtime, Region region, Owner owner)
    : runtime_(runtime),
      region_(std::move(region)),
      owner_(std::move(owner)),
      replica_(owner_.incarnation, {}, owner_.from, decode_snapshot,
               [this](region::Offset offset, const region::Change& change) {
                   if (owner_.on_change) owner_.on_change(offset, change);
               }),
      turn_(runtime.loop, [this] { take_turn(); }),
      tick_(runtime.loop),
      reopen_(runtime.loop, reopen_delay, reopen_delay) {}

RegionLog::~RegionLog() {
    channel_.close();
    relay_.close();
}

void RegionLog::open() {
    reopen_.cancel();
    if (!runtime_.connection.is_open()) return;
    if (!owner_.courier.empty() && !relay_.is_open())
        relay_.open(runtime_.connection, region_, [this] { poke(); });
    maintenance_.reset();
    bundling_ = false;
    const region::Entry marker = replica_.restart();
    open_channel();
    channel_.declare_queue({.name = region_.stream(),
                            .type = amqp::QueueType::stream,
                            .arguments = {{"x-max-length-bytes", retention_bytes},
                                          {"x-stream-max-segment-size-bytes", segment_bytes}}});
    read_from(std::string(owner_.from == region::Replica::From::oldest ? "first" : "last"));
    write(marker);
    tick();
}

void RegionLog::when_idle(io::Callback callback) {
    on_idle_ = std::move(callback);
    maintenance_.hurry();
    poke();
}

void RegionLog::open_channel() {
    unacknowledged_.clear();
    channel_.close();
    channel_ = runtime_.connection.open_channel([this](const amqp::ChannelError& error) {
        if (error.code == amqp::ChannelError::Code::access_refused) return runtime_.connection.fail(error);
        if (error.is_mismatch()) {
            return give_up("a queue of another kind has its name (" + error.text + "); delete that queue");
        }
        reopen_.schedule([this] { open(); });
    });
}

void RegionLog::read_from(const amqp::Field& position) {
    channel_.consume({.queue = region_.stream(),
                      .prefetch = stream_prefetch,
                      .arguments = {{"x-stream-offset", position}},
                      .on_delivery = [this](amqp::Delivery& delivery) { receive(delivery); },
                      .on_cancelled = [this] { open(); }});
}

void RegionLog::receive(const amqp::Delivery& delivery) {
    unacknowledged_.push_back(delivery.tag);
    if (unacknowledged_.size() >= stream_prefetch / 4) acknowledge();
    const auto offset = amqp::field<std::int64_t>(delivery.properties.headers, "x-stream-offset");
    if (!offset) return give_up("it is not a stream; delete that queue");

    for (region::Entry& entry : decode_entries(delivery.body)) {
        if (!fold(static_cast<region::Offset>(*offset), std::move(entry))) break;
    }
}

bool RegionLog::fold(region::Offset offset, region::Entry entry) {
    using Step = region::Replica::Step;
    if (entry.writer == owner_.incarnation && entry.sequence == 0) bundling_ = false;
    const bool was_loaded = replica_.loaded();
    const bool was_writing = !replica_.may_write();
    const Step step = replica_.receive(offset, std::move(entry));
    if (!was_loaded) progress_ = steady_now();
    switch (step) {
    case Step::loading:
        return true;
    case Step::rewind:
        open_channel();
        read_from(static_cast<std::int64_t>(replica_.rewind_to()));
        return false;
    case Step::broken:
        // Retention may just have overtaken a slow search.
        if (++broken_reads_ < most_broken_reads) break;
        give_up(
            "it has lost its checkpoints, as under a policy that shortens its retention; "
            "delete the stream, and send the open orders again");
        return false;
    case Step::gap:
        break;
    case Step::folded:
        broken_reads_ = 0;
        if (was_writing && replica_.may_write()) maintenance_.returned(written_, steady_now());
        if (!was_loaded && owner_.on_loaded) owner_.on_loaded();
        poke();
        return true;
    }
    open();
    return false;
}

/// To a stream this only gives credit, and it costs the broker as much as a delivery: so do it seldom.
void RegionLog::acknowledge() {
    for (const amqp::DeliveryTag tag : unacknowledged_) channel_.ack(tag);
    unacknowledged_.clear();
}

void RegionLog::give_up(const std::string& why) {
    channel_.close();
    const std::string message = "cannot use " + io::quote(region_.stream()) + ": " + why;
    if (!owner_.on_unusable) throw io::Failure(io::ExitCode::unreachable, message);
    owner_.on_unusable(message);
}

void RegionLog::tick() {
    tick_.start(tick_period, [this] {
        if (runtime_.connection.is_blocked()) progress_ = steady_now();
        if (channel_.is_open() && !replica_.may_write() && steady_now() - progress_ > silence_limit)
            return open();
        if (relayed_ && !replica_.may_write() && steady_now() - written_ > relay_timeout) {
            relayed_ = false;
            shun_relay_until_ = steady_now() + relay_pause;
            replica_.abandon();
            maintenance_.reset();
        }
        acknowledge();
        tick();
        take_turn();
    });
}

void RegionLog::take_turn() {
    write_bundle();
    if (!channel_.is_open() || !replica_.may_write()) return;
    if (region::Maintenance::owes_checkpoint(replica_)) {
        region::Entry entry = replica_.stamp({});
        entry.checkpoint = replica_.position();
        entry.checkpoint->image = encode_snapshot(state().now());
        return write(entry);
    }
    const region::Time now = steady_now();
    for (const std::uint64_t serial : maintenance_.due_notices(replica_, now)) send_notice(serial);

    std::optional<Operations> wanted = owner_.on_turn();
    maintenance_.contribute(replica_, now, wanted);
    if (wanted) {
        region::Entry entry = replica_.stamp(std::move(*wanted));
        entry.courier = owner_.courier;
        write(entry);
    } else if (on_idle_ && maintenance_.idle()) {
        std::exchange(on_idle_, {})();
    }
}

void RegionLog::write(const region::Entry& entry) {
    progress_ = written_ = steady_now();
    relayed_ = !entry.courier.empty() && is_worth_relaying();
    if (relayed_) return relay_.send(encode_entry(entry));
    channel_.publish({"", region_.stream()}, {.persistence = amqp::Persistence::persistent},
                     encode_entry(entry));
}

bool RegionLog::is_worth_relaying() const {
    const region::Snapshot& now = state().now();
    return relay_.is_open() && steady_now() >= shun_relay_until_ &&
           std::min(now.members.size(), now.pending.size()) >= relay_threshold;
}

/// One at a time, so that the next one fills meanwhile.
void RegionLog::write_bundle() {
    if (bundling_ || !replica_.loaded()) return;
    const std::vector<std::string> entries = relay_.take();
    if (entries.empty()) return;
    bundling_ = true;
    channel_.publish({"", region_.stream()}, {.persistence = amqp::Persistence::persistent},
                     encode_bundle(owner_.incarnation, entries));
}

void RegionLog::send_notice(std::uint64_t serial) {
    const region::Notice& notice = state().now().notices.at(serial);
    const region::Ending ending = notice.end.ending;
    Answer news{
        .kind = Answer::Kind::cancelled, .id = notice.id, .region = region_.key, .reason = notice.reason};
    if (ending != region::Ending::cancelled) {
        news.kind = ending == region::Ending::delivered ? Answer::Kind::delivered : Answer::Kind::failed;
        news.courier = notice.end.courier;
        news.parcel = parcel_text(notice.end.parcel_id);
    }
    std::vector<Answer> answers;
    if (notice.repeat && ending == region::Ending::delivered) {
        Answer& again = answers.emplace_back(news);
        again.kind = Answer::Kind::assigned;
        const bool entitled = notice.end.exchange_digest == region::digest(notice.customer.exchange);
        if (entitled && owner_.key_for) again.key = owner_.key_for(notice);
    }
    if (answers.empty() || notice.customer.wants_delivery) answers.push_back(news);

    const auto unsent = std::make_shared<std::size_t>(answers.size());
    for (const Answer& answer : answers) {
        runtime_.answer_publisher.send(notice.customer, answer,
                                       [weak = std::weak_ptr(self_), unsent, serial] {
                                           const auto self = weak.lock();
                                           if (!self || --*unsent > 0) return;
                                           (*self)->maintenance_.sent(serial, steady_now());
                                           if ((*self)->on_idle_) (*self)->poke();
                                       });
    }
}

}  // namespace warren::courier
