// A client's stay in the chat, which outlives any one server. It keeps each request until it is
// accepted and its place in the history, and hands both to the next server.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "client/cursor.h"
#include "client/request.h"
#include "client/uplink.h"
#include "state/model.h"
#include "warren/algo/chat/seen_set.h"

namespace warren::chat {

namespace wire {
class Change;
class Refusal;
class ReplayStart;
class Reply;
class Welcome;
}  // namespace wire

/// A server knows a sender by the hash of this many random bytes.
inline constexpr std::size_t secret_bytes = 16;

/// Throws io::Failure out of the loop if it cannot get in, or back in.
class Session {
public:
    struct Options {
        Uplink::Options uplink;
        std::string nick;
        std::vector<std::string> rooms;
        /// Where to begin in one of the rooms, if not at the present.
        std::optional<Cursor> cursor;
    };
    struct Handlers {
        std::function<void(const io::Object& event)> on_event;
        /// Beside the `error` event of a request.
        std::function<void(const std::string& why)> on_refused;
        /// After `ready`, and whenever requests have been settled.
        io::Callback on_progress;
        /// `quit` is done, or the network was shut down.
        io::Callback on_end;
        /// The cursor has moved past all that `on_event` was given.
        io::Callback on_cursor = [] {};
    };

    Session(io::Loop& loop, Options options, Handlers handlers);

    void submit(Request request);
    void set_paused(bool paused) { uplink_.set_paused(paused); }

    [[nodiscard]] bool ready() const { return arrived_ != 0; }
    /// Further requests should wait.
    [[nodiscard]] bool full() const;
    [[nodiscard]] std::size_t unconfirmed_messages() const;
    [[nodiscard]] bool saw_refusal() const { return saw_refusal_; }
    [[nodiscard]] bool saw_disk_failure() const { return saw_disk_failure_; }
    /// Some of the history that was asked for has not come yet.
    [[nodiscard]] bool is_replaying() const { return replaying_; }
    [[nodiscard]] const std::optional<Cursor>& cursor() const { return cursor_; }

private:
    void log_in();
    void send_requests();
    void on_lost();
    void on_shutdown();
    void on_event(const wire::Event& event);
    void on_welcome(const wire::Welcome& welcome);
    void on_refusal(const wire::Refusal& refusal);
    void on_message(const wire::Event& event);
    void on_replay_start(const wire::ReplayStart& start);
    void on_gap(std::uint64_t updates);
    void advance_cursor(const VectorClock& clock);
    void on_change(const wire::Change& change);
    void on_reply(const wire::Reply& reply);
    void report(const Request& request, const wire::Reply* reply);
    void end();

    Handlers handlers_;
    std::string secret_;
    std::string nick_;
    std::vector<std::string> rooms_;
    SessionId id_ = 0;
    std::uint64_t epoch_ = 0;
    Stamp arrived_ = 0;
    bool logged_in_ = false;
    bool ended_ = false;
    bool saw_refusal_ = false;
    bool saw_disk_failure_ = false;
    std::optional<Cursor> cursor_;
    bool replaying_;
    bool left_cursors_room_ = false;
    /// Set by the first replay: what comes late from beyond a split is wanted back to here.
    std::optional<Stamp> news_since_;
    std::optional<io::Instant> nick_deadline_;
    Position position_;
    algo::SeenSet seen_;
    std::deque<Request> pending_;
    std::uint64_t settled_ = 0;  ///< The first pending request has the next number.
    std::size_t sent_ = 0;       ///< Of those pending, to the present server.
    std::size_t pending_bytes_ = 0;
    io::Deferred send_;
    io::Timer login_again_;
    Uplink uplink_;
};

}  // namespace warren::chat
