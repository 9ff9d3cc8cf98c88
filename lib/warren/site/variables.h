// A lock's shared variables and its list of --once keys. Changes act at once on this copy, and are
// collected into the delta that a commit carries. What cannot be done throws BadValue and changes nothing.
#pragma once

#include <deque>
#include <map>
#include <variant>

#include "warren/algo/lock/ledger.h"
#include "warren/io/lines/json.h"

namespace warren::site {

inline constexpr std::size_t max_data_bytes = std::size_t{8} << 20U;
inline constexpr std::size_t max_key_bytes = 255;
inline constexpr std::size_t max_once_keys = 1000;

/// A whole variable, one key of a dict, or one index of a list (from the end if negative).
struct Path {
    using Part = std::variant<std::monostate, std::string, std::int64_t>;
    std::string variable;
    Part part;
};

class Variables {
public:
    /// An algo::locks::ApplyDeltas.
    static std::string apply_deltas(std::string_view data, const std::vector<std::string_view>& deltas);

    /// Catches up with the commit log, by its commits alone where that is possible.
    void follow(const algo::locks::CommitLog& commit_log);
    /// The changes since `follow`; empty if there are none. They become the version `token`.
    std::string take_delta(algo::locks::Token token);

    [[nodiscard]] std::optional<io::Json> get(const Path& path) const;
    /// Items of a list, keys of a dict, characters of a string.
    [[nodiscard]] std::optional<std::size_t> length(const Path& path) const;
    [[nodiscard]] std::vector<std::string> names() const;

    void set(const Path& path, const io::Json& value);
    void erase(const Path& path);
    /// At the end, without an index.
    void insert(const std::string& variable, std::optional<std::int64_t> index, const io::Json& value);
    std::optional<io::Json> pop(const std::string& variable, std::int64_t index);
    void clear();

    [[nodiscard]] bool was_done(const std::string& once_key) const { return done_by(once_key).has_value(); }
    /// What `mark_done` was told of the command; empty if unknown.
    [[nodiscard]] std::optional<std::string> done_by(const std::string& once_key) const;
    void mark_done(const std::string& once_key, const std::string& command = {});

private:
    using List = std::deque<std::string>;
    using Dict = std::map<std::string, std::string>;
    /// A list or dict stays one text, as it was given, until a part of it is asked for.
    using Value = std::variant<std::string, List, Dict>;

    struct Change {
        enum class Op { set, erase, insert, once };
        Op op;
        Path path;
        std::string value;
    };

    template <typename Shape>
    Shape* open(const std::string& variable) const;
    void change(Change change);
    void apply(const Change& change);
    void apply_to_list(const Change& change);
    void apply_to_dict(const Change& change);
    void apply_delta(std::string_view delta);
    void load(std::string_view data);
    [[nodiscard]] std::string save() const;

    mutable std::map<std::string, Value> values_;
    struct OnceKey {
        std::string key;
        std::string command;
    };
    std::deque<OnceKey> once_keys_;
    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields_;
    /// About what `save` gives.
    mutable std::size_t bytes_ = 0;
    std::optional<algo::locks::Token> version_;

    std::vector<Change> changes_;
    std::size_t changed_bytes_ = 0;
    /// The changes outweigh the data, so the delta will be the data.
    bool replaced_ = false;
};

}  // namespace warren::site
