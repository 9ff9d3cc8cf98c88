#include "warren/algo/mesh/broadcast.h"

#include <algorithm>

namespace warren::algo::mesh {
namespace {

std::size_t rumour_weight(const Rumour& rumour) {
    return sizeof(Rumour) + rumour.payload.size();
}

}  // namespace

void Broadcast::link_up(Incarnation neighbour, Effects& out) const {
    Heard heard;
    for (const auto& [incarnation, origin] : origins_) heard.serials[incarnation] = origin.serial;
    out.send(neighbour, std::move(heard));
}

void Broadcast::say(std::string payload, Effects& out) {
    receive(nobody, Rumour{self_, ++serial_, std::move(payload)}, out);
}

void Broadcast::receive(Incarnation from, const Heard& heard, Effects& out) {
    if (std::find(listeners_.begin(), listeners_.end(), from) != listeners_.end()) return;
    listeners_.push_back(from);
    for (const Rumour& rumour : history_) {
        const auto last = heard.serials.find(rumour.origin);
        if (last == heard.serials.end() || rumour.serial > last->second) out.send(from, rumour);
    }
}

void Broadcast::receive(Incarnation from, Rumour rumour, Effects& out) {
    if (const auto known = origins_.find(rumour.origin);
        known != origins_.end() && rumour.serial <= known->second.serial) {
        return;
    }
    origins_[rumour.origin] = {rumour.serial, ++deliveries_};
    out.flood(listeners_, from, rumour);
    out.notices.emplace_back(rumour);
    bytes_ += rumour_weight(rumour);
    history_.push_back(std::move(rumour));
    trim();
}

void Broadcast::trim() {
    while (bytes_ > history_bytes && history_.size() > 1) {
        bytes_ -= rumour_weight(history_.front());
        history_.pop_front();
    }
    if (origins_.size() > max_origins) {
        const auto quietest = std::min_element(
            origins_.begin(), origins_.end(),
            [](const auto& a, const auto& b) { return a.second.last_delivery < b.second.last_delivery; });
        std::erase_if(history_, [&](const Rumour& rumour) {
            const bool forgotten = rumour.origin == quietest->first;
            bytes_ -= forgotten ? rumour_weight(rumour) : 0;
            return forgotten;
        });
        origins_.erase(quietest);
    }
}

}  // namespace warren::algo::mesh
