// The names of a group's locks at which a slot was ever to be kept. The group's index forgets a lock two
// leases after its last site, so `status` needs this to find a slot that has outlived them all.
#pragma once

#include <set>

#include "warren/site/queue_transaction.h"

namespace warren::site {

class KeptList {
public:
    /// May destroy the KeptList.
    using Done = std::function<void(const std::set<std::string>& names)>;

    /// Reads the list, and adds the `name` if one is given.
    KeptList(BrokerLink& link, std::optional<std::string> name, Done done);

private:
    void on_read(const std::vector<std::string>& bodies);

    std::optional<std::string> name_;
    Done done_;
    QueueTransaction transaction_;
};

}  // namespace warren::site
