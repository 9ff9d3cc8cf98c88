#include "losses/open_tasks.h"

#include "warren/io/base/text.h"

namespace warren::submit {

void OpenTasks::apply(const task::ManifestEntry& entry) {
    if (entry.starts_afresh) *this = {};
    if (entry.run.empty()) {
        for (const std::string& id : entry.collected) without_run_.insert(id);
        return;
    }
    Run& run = runs_[entry.run];
    for (const std::string& id : entry.collected) run.collected_count += run.collected.insert(id) ? 1U : 0U;
    if (!entry.submitted.empty()) {
        Listing& listing = run.listings.emplace_back(Listing{entry.queue, entry.time});
        for (const std::string& id : entry.submitted) listing.ids += id + '\0';
        run.listed += entry.submitted.size();
        ++listings_;
    }
    // A run that is done is forgotten, unless it has results whose tasks are yet to be entered.
    if (run.collected_count != run.listed) return;
    bool is_done = true;
    for_each_of(entry.run, run, [&](const Task&) { is_done = false; });
    if (!is_done) return;
    listings_ -= run.listings.size();
    runs_.erase(entry.run);
}

void OpenTasks::for_each(const std::function<void(const Task&)>& visit) const {
    for (const auto& [name, run] : runs_) for_each_of(name, run, visit);
}

void OpenTasks::for_each_of(const std::string& name, const Run& run,
                            const std::function<void(const Task&)>& visit) const {
    Fingerprints seen;
    for (const Listing& listing : run.listings) {
        for (const std::string_view id : io::split(listing.ids, '\0')) {
            if (!id.empty() && !run.collected.contains(id) && !without_run_.contains(id) && seen.insert(id))
                visit({name, listing.queue, id, listing.time});
        }
    }
}

}  // namespace warren::submit
