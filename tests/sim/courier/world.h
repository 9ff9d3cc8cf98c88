// A region in one process: a log with retention, and couriers and routers that read it late, lose
// their entries, freeze and crash. An auditor checks each entry as it is appended.
#pragma once

#include <stdexcept>

#include "warren/algo/random.h"
#include "warren/algo/region/courier.h"
#include "warren/algo/region/maintenance.h"

namespace warren::algo::region {

struct Violation : std::runtime_error {
    using std::runtime_error::runtime_error;
};

/// Bugs that the tests plant, to show that the checks can fail.
enum class Bug {
    none,
    reader_skips_a_claim,
    nobody_writes_checkpoints,
    router_forgets_unplaced_orders,
    router_has_no_archive,
    router_acknowledges_a_clash,
    couriers_ignore_advice
};

struct Scenario {
    std::uint64_t seed = 1;
    int couriers = 5;
    /// Two customers each number theirs from 0.
    int orders = 160;
    /// These fail every job at once, and the others are slow.
    int broken_couriers = 0;
    /// One order kills each courier that starts it.
    bool deadly_order = false;
    /// Without them, an order has three attempts, and no job fails by chance.
    bool faults = true;
    /// One order at a time, each after the region has come to rest.
    bool trickle = false;
    Bug bug = Bug::none;
};

struct Tally {
    std::map<std::string, int> deliveries;
    int claims = 0;
    int revocations = 0;
    int checkpoints = 0;
    int restores = 0;
    int recalls = 0;
    int conflicts = 0;
    int skips = 0;
    int deadly_tries = 0;
    Offset dropped = 0;
};

/// Runs until every order has ended and its customer told. Throws Violation.
Tally simulate(const Scenario& scenario);

}  // namespace warren::algo::region
