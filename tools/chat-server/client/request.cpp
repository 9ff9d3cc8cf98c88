#include "client/request.h"

#include <algorithm>

#include "state/names.h"
#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

Request read_command(io::Record& record, const std::string& room) {
    static const io::Record::Keys ops{"say", "tell", "join", "part", "clients", "servers", "quit"};
    const std::string op = record.op(ops);
    Request request{static_cast<Request::Op>(std::find(ops.begin(), ops.end(), op) - ops.begin() + 1)};
    switch (request.op) {
    case Request::Op::say:
        record.name_words({"text"});
        record.allow_only({"op", "id", "text", "room"});
        request.target = room_named(record.text("room").value_or(room));
        break;
    case Request::Op::tell:
        record.name_words({"to", "text"});
        record.allow_only({"op", "id", "to", "text"});
        request.target = record.required_text("to");
        check_nick(request.target);
        break;
    case Request::Op::join:
    case Request::Op::part:
        record.name_words({"room"});
        record.allow_only({"op", "id", "room"});
        request.target = room_named(record.required_text("room"));
        break;
    default:
        record.name_words({});
        record.allow_only({"op", "id"});
    }
    if (request.is_message()) {
        request.text = record.required_text("text");
        check_text(request.text);
    }
    request.id = record.id();
    return request;
}

}  // namespace

std::string room_named(const std::string& name) {
    std::string room = name.starts_with('#') ? name : '#' + name;
    check_room(room);
    return room;
}

Request read_request(io::Record& record, PlainLines plain, const std::string& room) {
    if (!record.plain() || plain == PlainLines::commands) return read_command(record, room);
    std::string_view line = *record.plain();
    if (plain == PlainLines::typed && line.starts_with('/')) {
        line.remove_prefix(1);
        if (!line.starts_with('/')) {
            io::Record command = io::Record::from_plain(std::string(line));
            return read_command(command, room);
        }
    }
    check_text(line);
    return {Request::Op::say, room, std::string(line)};
}

}  // namespace warren::chat
