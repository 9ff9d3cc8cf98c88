// What the ledger knows of a command that runs under the lock, apart from the lock's variables.
//
// A grant travels in its member's renewals, the last of which says how it ended, and moves to the
// snapshot's history when the member goes. So the history costs no message of its own.
#pragma once

#include "warren/algo/lock/types.h"

namespace warren::algo::locks {

struct Ending {
    enum class How {
        exited,
        interrupted,  ///< it exited, but after a signal that we passed on
        lease,        ///< the holder could not renew in time
        broken,
        killed,     ///< the site or its guard
        cut_short,  ///< the site ended the command for a reason of its own
        silent,     ///< another site evicted the holder, so `wall` is only its last renewal
    };

    How how = How::exited;
    /// For the first two.
    int exit = 0;
    Millis wall{};
    /// What the command left running did not finish, and was ended.
    bool leftovers_ended = false;

    [[nodiscard]] bool succeeded() const { return how == How::exited && exit == 0; }
};

struct Grant {
    Token token = 0;
    Mode mode;
    Slot slot = no_slot;
    Millis since{};
    std::string once_key;
    std::optional<Ending> ending;
    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields;
};

struct PastRun {
    Identity who;
    Grant grant;
};

struct History {
    static constexpr std::size_t max_runs = 100;

    /// Oldest first.
    std::vector<PastRun> runs;
    /// Runs before these are unknown, and not because of `max_runs`.
    bool has_gap = false;
};

/// Why a site that takes the lock just once wants it.
struct Purpose {
    enum class Keep {
        never,
        on_failure,  ///< the slot is freed only by a success
        always,      ///< no command runs, and so there is no grant for the history
    };

    Keep keep = Keep::never;
    /// While a run with this key is asleep on a condition, no other with the same key enters.
    std::string once_key;
};

}  // namespace warren::algo::locks
