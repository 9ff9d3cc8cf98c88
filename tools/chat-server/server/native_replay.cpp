#include "server/native_replay.h"

#include <algorithm>

#include "chat.pb.h"
#include "server/native_events.h"
#include "state/codec.h"
#include "state/names.h"

namespace warren::chat {

NativeReplay::NativeReplay(const Replica& replica, const wire::Login& login, const wire::Event& welcome,
                           Position position)
    : session_(welcome.welcome().session()),
      news_since_(login.has_news_since() ? login.news_since() : welcome.welcome().arrived()),
      welcome_(frame_of(welcome)) {
    for (const auto& room : login.rooms()) room_keys_.insert(room_key(room));
    if (login.has_replay()) start_room(replica, login);
    if (login.arrived() != 0)
        failover_.emplace(replica.history(), replica.broadcast(), std::move(position), news_since_);
}

void NativeReplay::start_room(const Replica& replica, const wire::Login& login) {
    const wire::Replay& asked = login.replay();
    RoomReplay::Request request{
        .room = asked.room(), .since = asked.since(), .seen = from_wire(asked.seen())};
    if (asked.has_last()) request.last = asked.last();
    room_.emplace(replica.history(), replica.broadcast(), request);
    news_since_ = room_->since();

    if (room_->missed() != 0) welcome_ += frame_of(Event{.what = Gap{room_->missed()}});
    wire::Event start;
    start.mutable_replay_start()->set_cut_off(replica.is_cut_off());
    start.mutable_replay_start()->set_since(room_->since());
    to_wire(replica.broadcast().summary().floor, *start.mutable_replay_start()->mutable_expired());
    add_to_welcome(std::move(start));
    wire::Event end;
    to_wire(replica.broadcast().clock(), *end.mutable_replay_end());
    room_end_ = frame_of(std::move(end));
}

void NativeReplay::add_to_welcome(wire::Event event) {
    welcome_ += frame_of(std::move(event));
}

bool NativeReplay::concerns_client(const Event& event) const {
    const auto is_ours = [this](const std::string& room) { return room_keys_.contains(room_key(room)); };
    if (const auto* message = std::get_if<Message>(&event.what))
        return message->recipient == 0 ? is_ours(message->target) : message->recipient == session_;
    const auto* change = std::get_if<Change>(&event.what);
    return change == nullptr ||
           (change->who.session != session_ && std::ranges::any_of(change->rooms, is_ours));
}

std::string NativeReplay::next_page() {
    std::string page = std::exchange(welcome_, {});
    const auto add = [&](const Event& event) {
        if (concerns_client(event)) page += frame_of(event);
    };
    if (room_ && !room_->tell_page(add)) {
        room_.reset();
        page += room_end_;
    }
    if (!room_ && failover_ && !failover_->tell_page(add)) failover_.reset();
    // A page with nothing for this client still shows that we are alive.
    return page.empty() && (room_ || failover_) ? frame_of(wire::Event()) : page;
}

}  // namespace warren::chat
