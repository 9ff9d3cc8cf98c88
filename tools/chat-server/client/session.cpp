#include "client/session.h"

#include <fmt/format.h>

#include <algorithm>

#include "chat.pb.h"
#include "state/codec.h"
#include "state/names.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::chat {
namespace {

using namespace std::chrono_literals;

/// Together they keep a frame under the server's limit.
constexpr std::size_t max_pending_requests = 2048;
constexpr std::size_t max_pending_bytes = std::size_t{512} << 10U;
/// A script's previous run, if it was killed, keeps the nickname for a second.
constexpr io::Duration nick_timeout = 2s;
constexpr io::Duration nick_retry = 100ms;

}  // namespace

Session::Session(io::Loop& loop, Options options, Handlers handlers)
    : handlers_(std::move(handlers)),
      secret_(io::random_bytes(secret_bytes)),
      nick_(std::move(options.nick)),
      rooms_(std::move(options.rooms)),
      cursor_(std::move(options.cursor)),
      replaying_(cursor_.has_value()),
      send_(loop, [this] { send_requests(); }),
      login_again_(loop),
      uplink_(loop, std::move(options.uplink),
              {
                  .on_switch = [this] { log_in(); },
                  .on_lost = [this] { on_lost(); },
                  .on_event = [this](const wire::Event& event) { on_event(event); },
                  .on_shutdown = [this] { on_shutdown(); },
              }) {}

void Session::submit(Request request) {
    pending_bytes_ += request.target.size() + request.text.size();
    pending_.push_back(std::move(request));
    send_.schedule();
}

bool Session::full() const {
    return pending_.size() >= max_pending_requests || pending_bytes_ >= max_pending_bytes;
}

std::size_t Session::unconfirmed_messages() const {
    return static_cast<std::size_t>(std::ranges::count_if(pending_, &Request::is_message));
}

void Session::log_in() {
    wire::ClientFrame frame;
    auto& login = *frame.mutable_login();
    login.set_secret(secret_);
    login.set_epoch(++epoch_);
    login.set_nick(nick_);
    for (const auto& room : rooms_) login.add_rooms(room);
    login.set_arrived(arrived_);
    for (const auto& [origin, count] : position_) {
        auto& mark = *login.mutable_seen()->add_marks();
        mark.set_origin(origin);
        mark.set_count(count);
    }
    if (news_since_) login.set_news_since(*news_since_);
    if (replaying_) {
        auto& replay = *login.mutable_replay();
        replay.set_room(cursor_->room);
        replay.set_since(cursor_->since);
        if (cursor_->last) replay.set_last(*cursor_->last);
        to_wire(cursor_->seen, *replay.mutable_seen());
    }
    uplink_.send(frame.SerializeAsString());
}

void Session::send_requests() {
    while (logged_in_ && sent_ < pending_.size()) {
        wire::ClientFrame frame;
        for (std::size_t bytes = 0; sent_ < pending_.size() && bytes < max_pending_bytes / 4;) {
            const Request& request = pending_[sent_++];
            auto& out = *frame.add_requests();
            out.set_number(settled_ + sent_);
            out.set_op(static_cast<wire::Request::Op>(request.op));
            out.set_target(request.target);
            out.set_text(request.text);
            bytes += sizeof request + request.text.size();
        }
        uplink_.send(frame.SerializeAsString());
    }
}

void Session::on_lost() {
    logged_in_ = false;
    sent_ = 0;
    login_again_.cancel();
    if (!replaying_ && !pending_.empty() && pending_.front().op == Request::Op::quit) end();
}

void Session::on_shutdown() {
    if (!ready())
        throw io::Failure(io::ExitCode::unreachable, "cannot join the chat: the network was shut down");
    if (ended_) return;
    handlers_.on_event(io::event("shutdown"));
    end();
}

void Session::end() {
    if (!std::exchange(ended_, true)) handlers_.on_end();
}

void Session::on_event(const wire::Event& event) {
    if (ended_) return;
    // A room's replay says nothing of what we have been told of the rest.
    if (event.origin() != 0 && !replaying_)
        position_[event.origin()] = std::max(position_[event.origin()], event.count());
    if (event.has_message()) {
        on_message(event);
    } else if (event.has_reply()) {
        on_reply(event.reply());
    } else if (event.has_change()) {
        on_change(event.change());
    } else if (event.has_position()) {
        position_.clear();
        for (const auto& mark : event.position().marks()) position_[mark.origin()] = mark.count();
        if (cursor_ && !replaying_) advance_cursor(from_wire(event.position()));
    } else if (event.has_replay_start() && replaying_) {
        on_replay_start(event.replay_start());
    } else if (event.has_replay_end() && replaying_) {
        replaying_ = false;
        cursor_->since = 0;
        advance_cursor(from_wire(event.replay_end()));
    } else if (event.has_gap()) {
        on_gap(event.gap());
    } else if (event.has_welcome()) {
        on_welcome(event.welcome());
    } else if (event.has_refusal()) {
        on_refusal(event.refusal());
    }
}

