// Who is in the network and in which room. The name that a user goes by depends only on the set
// of records, so servers that have the same records agree, in whatever order those came.
#pragma once

#include <map>
#include <set>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "state/model.h"

namespace warren::chat {

using Changes = std::vector<Change>;

/// What others see when a record is replaced. Null is "not in the network".
Changes changes_between(const User* before, const User* after, const std::string& reason);

class Directory {
public:
    struct Entry {
        User user;            ///< With the nickname that it goes by.
        std::string claimed;  ///< The nickname in its record; an older user may have it.
    };
    struct Room {
        std::string name;
        std::set<SessionId> members;
        Topic topic;
        Stamp created = 0;
    };

    /// A record of an earlier epoch than the known one is ignored, here and in `remove`.
    Changes put(User user, const std::string& reason);
    Changes remove(SessionId session, std::uint64_t epoch, const std::string& reason);
    /// Removes the users of `home` that are not in `keep`.
    Changes retain(Origin home, const std::set<SessionId>& keep, const std::string& reason);
    /// False if the room is empty or has a newer topic.
    bool set_topic(const Topic& topic);

    [[nodiscard]] const User* find(SessionId session) const;
    [[nodiscard]] const User* find_nick(std::string_view nick) const;
    [[nodiscard]] const Room* find_room(std::string_view name) const;
    [[nodiscard]] const std::unordered_map<SessionId, Entry>& entries() const { return entries_; }
    [[nodiscard]] const std::map<std::string, Room>& rooms() const { return rooms_; }
    [[nodiscard]] std::size_t invisible() const { return invisible_; }

private:
    void contender(const Entry& entry, Changes& changes);
    void release_contender(const Entry& entry, Changes& changes);
    void rename(SessionId session, std::string nick, Changes& changes);
    void apply_to_rooms(const Changes& changes);

    std::unordered_map<SessionId, Entry> entries_;
    /// For each nickname's key, those who want it, oldest first.
    std::unordered_map<std::string, std::set<std::pair<Stamp, SessionId>>> contenders_;
    std::map<std::string, Room> rooms_;
    std::size_t invisible_ = 0;
};

}  // namespace warren::chat
