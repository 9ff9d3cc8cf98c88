// A lock among the members of a view: whoever has the token may enter (Ricart and Agrawala, CACM 26(2),
// 1983). The invariant: a view has at most one token, and it goes to the oldest request.
//
//   1. A site sends its requests to all. The holder, when done, passes the token to the oldest.
//   2. A crash or a split may lose the token, and a merge may bring two together. So each view opens with
//      a report from every site, of its token and its requests.
//   3. The leader keeps the token of the greatest generation, or makes a greater one if there is none.
//
// Two sides of a split may each have one, unless `Rights` forbid it; a resource can tell them apart by
// their generations. It needs ordered delivery within a view, none across views, and a new view after a loss.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

namespace warren::algo {

class TokenMutex {
public:
    using Site = std::uint64_t;
    /// A request's place in the queue: a Lamport time that keeps up with the wall clock.
    using RequestId = std::uint64_t;
    /// Grows each time that a token is made; 0 is no token.
    using Generation = std::uint64_t;

    /// What a view may do about the token.
    enum class Rights : std::uint8_t { none, keep, make };

    /// All that a site is waiting for. It replaces the site's earlier list.
    struct Requests {
        std::vector<RequestId> request_ids;
    };
    struct Report {
        Requests requests;
        Generation held = 0;
        Generation highest = 0;
        bool in_use = false;
    };
    /// The token for `holder`; for the others, news of where it is.
    struct Token {
        Site holder = 0;
        Generation generation = 0;
        std::uint64_t hops = 0;  ///< In this view; the leader's verdict is hop 0.
        std::map<Site, RequestId> served;
    };
    using Message = std::variant<Requests, Report, Token>;

    struct Effects {
        std::vector<Message> to_all;    ///< For every other member, in this order.
        std::optional<RequestId> lost;  ///< Happened before `granted`.
        std::optional<RequestId> granted;
    };

    explicit TokenMutex(Site self) : self_(self) {}

    Effects change_view(const std::vector<Site>& members, Site leader, Rights rights);
    Effects receive(Site from, const Message& message);
    /// A site may wait with several requests; each is granted in its own turn.
    std::pair<RequestId, Effects> request(std::uint64_t now);
    /// Leaves the critical section, or withdraws a request.
    Effects release(RequestId request_id);
    /// The resource has seen this generation. An older token is void; the next view replaces it.
    Effects observe(Generation generation);

    [[nodiscard]] std::optional<Site> holder() const;
    [[nodiscard]] Generation generation() const;
    /// In the order in which they will be served, without the holder's current turn.
    [[nodiscard]] std::vector<Site> waiting() const;

private:
    [[nodiscard]] std::vector<std::pair<RequestId, Site>> queue() const;
    void note_requests(Site site, const Requests& requests);
    void adopt(const Token& token, Effects& effects);
    void drop_token(Effects& effects);
    void decide(Effects& effects);
    void advance(Effects& effects);

    Site self_;
    Site leader_ = 0;
    Rights rights_ = Rights::none;
    std::size_t members_ = 0;
    RequestId clock_ = 0;
    Generation held_ = 0;
    Generation highest_ = 0;
    std::optional<RequestId> in_use_;
    std::optional<Token> token_;  ///< The latest news in this view.
    std::map<Site, Report> report_;
    std::map<Site, std::vector<RequestId>> requests_;
};

}  // namespace warren::algo