void Session::on_welcome(const wire::Welcome& welcome) {
    const bool is_first = !ready();
    const std::string was = std::exchange(nick_, welcome.nick());
    id_ = welcome.session();
    arrived_ = welcome.arrived();
    logged_in_ = true;
    handlers_.on_event(io::event(is_first ? "ready" : "failover")
                           .add("nick", nick_)
                           .add("server", welcome.server())
                           .add("address", uplink_.address()));
    if (was != nick_) handlers_.on_event(io::event("renamed").add("nick", nick_).add("was", was));
    send_.schedule();
    handlers_.on_progress();
}

void Session::on_refusal(const wire::Refusal& refusal) {
    if (refusal.cause() != wire::Refusal::NICK_IN_USE)
        throw io::Failure(io::ExitCode::unreachable, refusal.message());
    nick_deadline_ = nick_deadline_.value_or(io::Clock::now() + nick_timeout);
    if (io::Clock::now() < *nick_deadline_) return login_again_.start(nick_retry, [this] { log_in(); });
    handlers_.on_event(io::event("error").add("message", refusal.message()));
    throw io::Failure(io::ExitCode::said_no, refusal.message());
}

void Session::on_replay_start(const wire::ReplayStart& start) {
    if (start.cut_off()) {
        io::warn(fmt::format("the replay may be incomplete: {} has no link to the other servers",
                             uplink_.address()));
    }
    news_since_ = cursor_->since = start.since();
    cursor_->last.reset();
    advance_cursor(from_wire(start.expired()));
}

void Session::on_gap(std::uint64_t updates) {
    handlers_.on_event(io::event("gap").add("missed", updates));
    if (!cursor_) return;
    io::warn(
        fmt::format("messages of {} may be missing: the history at {} does not reach back so far; see "
                    "the server's --state-dir, --retain-age and --retain-size",
                    cursor_->room, uplink_.address()));
}

void Session::advance_cursor(const VectorClock& clock) {
    if (left_cursors_room_) return;
    cursor_->cover(clock);
    handlers_.on_cursor();
}

void Session::on_message(const wire::Event& event) {
    const Message message = from_wire(event.message());
    const bool is_tracked = cursor_ && !left_cursors_room_ && message.recipient == 0 &&
                            room_key(message.target) == room_key(cursor_->room);
    if (is_tracked && !cursor_->take(message, event.origin(), event.count())) return;
    if (!seen_.insert(message.from.session, message.number)) return;
    // A replayed room is spelled as its reader did, or a filter would miss what was sent to #Alerts.
    handlers_.on_event(
        io::event("message")
            .add("from", message.from.nick)
            .add(message.recipient == 0 ? "room" : "to", is_tracked ? cursor_->room : message.target)
            .add("text", message.text)
            .add("time", io::format_time(wall_time(message.time))));
    if (is_tracked) handlers_.on_cursor();
}

void Session::on_change(const wire::Change& change) {
    const bool is_us = change.who().session() == id_;
    if (change.kind() == wire::Change::RENAMED) {
        if (is_us) nick_ = change.new_nick();
        return handlers_.on_event(
            io::event("renamed").add("nick", change.new_nick()).add("was", change.who().nick()));
    }
    const bool joined = change.kind() == wire::Change::JOINED;
    if (!joined && change.kind() != wire::Change::LEFT) return;
    if (is_us) {
        std::erase_if(rooms_,
                      [&](const std::string& room) { return room_key(room) == room_key(change.room()); });
        if (joined) rooms_.push_back(change.room());
        // We are not told of its messages from here on, so the cursor must stay where it is.
        if (!joined && cursor_ && room_key(change.room()) == room_key(cursor_->room))
            left_cursors_room_ = true;
    }
    handlers_.on_event(
        io::event(joined ? "joined" : "left").add("nick", change.who().nick()).add("room", change.room()));
}

void Session::on_reply(const wire::Reply& reply) {
    while (settled_ < reply.number() && sent_ != 0) {
        const Request request = std::move(pending_.front());
        pending_.pop_front();
        pending_bytes_ -= request.target.size() + request.text.size();
        --sent_;
        report(request, ++settled_ == reply.number() ? &reply : nullptr);
        if (request.op == Request::Op::quit) return end();
    }
    handlers_.on_progress();
}

void Session::report(const Request& request, const wire::Reply* reply) {
    const bool is_list = request.op == Request::Op::clients || request.op == Request::Op::servers;
    if (reply != nullptr && !reply->error().empty()) {
        saw_refusal_ = true;
        saw_disk_failure_ = saw_disk_failure_ || reply->disk_failed();
        handlers_.on_refused(reply->error());
        handlers_.on_event(io::event("error").add("message", reply->error()).add_if("id", request.id));
    } else if (reply != nullptr && is_list) {
        const char* key = request.op == Request::Op::clients ? "clients" : "servers";
        handlers_.on_event(io::event(key).add(key, io::Json::list(reply->names())).add_if("id", request.id));
    } else if (request.id) {
        handlers_.on_event(io::event("accepted").add("id", *request.id));
    }
}

}  // namespace warren::chat
