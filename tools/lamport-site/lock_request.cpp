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
    io::check_usage([&] { settings.complete(); });
}

std::optional<locks::Slot> LockOptions::slot_number(locks::Slot granted) const {
    return slots == 0 ? std::nullopt : std::optional(std::max<locks::Slot>(granted, 1));
}

void name_site_after_host(site::Settings& settings) {
    if (settings.who.name.empty()) settings.who.name = io::repair_utf8(io::host_name());
}

void LockRequest::start(site::LockManager& manager, const site::Lock::Done& done) {
    if (!options_.keeps()) return acquire(manager.lock(options_.name), done);
    if (options_.timeout)
        timer_.start(*options_.timeout + listing_allowance, [this] { give_up_unanswered(); });
    manager.list_as_kept(options_.name, [this, &manager, done] {
        timer_.start(own_slot_warning_time,
                     [this, &manager] { warn_of_own_slot(manager.lock(options_.name)); });
        acquire(manager.lock(options_.name), done);
    });
}

void LockRequest::acquire(site::Lock& lock, const site::Lock::Done& done) {
    lock.set_purpose(options_.purpose);
    lock.acquire(the_owner, options_.mode, options_.timeout, [this, done](site::Result result) {
        timer_.cancel();
        if (result == site::Result::no_answer) return give_up_unanswered();
        result == site::Result::timeout ? loop_.stop(options_.conflict_status) : done(result);
    });
}

void LockRequest::warn_of_own_slot(const site::Lock& lock) const {
    if (!lock.parked_slot()) return;
    io::warn(
        fmt::format("waiting for {}, of which this site keeps a slot from before; if that is over, run: {}",
                    io::quote(options_.name), release_command(options_.settings, options_.name)));
}

void LockRequest::give_up_unanswered() {
    io::warn(fmt::format("cannot tell whether {} is free: no answer in time", io::quote(options_.name)));
    // Not the status of -E, which is often 0 for a job that someone else is doing.
    loop_.stop(io::ExitCode::try_again);
}

}  // namespace lamport
