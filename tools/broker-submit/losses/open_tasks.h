// What the entries of a manifest add up to: the tasks of detached batches whose results are still to come.
// A task's result may be entered before the task is, and either may be entered twice.
#pragma once

#include <functional>
#include <map>

#include "results/fingerprints.h"
#include "warren/task/protocol.h"

namespace warren::submit {

class OpenTasks {
public:
    struct Task {
        const std::string& run;
        const std::string& queue;
        std::string_view id;
        io::WallTime submitted;
    };

    void apply(const task::ManifestEntry& entry);
    /// Within a run, oldest first.
    void for_each(const std::function<void(const Task&)>& visit) const;
    /// Quick, but may be false although none is open.
    [[nodiscard]] bool is_surely_empty() const { return listings_ == 0; }

private:
    struct Listing {
        std::string queue;
        io::WallTime time;
        /// Each ended by a NUL, which no id has.
        std::string ids;
    };
    struct Run {
        std::vector<Listing> listings;
        std::size_t listed = 0;
        Fingerprints collected;
        std::size_t collected_count = 0;
    };

    void for_each_of(const std::string& name, const Run& run,
                     const std::function<void(const Task&)>& visit) const;

    std::map<std::string, Run> runs_;
    std::size_t listings_ = 0;
    /// Another program's worker returns no run, so such a result counts for every task of that id.
    Fingerprints without_run_;
};

}  // namespace warren::submit
