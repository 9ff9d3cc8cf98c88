// The lock protocol's values as the bytes of lock.proto, where a Snapshot is a Roll.
#pragma once

#include "warren/algo/lock/ledger.h"

namespace warren::site {

namespace locks = algo::locks;

struct LockMessage {
    std::string lock;
    locks::Message message;
};

/// For those who watch a group. The locks do not depend on it.
struct Presence {
    enum class Kind { arrived, here, left };
    Kind kind;
    locks::Identity who;
};

using Envelope = std::variant<LockMessage, Presence>;

std::string encode(const std::string& lock, const locks::Message& message);
std::string encode(const Presence& presence);
/// Nothing for bytes that are not an envelope of our format.
std::optional<Envelope> decode_envelope(std::string_view bytes);

std::string encode(const locks::Snapshot& snapshot);
std::string encode(const locks::Renewal& renewal);
std::string encode(const locks::Commit& commit);
/// Throws BadValue: to skip an entry could lose a lease or a commit.
locks::LedgerEntry decode_entry(std::string_view bytes);

}  // namespace warren::site
