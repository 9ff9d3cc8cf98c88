// Lamport's mutual exclusion (CACM 21(7), 1978) among the sites 1 to N, exactly as the paper has it.
// `lamport-site --id` uses it; all other locks use machine.h.
//
// A site sends its request to all, each replies, and it sends its release to all: 3(N-1) messages. It
// enters when its request is the oldest that it knows, and every other site has sent something later.
// Messages between two sites keep their order, so no older request can still be on its way. No site may
// be lost: all would wait for it for ever.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace warren::algo {

class LamportMutex {
public:
    using Site = std::uint32_t;
    using Time = std::uint64_t;

    struct Message {
        enum class Kind { request, reply, release };
        Kind kind;
        Site site;
        Time time;

        bool operator==(const Message&) const = default;
    };

    LamportMutex(Site self, Site sites) : self_(self), sites_(sites) {}

    /// These two return the message for all other sites.
    Message request();
    Message release();
    /// Returns the reply for the sender, if it gets one.
    std::optional<Message> receive(const Message& message);

    [[nodiscard]] bool requested() const { return sites_[self_ - 1].request.has_value(); }
    /// Our request is the oldest, and every other site has spoken since.
    [[nodiscard]] bool may_enter() const;
    /// Whether this is a request that goes before ours.
    [[nodiscard]] bool would_displace(const Message& message) const;
    /// The sites that have not spoken since our request.
    [[nodiscard]] std::vector<Site> silent() const;
    /// The sites with a request, oldest first.
    [[nodiscard]] std::vector<Site> queue() const;
    /// Our request's rank among all that can be made, so it grows from holder to holder.
    [[nodiscard]] std::uint64_t token() const;
    [[nodiscard]] Time clock() const { return clock_; }

private:
    struct Known {
        Time latest = 0;
        std::optional<Time> request;
    };

    Site self_;
    Time clock_ = 0;
    std::vector<Known> sites_;
};

}  // namespace warren::algo
