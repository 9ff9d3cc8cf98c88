// What `run` and `acquire` share: the flags that say how to ask for the lock, and the asking.
#pragma once

#include "common.h"

namespace lamport {

struct LockOptions {
    /// -n, -w, -E and --slots.
    void add_flags(io::Flags& flags);
    /// After parsing. Throws wrong usage.
    void complete(const std::vector<std::string>& operands);
    /// The number to report for what was granted: with --slots 1, the whole lock is slot 1.
    [[nodiscard]] std::optional<locks::Slot> slot_number(locks::Slot granted) const;
    [[nodiscard]] bool keeps() const { return purpose.keep != locks::Purpose::Keep::never; }

    site::Settings settings;
    std::string name;
    locks::Mode mode;
    locks::Purpose purpose;
    std::optional<io::Duration> timeout;
    int conflict_status = 1;
    std::uint32_t slots = 0;
    bool at_once = false;
};

/// A kept slot outlives its process, so by default it belongs to the machine.
void name_site_after_host(site::Settings& settings);

class LockRequest {
public:
    /// The time of -w counts from here. `manager` must outlive it.
    LockRequest(io::Loop& loop, site::LockManager& manager, const LockOptions& options);

    /// Stops the loop with the right status if the lock cannot be had. Else `done` gets `done` or
    /// `kept_already`.
    void start(const site::Lock::Done& done);

private:
    void acquire(const site::Lock::Done& done);
    void warn_of_own_slot(const site::Lock& lock) const;
    void give_up_unanswered(const std::string& why);

    io::Loop& loop_;
    site::LockManager& manager_;
    const LockOptions& options_;
    std::optional<io::Instant> deadline_;
    io::Timer timer_;
    warren::amqp::Watchdog watchdog_;
    bool has_given_up_ = false;
};

}  // namespace lamport
