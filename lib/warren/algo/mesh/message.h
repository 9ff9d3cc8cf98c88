// What the mesh's state machines say to their neighbours, and what they tell their owner.
#pragma once

#include <chrono>
#include <compare>
#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <variant>
#include <vector>

#include "warren/algo/mesh/view.h"

namespace warren::algo::mesh {

/// A length of time, or a reading of one node's own steady clock. Nodes never compare clocks.
using Millis = std::chrono::milliseconds;

/// Of two waves, the greater extinguishes the lesser. Incarnations are random, which keeps the
/// expected cost at E log N however the nodes are named.
struct Wave {
    std::uint64_t round = 0;
    Incarnation initiator = nobody;
    std::strong_ordering operator<=>(const Wave&) const = default;
};

/// What one node adds to an election's echo.
struct Report {
    Member member;
    std::uint64_t term = 0;
    Millis age{};
    std::uint64_t messages = 0;
};

struct GatherId {
    Incarnation origin = nobody;
    std::uint64_t serial = 0;
    std::strong_ordering operator<=>(const GatherId&) const = default;
};

struct Answer {
    Incarnation from = nobody;
    std::string value;
};

struct Explore {
    Wave wave;
};
struct Reports {
    Wave wave;
    std::vector<Report> reports;
};
struct Announce {
    Wave wave;
    std::shared_ptr<const View> view;
};
/// Ends a wave that proved two running nodes to have one id.
struct Expel {
    Wave wave;
    // Out of line, since every Message is as large as its largest kind.
    std::shared_ptr<const Member> duplicate;
    std::shared_ptr<const Member> original;
};
struct Routed {
    /// An appointment tells its receiver to take the lead, and has no payload.
    enum class Purpose : std::uint8_t { application, appointment };

    Wave wave;
    Incarnation from = nobody;
    Incarnation to = nobody;
    std::string payload;
    Purpose purpose = Purpose::application;
};
struct Question {
    Wave wave;
    GatherId id;
    std::string text;
};
struct Answers {
    Wave wave;
    GatherId id;
    std::vector<Answer> answers;
};
struct Rumour {
    Incarnation origin = nobody;
    std::uint64_t serial = 0;
    std::string payload;
};
/// The last rumour that the sender has of each origin.
struct Heard {
    std::map<Incarnation, std::uint64_t> serials;
};

enum class LeaseIntent : std::uint8_t { acquire, keep, release };
/// What the holder's command does. The first release does not say, and runs it whenever it holds.
enum class Activity : std::uint8_t {
    running,
    starting,  ///< Young, with nothing against it.
    unproven,  ///< It has yet to pass a check, or is young after a failure.
    doubted,   ///< It was up, but the last check failed.
    stopping,
    waiting,
};
struct LeaseRequest {
    Incarnation holder = nobody;
    std::uint64_t serial = 0;
    LeaseIntent intent = LeaseIntent::acquire;
    Millis sent_at{};  ///< By the holder's clock.
    Millis length{};
    Activity activity = Activity::running;
    /// For how long the command goes on if this is the holder's last word; 0 if it does not say.
    Millis assured_for{};
};
struct LeaseVote {
    Incarnation holder = nobody;
    std::uint64_t serial = 0;
    std::string voter;
    std::uint64_t term = 0;
    Millis until{};  ///< By the holder's clock.
};

using Message = std::variant<Explore, Reports, Announce, Expel, Routed, Question, Answers, Rumour, Heard,
                             LeaseRequest, LeaseVote>;

struct Envelope {
    Incarnation to = nobody;
    Message message;
};

/// The term must reach stable storage before anything else in the same Effects is carried out.
struct Elected {
    std::shared_ptr<const View> view;
};
/// The owner replies with Node::answer.
struct Asked {
    GatherId id;
    std::string question;
};
struct Gathered {
    std::uint64_t query_id = 0;
    std::vector<Answer> answers;
};

/// An Expel, a Routed or a Rumour here has arrived for this node.
using Notice = std::variant<Elected, Expel, Routed, Rumour, Asked, Gathered>;

struct Effects {
    std::vector<Envelope> sends;
    std::vector<Notice> notices;

    void send(Incarnation to, Message message) { sends.push_back({to, std::move(message)}); }

    void flood(const std::vector<Incarnation>& targets, Incarnation except, const Message& message) {
        for (const Incarnation target : targets) {
            if (target != except) send(target, message);
        }
    }
};

}  // namespace warren::algo::mesh
