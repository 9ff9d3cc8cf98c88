#include "warren/algo/chat/token_mutex.h"

#include <algorithm>
#include <tuple>

namespace warren::algo {

TokenMutex::Effects TokenMutex::change_view(const std::vector<Site>& members, Site leader, Rights rights) {
    Effects effects;
    members_ = members.size();
    leader_ = leader;
    rights_ = rights;
    token_.reset();
    if (rights == Rights::none) drop_token(effects);
    std::erase_if(requests_, [this](const auto& entry) { return entry.first != self_; });
    const Report own{{requests_[self_]}, held_, highest_, in_use_.has_value()};
    report_ = {{self_, own}};
    effects.to_all.emplace_back(own);
    advance(effects);
    return effects;
}

TokenMutex::Effects TokenMutex::receive(Site from, const Message& message) {
    Effects effects;
    if (const auto* requests = std::get_if<Requests>(&message)) {
        note_requests(from, *requests);
    } else if (const auto* report = std::get_if<Report>(&message)) {
        note_requests(from, report->requests);
        highest_ = std::max(highest_, report->highest);
        report_[from] = *report;
    } else if (const auto& token = std::get<Token>(message); !token_ || token.hops > token_->hops) {
        adopt(token, effects);
    }
    advance(effects);
    return effects;
}

std::pair<TokenMutex::RequestId, TokenMutex::Effects> TokenMutex::request(std::uint64_t now) {
    clock_ = std::max(clock_ + 1, now);
    requests_[self_].push_back(clock_);
    Effects effects;
    effects.to_all.emplace_back(Requests{requests_[self_]});
    advance(effects);
    return {clock_, std::move(effects)};
}

TokenMutex::Effects TokenMutex::release(RequestId request_id) {
    Effects effects;
    if (in_use_ == request_id) {
        in_use_.reset();
    } else if (std::erase(requests_[self_], request_id) != 0) {
        effects.to_all.emplace_back(Requests{requests_[self_]});
    }
    advance(effects);
    return effects;
}

TokenMutex::Effects TokenMutex::observe(Generation generation) {
    Effects effects;
    highest_ = std::max(highest_, generation);
    if (held_ < generation) drop_token(effects);
    return effects;
}

void TokenMutex::note_requests(Site site, const Requests& requests) {
    requests_[site] = requests.request_ids;
    if (!requests.request_ids.empty()) clock_ = std::max(clock_, requests.request_ids.back());
}

void TokenMutex::adopt(const Token& token, Effects& effects) {
    const bool confirms_ours = token.holder == self_ && token.hops == 0 && token.generation == held_;
    if (!confirms_ours) drop_token(effects);
    token_ = token;
    highest_ = std::max(highest_, token.generation);
    if (token.holder == self_) held_ = token.generation;
}

void TokenMutex::drop_token(Effects& effects) {
    held_ = 0;
    if (in_use_) effects.lost = std::exchange(in_use_, std::nullopt);
}

void TokenMutex::decide(Effects& effects) {
    report_[self_].held = held_;
    const auto& [site, best] =
        *std::max_element(report_.begin(), report_.end(), [](const auto& a, const auto& b) {
            return std::tie(a.second.held, a.second.in_use) < std::tie(b.second.held, b.second.in_use);
        });
    Token verdict{best.held == 0 ? self_ : site, best.held, 0, {}};
    if (best.held == 0 || best.held < highest_) {
        // A lone site waits until it needs one: it may be about to join a network that has a token.
        const bool needless = members_ == 1 && requests_[self_].empty();
        if (rights_ != Rights::make || needless) return;
        verdict.generation = highest_ + 1;
    }
    effects.to_all.emplace_back(verdict);
    adopt(verdict, effects);
}

void TokenMutex::advance(Effects& effects) {
    // Until everyone has sent its report, an older request may still be unknown.
    if (members_ == 0 || report_.size() < members_) return;
    if (!token_ && leader_ == self_) decide(effects);
    if (!token_ || held_ == 0 || in_use_) return;
    const auto waiters = queue();
    if (waiters.empty()) return;
    const auto [request_id, site] = waiters.front();
    if (site == self_) {
        std::erase(requests_[self_], request_id);
        token_->served[self_] = request_id;
        in_use_ = effects.granted = request_id;
    } else {
        held_ = 0;
        token_->holder = site;
        ++token_->hops;
        effects.to_all.emplace_back(*token_);
    }
}

std::vector<std::pair<TokenMutex::RequestId, TokenMutex::Site>> TokenMutex::queue() const {
    std::vector<std::pair<RequestId, Site>> waiters;
    for (const auto& [site, request_ids] : requests_) {
        const RequestId served = token_ && token_->served.contains(site) ? token_->served.at(site) : 0;
        for (const RequestId request_id : request_ids) {
            if (request_id > served) waiters.emplace_back(request_id, site);
        }
    }
    std::sort(waiters.begin(), waiters.end());
    return waiters;
}

std::optional<TokenMutex::Site> TokenMutex::holder() const {
    if (held_ != 0) return self_;
    return token_ && token_->holder != self_ ? std::optional{token_->holder} : std::nullopt;
}

TokenMutex::Generation TokenMutex::generation() const {
    if (held_ != 0) return held_;
    return token_ ? token_->generation : highest_;
}

std::vector<TokenMutex::Site> TokenMutex::waiting() const {
    std::vector<Site> sites;
    for (const auto& [request_id, site] : queue()) {
        const bool being_served = site != self_ && site == holder();
        if (!being_served && std::find(sites.begin(), sites.end(), site) == sites.end()) {
            sites.push_back(site);
        }
    }
    return sites;
}

}  // namespace warren::algo
