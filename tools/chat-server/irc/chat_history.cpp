#include "irc/chat_history.h"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <map>

#include "state/names.h"
#include "state/times.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"

namespace warren::chat::irc {
namespace {

/// Messages may be long, and an answer waits in memory until it is read.
constexpr std::size_t max_answer_bytes = std::size_t{1} << 20U;
constexpr Stamp recent_time = stamps_per_second * 24 * 60 * 60;
/// Clients see times to the millisecond, and name a message by its time.
constexpr Stamp millisecond = 1000;

/// Becomes a FAIL of the standard replies.
struct HistoryError {
    std::string_view code;
    std::string context;
    std::string_view text;
};

/// A client counts lines. A message is never cut, so the last one may go beyond the limit.
struct AnswerSize {
    void add(const std::string& message) {
        lines += static_cast<std::size_t>(std::ranges::count(message, '\n'));
        bytes += message.size();
    }
    [[nodiscard]] bool reaches(std::size_t limit) const {
        return lines >= limit || bytes >= max_answer_bytes;
    }

    std::size_t lines = 0;
    std::size_t bytes = 0;
};

std::size_t parse_limit(const std::string& word) {
    std::size_t limit = 0;
    const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), limit);
    if (error != std::errc() || end != word.data() + word.size() || limit == 0)
        throw HistoryError{"INVALID_PARAMS", parameter(word), "Invalid limit"};
    return std::min(limit, max_history_messages);
}

Stamp parse_timestamp(std::string_view reference) {
    constexpr std::string_view key = "timestamp=";
    const bool is_utc = reference.starts_with(key) && reference.ends_with('Z');
    const auto time = is_utc ? parse_date_time(reference.substr(key.size())) : std::nullopt;
    if (!time) throw HistoryError{"INVALID_PARAMS", parameter(reference), "Invalid timestamp or msgid"};
    return *time - *time % millisecond;
}

RoomQuery both(const RoomQuery& after, const RoomQuery& before) {
    return {.from = after.from, .to = before.to, .since = after.since, .until = before.until};
}

RoomQuery newest_of(RoomQuery query) {
    query.order = RoomQuery::Order::newest_first;
    return query;
}

}  // namespace

ChatHistory::ChatHistory(Hub& hub, Client& client, Replies replies, const User& user,
                         const Capabilities& capabilities)
    : hub_(hub),
      client_(client),
      replies_(std::move(replies)),
      user_(user),
      capabilities_(capabilities),
      history_(hub.replica().history()),
      batch_(capabilities.has(Capability::batch) ? io::random_hex(6) : "") {}

void ChatHistory::answer(const Parameters& parameters) {
    static const std::map<std::string, std::size_t> lengths{{"latest", 4}, {"before", 4},  {"after", 4},
                                                            {"around", 4}, {"between", 5}, {"targets", 4}};
    const std::string verb = parameters.empty() ? "" : io::ascii_lower(parameters[0]);
    try {
        const auto length = lengths.find(verb);
        if (length == lengths.end()) throw HistoryError{"INVALID_PARAMS", "", "Unknown command"};
        if (parameters.size() != length->second)
            throw HistoryError{"INVALID_PARAMS", "", "Wrong number of parameters"};
        const std::size_t limit = parse_limit(parameters.back());
        verb == "targets" ? answer_targets(parameters, limit) : answer_for_room(verb, parameters, limit);
    } catch (const HistoryError& error) {
        replies_.send_command(fmt::format("FAIL CHATHISTORY {} {} {}{}:{}", error.code,
                                          parameter(parameters.empty() ? "" : parameters[0]), error.context,
                                          error.context.empty() ? "" : " ", error.text));
    }
}

