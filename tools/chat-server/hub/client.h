// A connection that the hub serves, whichever protocol it speaks.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "hub/outbox.h"
#include "state/model.h"
#include "warren/io/base/clock.h"

namespace warren::chat {

/// Clients of one dialect get the same bytes for an event.
enum class Dialect : std::uint8_t { native, irc, irc_with_time, irc_with_tags, irc_with_time_and_tags };
inline constexpr std::size_t dialect_count = 5;

/// Why the server ends a connection.
enum class CloseReason : std::uint8_t { server_leaves, network_stops, server_is_full };

class Client {
public:
    Client() = default;
    Client(const Client&) = delete;
    virtual ~Client() = default;

    /// Empty if the dialect has no word for it.
    [[nodiscard]] virtual std::string render(const Event& event) const = 0;
    /// Carries on with input that Hub::admit refused.
    virtual void resume() = 0;
    /// A few times a second.
    virtual void tick(io::Instant now) = 0;
    /// The last words, if any; the hub closes the connection after them.
    virtual void announce_close(CloseReason why) = 0;

    [[nodiscard]] virtual bool can_transmit() const = 0;
    virtual void transmit(std::string_view bytes) = 0;
    /// The next page of what must come before all that it is told live; empty if there is no more.
    virtual std::string next_replay_page() { return {}; }
    /// Everything has been transmitted: end the connection in order, then call Hub::discard.
    virtual void hang_up() = 0;

protected:
    [[nodiscard]] SessionId session() const { return session_; }
    [[nodiscard]] bool is_open() const { return phase_ == Phase::open; }
    [[nodiscard]] Dialect dialect() const { return dialect_; }
    void set_dialect(Dialect dialect) { dialect_ = dialect; }
    [[nodiscard]] bool hears_itself() const { return hears_itself_; }
    void set_hears_itself(bool hears) { hears_itself_ = hears; }

private:
    friend class Hub;
    enum class Phase : std::uint8_t { open, closing, hung_up, discarded };

    Phase phase_ = Phase::open;
    Dialect dialect_ = Dialect::native;
    bool hears_itself_ = true;
    bool dirty_ = false;
    SessionId session_ = 0;
    Stamp news_since_ = 0;
    std::uint64_t last_event_ = 0;
    Outbox outbox_;
    std::vector<std::string> room_keys_;
    io::Instant progressed_;
    /// When all that it has sent so far will have been paid for, at the permitted rate.
    io::Instant paid_until_;
};

}  // namespace warren::chat
