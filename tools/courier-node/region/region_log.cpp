#include "region/region_log.h"

#include "region/log_codec.h"
#include "region/notice_answers.h"
#include "warren/algo/region/choice.h"

namespace warren::courier {
namespace {

using namespace std::chrono_literals;

/// It must hold two checkpoints of a full region and all that may be written between them, even
/// while a third arrives late: about 4 * Limits::capacity + MaintenanceSettings::most_overdue + a segment.
constexpr std::int64_t retention_bytes = std::int64_t{32} << 20U;
constexpr std::uint16_t stream_prefetch = 1024;
constexpr io::Duration tick_period = 100ms;
/// An entry that has not come back by then is taken for lost.
constexpr io::Duration silence_limit = 10s;
constexpr int most_broken_reads = 3;
/// With fewer couriers or waiting orders, bundles would be too small to pay for the detour.
constexpr std::size_t relay_threshold = 6;
constexpr io::Duration relay_timeout = 250ms;
constexpr io::Duration relay_pause = 2s;
/// How long a bundle waits for an entry of each courier.
constexpr io::Duration longest_filling = 5ms;

}  // namespace

region::Time steady_now() {
    return io::Clock::now().time_since_epoch();
}

RegionLog::RegionLog(Runtime& runtime, Region region, Owner owner, Stay stay)
    : runtime_(runtime),
      region_(std::move(region)),
      owner_(std::move(owner)),
      replica_(owner_.incarnation, {}, owner_.from, decode_snapshot,
               [this](region::Offset offset, const region::Change& change) {
                   if (owner_.on_change) owner_.on_change(offset, change);
               }),
      stream_(
          runtime, region_.stream(), retention_bytes,
          {.on_retry = [this] { open(); },
           .on_message = [this](region::Offset offset, const std::string& body) { receive(offset, body); },
           .on_unusable =
               [this](const std::string& why) {
                   if (!owner_.on_unusable) throw io::Failure(io::ExitCode::unreachable, why);
                   owner_.on_unusable(why);
               }}),
      turn_(runtime.loop, [this] { take_turn(); }),
      tick_(runtime.loop),
      filling_(runtime.loop) {
    if (stay == Stay::lasting) archive_.emplace(runtime, region_, owner_.incarnation);
}

RegionLog::~RegionLog() {
    relay_.close();
}

void RegionLog::open() {
    if (!runtime_.connection.is_open()) return;
    if (!owner_.courier.empty() && !relay_.is_open())
        relay_.open(runtime_.connection, region_, [this] { poke(); });
    maintenance_.reset();
    bundling_ = false;
    filling_.cancel();
    const region::Entry marker = replica_.restart();
    stream_.open();
    stream_.read_from(std::string(owner_.from == region::Replica::From::oldest ? "first" : "last"),
                      stream_prefetch);
    write(marker);
    tick();
}

void RegionLog::when_idle(io::Callback callback) {
    on_idle_ = std::move(callback);
    maintenance_.hurry();
    poke();
}

void RegionLog::receive(region::Offset offset, const std::string& body) {
    for (region::Entry& entry : decode_entries(body)) {
        if (!fold(offset, std::move(entry))) break;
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
        stream_.open();
        stream_.read_from(static_cast<std::int64_t>(replica_.rewind_to()), stream_prefetch);
        return false;
    case Step::broken:
        // Retention may just have overtaken a slow search.
        if (++broken_reads_ < most_broken_reads) break;
        stream_.give_up(
            "it has lost its checkpoints, as under a policy that shortens its retention; "
            "delete the stream, and send the open orders again");
        return false;
    case Step::gap:
        break;
    case Step::folded:
        broken_reads_ = 0;
        if (was_writing && replica_.may_write()) maintenance_.returned(written_, steady_now());
        if (!was_loaded) stream_.end_trouble();
        if (!was_loaded && owner_.on_loaded) owner_.on_loaded();
        poke();
        return true;
    }
    open();
    return false;
}

void RegionLog::tick() {
    tick_.start(tick_period, [this] {
        if (runtime_.connection.is_blocked()) progress_ = steady_now();
        if (stream_.is_open() && !replica_.may_write() && steady_now() - progress_ > silence_limit) {
            stream_.name_trouble("what is written to it does not come back (are most of its nodes down?)");
            return open();
        }
        if (relayed_ && !replica_.may_write() && steady_now() - written_ > relay_timeout) {
            relayed_ = false;
            shun_relay_until_ = steady_now() + relay_pause;
            replica_.abandon();
            maintenance_.reset();
        }
        stream_.acknowledge();
        tick();
        take_turn();
    });
}

void RegionLog::take_turn() {
    write_bundle();
    if (!stream_.is_open() || !replica_.may_write()) return;
    if (region::Maintenance::owes_checkpoint(replica_)) {
        region::Entry entry = replica_.stamp({});
        entry.checkpoint = replica_.position();
        entry.checkpoint->image = encode_snapshot(state().now());
        return write(std::move(entry));
    }
    const region::Time now = steady_now();
    for (const std::uint64_t serial : maintenance_.due_notices(replica_, now)) send_notice(serial);

    std::optional<Operations> wanted = owner_.on_turn();
    if (const auto archived = archive_ ? archive_->advance(state()) : std::nullopt) {
        if (!wanted) wanted.emplace();
        wanted->emplace_back(*archived);
    }
    maintenance_.contribute(replica_, now, wanted);
    if (wanted) {
        region::Entry entry = replica_.stamp(std::move(*wanted));
        entry.courier = owner_.courier;
        if (owner_.standing) entry.standing = owner_.standing();
        write(std::move(entry));
    } else if (on_idle_ && maintenance_.idle()) {
        std::exchange(on_idle_, {})();
    }
}

void RegionLog::write(region::Entry entry) {
    progress_ = written_ = steady_now();
    const bool may_relay = !entry.courier.empty() && is_worth_relaying();
    std::vector<std::string> encoded;
    for (const region::Entry& part : region::with_skips(std::move(entry)))
        encoded.push_back(encode_entry(part));
    relayed_ = may_relay && encoded.size() == 1;
    if (relayed_) return relay_.send(encoded.front());
    stream_.append(encoded.size() == 1 ? encoded.front() : encode_bundle(owner_.incarnation, encoded));
}

bool RegionLog::is_worth_relaying() const {
    const region::Snapshot& now = state().now();
    return relay_.is_open() && steady_now() >= shun_relay_until_ &&
           std::min(now.members.size(), now.pending.size()) >= relay_threshold;
}

/// One at a time, so that the next one fills meanwhile.
void RegionLog::write_bundle() {
    if (bundling_ || !replica_.loaded()) return;
    const std::size_t waiting = relay_.waiting();
    if (waiting == 0) return;
    if (waiting >= state().now().members.size()) return append_bundle();
    if (!filling_.armed()) filling_.start(longest_filling, [this] { append_bundle(); });
}

void RegionLog::append_bundle() {
    filling_.cancel();
    bundling_ = true;
    stream_.append(encode_bundle(owner_.incarnation, relay_.take()));
}

void RegionLog::send_notice(std::uint64_t serial) {
    const region::Notice& notice = state().now().notices.at(serial);
    const std::vector<Answer> answers =
        answers_for(notice, region_, notice.repeat && owner_.key_for ? owner_.key_for(notice) : "");
    if (answers.empty()) return maintenance_.sent(serial, steady_now());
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
