#include "warren/algo/lock/lamport_mutex.h"

#include <algorithm>

#include "warren/algo/invariant.h"

namespace warren::algo {

LamportMutex::Message LamportMutex::request() {
    WARREN_ASSERT(!requested());
    sites_[self_ - 1].request = ++clock_;
    return {Message::Kind::request, self_, clock_};
}

LamportMutex::Message LamportMutex::release() {
    // Other programs take RELEASE to mean "drop the head of the queue".
    WARREN_ASSERT(may_enter());
    sites_[self_ - 1].request.reset();
    return {Message::Kind::release, self_, ++clock_};
}

std::optional<LamportMutex::Message> LamportMutex::receive(const Message& message) {
    WARREN_ASSERT(message.site >= 1 && message.site <= sites_.size() && message.site != self_);
    clock_ = std::max(clock_, message.time) + 1;
    Known& sender = sites_[message.site - 1];
    sender.latest = std::max(sender.latest, message.time);
    if (message.kind == Message::Kind::release) sender.request.reset();
    if (message.kind != Message::Kind::request) return std::nullopt;
    sender.request = message.time;
    return Message{Message::Kind::reply, self_, ++clock_};
}

bool LamportMutex::may_enter() const {
    return requested() && silent().empty() && queue().front() == self_;
}

bool LamportMutex::would_displace(const Message& message) const {
    const std::optional<Time> asked = sites_[self_ - 1].request;
    return asked && message.kind == Message::Kind::request &&
           std::pair(message.time, message.site) < std::pair(*asked, self_);
}

std::vector<LamportMutex::Site> LamportMutex::silent() const {
    std::vector<Site> silent;
    const std::optional<Time> asked = sites_[self_ - 1].request;
    for (Site site = 1; asked && site <= sites_.size(); ++site) {
        if (site != self_ && sites_[site - 1].latest <= *asked) silent.push_back(site);
    }
    return silent;
}

std::vector<LamportMutex::Site> LamportMutex::queue() const {
    std::vector<Site> queue;
    for (Site site = 1; site <= sites_.size(); ++site) {
        if (sites_[site - 1].request) queue.push_back(site);
    }
    std::stable_sort(queue.begin(), queue.end(),
                     [&](Site a, Site b) { return *sites_[a - 1].request < *sites_[b - 1].request; });
    return queue;
}

std::uint64_t LamportMutex::token() const {
    WARREN_ASSERT(requested());
    return (*sites_[self_ - 1].request - 1) * sites_.size() + self_;
}

}  // namespace warren::algo
