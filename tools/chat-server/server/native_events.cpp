#include "server/native_events.h"

#include "chat.pb.h"
#include "state/codec.h"

namespace warren::chat {
namespace {

bool write_change(const Change& change, wire::Change& out) {
    if (change.kind == Change::Kind::quit || change.kind == Change::Kind::moved) return false;
    to_wire({change.who.session, change.who.nick}, *out.mutable_who());
    if (change.kind == Change::Kind::renamed) {
        out.set_kind(wire::Change::RENAMED);
        out.set_new_nick(change.text);
    } else {
        out.set_kind(change.kind == Change::Kind::joined ? wire::Change::JOINED : wire::Change::LEFT);
        out.set_room(change.rooms[0]);
    }
    return true;
}

}  // namespace

std::string frame_of(wire::Event event) {
    wire::ServerFrame frame;
    *frame.add_events() = std::move(event);
    return frame.SerializeAsString();
}

std::string frame_of(const Event& event) {
    wire::Event out;
    out.set_origin(event.origin);
    out.set_count(event.count);
    if (const auto* message = std::get_if<Message>(&event.what)) {
        if (message->kind == Message::Kind::irc_tags) return {};
        to_wire(*message, *out.mutable_message());
    } else if (const auto* gap = std::get_if<Gap>(&event.what)) {
        out.set_gap(gap->updates);
    } else if (const auto* change = std::get_if<Change>(&event.what);
               change == nullptr || !write_change(*change, *out.mutable_change())) {
        return {};
    }
    return frame_of(std::move(out));
}

}  // namespace warren::chat
