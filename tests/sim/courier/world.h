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
enum class Bug { none, reader_skips_a_claim, nobody_writes_checkpoints, router_forgets_unplaced_orders };

struct Scenario {
    std::uint64_t seed = 1;
    int couriers = 5;
    int orders = 120;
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
    Offset dropped = 0;
};

/// Runs until every order is delivered and its customer told. Throws Violation.
Tally simulate(const Scenario& scenario);

}  // namespace warren::algo::region