void ChatHistory::answer_for_room(const std::string& verb, const Parameters& parameters, std::size_t limit) {
    // Nicknames have no owners, so nobody can be shown what was once said to one.
    if (!parameters[1].starts_with('#')) return send_batch("chathistory " + parameter(parameters[1]), {});
    if (!Hub::is_in(client_, parameters[1]))
        throw HistoryError{"INVALID_TARGET", parameter(parameters[1]), "You're not on that channel"};
    const std::string& room = hub_.replica().directory().find_room(parameters[1])->name;
    const auto bound_in = [&](const std::string& reference) {
        const auto bound = bound_at(reference);
        if (!bound) throw HistoryError{"MESSAGE_ERROR", room, "That message is not in the history"};
        return *bound;
    };
    const Bound first = verb == "latest" && parameters[2] == "*" ? Bound{} : bound_in(parameters[2]);
    Lines lines;
    if (verb == "latest") {
        lines = select(room, newest_of(first.after), limit);
    } else if (verb == "before") {
        lines = select(room, newest_of(first.before), limit);
    } else if (verb == "after") {
        lines = select(room, first.after, limit);
    } else if (verb == "around") {
        lines = select(room, newest_of(first.before), limit / 2);
        const RoomQuery rest{.from = first.before.to == unbounded ? 0 : first.before.to,
                             .since = first.before.until == unbounded ? 0 : first.before.until};
        std::ranges::move(select(room, rest, limit - lines.size()), std::back_inserter(lines));
    } else {
        // Either may be the earlier one, and the limit counts from the first.
        const Bound second = bound_in(parameters[3]);
        lines = select(room, both(first.after, second.before), limit);
        if (lines.empty()) lines = select(room, newest_of(both(second.after, first.before)), limit);
    }
    send_batch("chathistory " + room, lines);
}

void ChatHistory::answer_targets(const Parameters& parameters, std::size_t limit) {
    const Stamp first = parse_timestamp(parameters[1]);
    const Stamp second = parse_timestamp(parameters[2]);
    std::multimap<Stamp, std::string> rooms;
    for (const std::string& room : user_.rooms) {
        const auto page = history_.search(newest_of({.room = room_key(room)}));
        const Stamp time = page.empty() ? 0 : page.front().message->time;
        if (time >= std::min(first, second) + millisecond && time < std::max(first, second))
            rooms.emplace(time, room);
    }
    while (rooms.size() > limit) rooms.erase(first < second ? std::prev(rooms.end()) : rooms.begin());
    Lines lines;
    for (const auto& [time, room] : rooms) {
        lines.push_back((batch_.empty() ? "" : "@batch=" + batch_ + ' ') +
                        replies_.command_line(fmt::format("CHATHISTORY TARGETS {} {}", room,
                                                          io::format_time(wall_time(time)))));
    }
    send_batch("draft/chathistory-targets", lines);
}

void ChatHistory::replay_recent(const std::string& room) {
    const Lines lines = select(room, newest_of({.since = wall_stamp() - recent_time}), max_history_messages);
    AnswerSize size;
    for (const std::string& message : lines) size.add(message);
    if (size.reaches(max_history_messages))
        replies_.send_command(
            fmt::format("NOTICE {} :Older messages of the last day may be left out here", room));
    if (!lines.empty()) send_batch("chathistory " + room, lines);
}

std::optional<ChatHistory::Bound> ChatHistory::bound_at(std::string_view reference) const {
    constexpr std::string_view key = "msgid=";
    if (!reference.starts_with(key)) {
        const Stamp time = parse_timestamp(reference);
        return Bound{{.until = time}, {.since = time + millisecond}};
    }
    reference.remove_prefix(key.size());
    const auto id = parse_message_id(reference.substr(0, reference.find('.')));
    const auto index = id ? history_.index_of(*id) : std::nullopt;
    if (!index) return std::nullopt;
    return Bound{{.to = *index}, {.from = *index + 1}};
}

ChatHistory::Lines ChatHistory::select(const std::string& room, RoomQuery query, std::size_t limit) const {
    Tags tags = capabilities_.tags();
    tags.batch = batch_;
    const bool backwards = query.order == RoomQuery::Order::newest_first;
    query.room = room_key(room);
    Lines lines;
    AnswerSize size;
    const auto has_room = [&] { return !size.reaches(limit); };
    for (std::vector<HistoryEntry> page; has_room() && !(page = history_.search(query)).empty();) {
        for (const HistoryEntry& entry : page) {
            auto message = has_room() ? message_of(entry) : std::nullopt;
            if (!message) continue;
            message->target = room;
            size.add(lines.emplace_back(format_event({std::move(*message)}, {}, tags)));
        }
        backwards ? query.to = page.back().index : query.from = page.back().index + 1;
    }
    if (backwards) std::ranges::reverse(lines);
    return lines;
}

void ChatHistory::send_batch(const std::string& type, const Lines& lines) {
    if (!batch_.empty()) replies_.send_command(fmt::format("BATCH +{} {}", batch_, type));
    for (const std::string& line : lines) hub_.send(client_, line);
    if (!batch_.empty()) replies_.send_command("BATCH -" + batch_);
}

}  // namespace warren::chat::irc
