#include "lock_request.h"

#include <fmt/core.h>

#include "warren/io/base/environment.h"

namespace lamport {
namespace {

/// As long as a request for the lock itself may go unanswered.
constexpr io::Duration listing_allowance = std::chrono::seconds(7);
constexpr io::Duration own_slot_warning_time = std::chrono::seconds(1);

}  // namespace

void LockOptions::add_flags(io::Flags& flags) {
    flags.add("-n, --nonblock", "if the lock is busy, fail at once", at_once);
    flags.add("--nb", "", at_once);
    flags.add("-w, --wait D", "fail after waiting that long", timeout);
    flags.add("--timeout D", "", timeout);
    flags.add_number("-E, --conflict-exit-code N", "the status of that failure (1)", conflict_status, 0, 255);
    flags.add_number("--slots N", "let N hold it at a time", slots, 1, locks::max_slots);
}

void LockOptions::complete(const std::vector<std::string>& operands) {
    name = lock_operand(operands);
    if (at_once) timeout = io::Duration();
    if (slots > 0 && mode != locks::Mode()) io::throw_usage("give --shared or --slots, not both");
    if (slots > 1) mode = {locks::Mode::Kind::slot, slots};
    if (keeps()) name_site_after_host(settings);
    if (timeout) settings.broker.connect_within(*timeout);
    io::check_usage([&] { settings.complete(); });
}

std::optional<locks::Slot> LockOptions::slot_number(locks::Slot granted) const {
    return slots == 0 ? std::nullopt : std::optional(std::max<locks::Slot>(granted, 1));
}

void name_site_after_host(site::Settings& settings) {
    if (settings.who.name.empty()) settings.who.name = io::repair_utf8(io::host_name());
}

LockRequest::LockRequest(io::Loop& loop, site::LockManager& manager, const LockOptions& options)
    : loop_(loop), manager_(manager), options_(options), timer_(loop), watchdog_(loop, manager.connection()) {
    if (options.timeout) deadline_ = io::Clock::now() + *options.timeout;
}

void LockRequest::start(const site::Lock::Done& done) {
    if (deadline_) {
        auto limits = warren::amqp::Watchdog::Limits::of_wait(*deadline_);
        if (options_.timeout == io::Duration::zero()) limits.silence.reset();
        // It stays on while we leave without the lock, and then cuts that short.
        watchdog_.start(limits, [this](const std::string& why) { give_up_unanswered(why); });
    }
    if (!options_.keeps()) return acquire(done);
    if (deadline_)
        timer_.start_at(*deadline_ + listing_allowance, [this] { give_up_unanswered("no answer in time"); });
    manager_.list_as_kept(options_.name, [this, done] {
        timer_.start(own_slot_warning_time, [this] { warn_of_own_slot(manager_.lock(options_.name)); });
        acquire(done);
    });
}

void LockRequest::acquire(const site::Lock::Done& done) {
    site::Lock& lock = manager_.lock(options_.name);
    lock.set_purpose(options_.purpose);
    const auto timeout =
        deadline_ ? std::optional(std::max(*deadline_ - io::Clock::now(), io::Duration())) : std::nullopt;
    lock.acquire(the_owner, options_.mode, timeout, [this, done](site::Result result) {
        timer_.cancel();
        if (result == site::Result::no_answer)
            return give_up_unanswered(watchdog_.trouble().value_or("no answer in time"));
        has_given_up_ = result == site::Result::timeout;
        if (has_given_up_) return loop_.stop(options_.conflict_status);
        watchdog_.cancel();
        done(result);
    });
}

void LockRequest::warn_of_own_slot(const site::Lock& lock) const {
    if (!lock.parked_slot()) return;
    io::warn(
        fmt::format("waiting for {}, of which this site keeps a slot from before; if that is over, run: {}",
                    io::quote(options_.name), release_command(options_.settings, options_.name)));
}

void LockRequest::give_up_unanswered(const std::string& why) {
    if (!std::exchange(has_given_up_, true)) {
        io::warn(fmt::format(
            "cannot tell whether {} is free: {}{}", io::quote(options_.name), why,
            options_.keeps() ? "; should a slot be kept all the same, lamport-site status shows it" : ""));
    }
    // Not the status of -E, which is often 0 for a job that someone else is doing.
    loop_.stop(io::ExitCode::try_again);
}

}  // namespace lamport
