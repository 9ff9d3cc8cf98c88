#include "warren/site/ledger_transaction.h"

#include <fmt/core.h>

#include <algorithm>

#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"
#include "warren/site/variables.h"

namespace warren::site {
namespace {

constexpr locks::Token tokens_between_losses = 1'000'000'000'000;
/// So that tokens stay below 2^53.
constexpr std::uint32_t max_losses = 9000;

std::vector<locks::LedgerEntry> decode_ledger(const std::string& queue,
                                              const std::vector<std::string>& bodies) {
    std::vector<locks::LedgerEntry> entries;
    entries.reserve(bodies.size());
    try {
        for (const std::string& body : bodies) entries.push_back(decode_entry(body));
    } catch (const io::BadValue& cause) {
        throw io::Failure(io::ExitCode::bad_input,
                          fmt::format("cannot read the queue {}: {}", io::quote(queue), cause.what()));
    }
    return entries;
}

}  // namespace

io::Failure lost_ledger(const Settings& settings, const std::string& lock) {
    return {
        io::ExitCode::bad_input,
        fmt::format("the broker has lost the ledger of {}, with its tokens, variables, --once keys and kept "
                    "slots: its queue was purged or deleted, or emptied by a policy (message-ttl, expires, "
                    "max-length, max-length-bytes, delivery-limit); {}; then run: {}",
                    io::quote(lock), exempt_ledgers(settings), command_for(settings, {"accept-loss"}, lock))};
}

LedgerTransaction::LedgerTransaction(BrokerLink& link, std::string lock, Intent intent, OnRead on_read)
    : link_(link),
      lock_(std::move(lock)),
      intent_(intent),
      on_read_(std::move(on_read)),
      pause_(link.loop()),
      queue_(link, link.ledger(lock_), std::bind_front(&LedgerTransaction::on_bodies, this)) {
    queue_.begin(std::bind_front(&LedgerTransaction::on_missing, this), link.witness(lock_, 0).name);
}

void LedgerTransaction::on_missing(const amqp::ChannelError& missing) {
    has_witness_ = !missing.is_missing_exchange();
    if (has_witness_) {
        return pause_.start(link_.connection().pause_after_deletion(),
                            [this] { queue_.make_queue_and_begin(); });
    }
    if (intent_ != Intent::look) return queue_.make_queue_and_begin();
    // The first release made ledgers without a witness.
    side_channel_ = link_.connection().open_channel([this](const amqp::ChannelError& error) {
        error.is_missing_queue() ? hand_over({Finding::none}) : link_.connection().fail(error);
    });
    side_channel_.inspect_queue(link_.ledger(lock_).name,
                                [this](const amqp::QueueInfo&) { queue_.make_queue_and_begin(); });
}

void LedgerTransaction::on_bodies(std::vector<std::string> bodies) {
    bodies_ = std::move(bodies);
    std::vector<locks::LedgerEntry> entries = decode_ledger(link_.ledger(lock_).name, bodies_);
    const bool has_snapshot = std::any_of(
        entries.begin(), entries.end(),
        [](const locks::LedgerEntry& entry) { return std::holds_alternative<locks::Snapshot>(entry); });
    if (has_snapshot) return hand_over({Finding::intact, std::move(entries)});
    // Only members append, so there was a snapshot.
    if (has_witness_ || !entries.empty()) return on_lost();
    // Another site may have made one while we waited for our turn.
    find_witness(0, [this](bool exists) {
        if (exists) return on_lost();
        intent_ != Intent::look ? begin_anew() : hand_over({Finding::none});
    });
}

void LedgerTransaction::find_witness(std::uint32_t losses, const std::function<void(bool)>& done) {
    side_channel_.close();
    side_channel_ = link_.connection().open_channel([this, done](const amqp::ChannelError& error) {
        error.is_missing_exchange() ? done(false) : link_.connection().fail(error);
    });
    side_channel_.inspect_exchange(link_.witness(lock_, losses).name, [done] { done(true); });
}

void LedgerTransaction::on_lost() {
    intent_ == Intent::accept_loss ? accept_loss(1) : hand_over({Finding::lost});
}

void LedgerTransaction::accept_loss(std::uint32_t losses) {
    if (losses > max_losses)
        throw io::BadValue(fmt::format("the lock {} has no tokens left; use another name", io::quote(lock_)));
    find_witness(losses, [this, losses](bool exists) {
        if (exists) return accept_loss(losses + 1);
        accepted_losses_ = losses;
        queue_.channel().declare_exchange(link_.witness(lock_, losses), [this] { begin_anew(); });
    });
}

void LedgerTransaction::begin_anew() {
    queue_.save_new_queue([this] {
        if (accepted_losses_ == 0) return hand_over({Finding::none});
        const locks::Token floor = accepted_losses_ * tokens_between_losses;
        hand_over(
            {Finding::lost, {locks::snapshot_after_loss(floor, link_.settings().terms().lease, now().wall)}});
    });
}

void LedgerTransaction::hand_over(Contents contents) {
    side_channel_.close();
    std::exchange(on_read_, {})(std::move(contents));
}

void LedgerTransaction::read_on(OnRead on_read) {
    on_read_ = std::move(on_read);
    queue_.read_on(std::move(bodies_), std::bind_front(&LedgerTransaction::on_bodies, this));
}

void LedgerTransaction::replace(const locks::Snapshot& snapshot, io::Callback done) {
    bodies_ = {};
    queue_.replace(encode(snapshot), [this, done = std::move(done)] {
        has_witness_ ? done() : queue_.channel().declare_exchange(link_.witness(lock_, 0), done);
    });
}

LedgerReader::LedgerReader(BrokerLink& link, std::string lock, Done done)
    : done_(std::move(done)),
      transaction_(link, std::move(lock), LedgerTransaction::Intent::look,
                   std::bind_front(&LedgerReader::on_read, this)) {}

void LedgerReader::on_read(LedgerTransaction::Contents contents) {
    if (contents.finding == LedgerTransaction::Finding::lost) return std::exchange(done_, {})(std::nullopt);
    const auto snapshot =
        std::make_shared<locks::Snapshot>(locks::fold(std::move(contents.entries), Variables::apply_deltas));
    const auto finish = [this, snapshot] { std::exchange(done_, {})(std::move(*snapshot)); };
    if (!transaction_.wants_compaction()) return finish();
    ++snapshot->generation;
    transaction_.replace(*snapshot, finish);
}

}  // namespace warren::site
