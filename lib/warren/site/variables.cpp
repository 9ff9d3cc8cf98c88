#include "warren/site/variables.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "lock.pb.h"
#include "warren/io/base/failure.h"
#include "warren/io/base/text.h"
#include "warren/io/base/unknown_fields.h"

namespace warren::site {
namespace {

using StoredVariable = warren::lock::Data::Variable;

/// What the stored form adds to each text.
constexpr std::size_t text_overhead = 4;
constexpr std::size_t change_overhead = 24;
constexpr std::size_t small_delta_bytes = 4096;

std::size_t weight(const std::string& text) {
    return text.size() + text_overhead;
}

std::size_t weight(const std::pair<const std::string, std::string>& entry) {
    return weight(entry.first) + weight(entry.second);
}

template <typename Range>
std::size_t weight(const Range& range) {
    std::size_t sum = 0;
    for (const auto& each : range) sum += weight(each);
    return sum;
}

template <typename... Shapes>
std::size_t weight(const std::variant<Shapes...>& value) {
    return std::visit([](const auto& shape) { return weight(shape); }, value);
}

std::optional<std::size_t> position(std::int64_t index, std::size_t size) {
    const std::int64_t from_front = index < 0 ? index + static_cast<std::int64_t>(size) : index;
    if (from_front < 0 || static_cast<std::size_t>(from_front) >= size) return std::nullopt;
    return static_cast<std::size_t>(from_front);
}

std::size_t length_of(const io::Json& value, const std::string& variable) {
    if (value.type() == io::Json::Type::list) return value.items().size();
    if (value.type() == io::Json::Type::object) return io::parse_members(value.text()).size();
    if (value.type() != io::Json::Type::string) {
        throw io::BadValue(
            fmt::format("{} in {} has no length", io::describe(value.type()), io::quote(variable)));
    }
    const std::string text = value.bare();
    const auto starts_character = [](char byte) {
        return (static_cast<unsigned char>(byte) & 0xc0U) != 0x80U;
    };
    return static_cast<std::size_t>(std::count_if(text.begin(), text.end(), starts_character));
}

/// A variable must fit into the event that reports it.
std::string storable(const io::Json& value, const Path& path) {
    constexpr int deepest = io::max_json_depth - 1;
    if (value.depth() + (std::holds_alternative<std::monostate>(path.part) ? 0 : 1) > deepest)
        throw io::BadValue(
            fmt::format("the variable {} may be nested {} deep", io::quote(path.variable), deepest));
    return value.text();
}

template <typename Stored>
Stored parse_stored(std::string_view bytes) {
    Stored stored;
    if (!stored.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) {
        throw io::BadValue("the stored variables are damaged");
    }
    return stored;
}

}  // namespace

/// Null if the variable is missing.
template <typename Shape>
Shape* Variables::open(const std::string& variable) const {
    constexpr bool wants_list = std::is_same_v<Shape, List>;
    const auto found = values_.find(variable);
    if (found == values_.end()) return nullptr;
    Value& value = found->second;
    if (auto* shape = std::get_if<Shape>(&value)) return shape;

    const auto* text = std::get_if<std::string>(&value);
    const io::Json whole = io::Json::trusted(text ? *text : wants_list ? "{}" : "[]");
    const io::Json::Type wanted = wants_list ? io::Json::Type::list : io::Json::Type::object;
    if (whole.type() != wanted) {
        throw io::BadValue(fmt::format("the variable {} is {}, not {}", io::quote(variable),
                                       io::describe(whole.type()), io::describe(wanted)));
    }
    Shape shape;
    if constexpr (wants_list) {
        for (const io::Json& item : whole.items()) shape.push_back(item.text());
    } else {
        for (const io::Member& member : io::parse_members(whole.text()))
            shape[member.key] = member.json().text();
    }
    bytes_ = bytes_ - weight(value) + weight(shape);
    return &value.emplace<Shape>(std::move(shape));
}

std::optional<io::Json> Variables::get(const Path& path) const {
    if (const auto* key = std::get_if<std::string>(&path.part)) {
        const Dict* dict = open<Dict>(path.variable);
        if (!dict || !dict->contains(*key)) return std::nullopt;
        return io::Json::trusted(dict->at(*key));
    }
    if (const auto* index = std::get_if<std::int64_t>(&path.part)) {
        const List* list = open<List>(path.variable);
        const auto at = position(*index, list ? list->size() : 0);
        return at ? std::optional(io::Json::trusted((*list)[*at])) : std::nullopt;
    }
    const auto found = values_.find(path.variable);
    if (found == values_.end()) return std::nullopt;
    if (const auto* list = std::get_if<List>(&found->second)) {
        std::string text = "[";
        for (const std::string& item : *list) text.append(text.size() > 1 ? "," : "").append(item);
        return io::Json::trusted(std::move(text) + ']');
    }
    if (const auto* dict = std::get_if<Dict>(&found->second)) {
        io::Object object;
        for (const auto& [key, value] : *dict) object.add(key, io::Json::trusted(value));
        return io::Json(object);
    }
    return io::Json::trusted(std::get<std::string>(found->second));
}

std::optional<std::size_t> Variables::length(const Path& path) const {
    const auto found = values_.find(path.variable);
    if (found != values_.end() && std::holds_alternative<std::monostate>(path.part)) {
        if (const auto* list = std::get_if<List>(&found->second)) return list->size();
        if (const auto* dict = std::get_if<Dict>(&found->second)) return dict->size();
    }
    const std::optional<io::Json> value = get(path);
    return value ? std::optional(length_of(*value, path.variable)) : std::nullopt;
}

std::vector<std::string> Variables::names() const {
    std::vector<std::string> names;
    names.reserve(values_.size());
    for (const auto& [name, value] : values_) names.push_back(name);
    return names;
}

void Variables::set(const Path& path, const io::Json& value) {
    change({Change::Op::set, path, storable(value, path)});
}

void Variables::erase(const Path& path) {
    const bool whole = std::holds_alternative<std::monostate>(path.part);
    if (whole ? values_.contains(path.variable) : get(path).has_value()) change({Change::Op::erase, path});
}

void Variables::insert(const std::string& variable, std::optional<std::int64_t> index,
                       const io::Json& value) {
    const List* list = open<List>(variable);
    const auto end = static_cast<std::int64_t>(list ? list->size() : 0);
    const Path path{variable, index.value_or(end)};
    change({Change::Op::insert, path, storable(value, path)});
}

std::optional<io::Json> Variables::pop(const std::string& variable, std::int64_t index) {
    std::optional<io::Json> item = get({variable, index});
    if (item) change({Change::Op::erase, {variable, index}});
    return item;
}

void Variables::clear() {
    load({});
    changes_.clear();
    replaced_ = true;
}

std::optional<std::string> Variables::done_by(const std::string& once_key) const {
    const auto found = std::ranges::find(once_keys_, once_key, &OnceKey::key);
    return found == once_keys_.end() ? std::nullopt : std::optional(found->command);
}

void Variables::mark_done(const std::string& once_key, const std::string& command) {
    if (!was_done(once_key)) change({Change::Op::once, {once_key}, command});
}

void Variables::change(Change change) {
    const Path& path = change.path;
    io::check_name(change.op == Change::Op::once ? "key" : "variable name", path.variable, max_key_bytes);
    const auto* key = std::get_if<std::string>(&path.part);
    if (key && !io::is_utf8(*key)) throw io::BadValue("the key is not UTF-8");
    const std::size_t added =
        change.value.size() + path.variable.size() + (key ? key->size() : 0) + change_overhead;

    const bool grows = change.op == Change::Op::set || change.op == Change::Op::insert;
    if (grows && bytes_ + added > max_data_bytes) {
        const std::optional<io::Json> old = change.op == Change::Op::set ? get(path) : std::nullopt;
        const std::size_t freed = old ? old->text().size() : 0;
        if (bytes_ + added > max_data_bytes + freed && (!old || change.value.size() > freed)) {
            throw io::BadValue(fmt::format("no room in {}: the variables of one lock are limited to {}",
                                           io::quote(path.variable), io::format_size(max_data_bytes)));
        }
    }
    apply(change);
    changed_bytes_ += added;
    replaced_ |= changed_bytes_ > std::max(bytes_, small_delta_bytes);
    if (replaced_) {
        changes_.clear();
    } else {
        changes_.push_back(std::move(change));
    }
}

void Variables::apply(const Change& change) {
    const std::string& name = change.path.variable;
    if (change.op == Change::Op::once) {
        once_keys_.push_back({name, change.value});
        if (once_keys_.size() > max_once_keys) once_keys_.pop_front();
    } else if (std::holds_alternative<std::int64_t>(change.path.part)) {
        apply_to_list(change);
    } else if (std::holds_alternative<std::string>(change.path.part)) {
        apply_to_dict(change);
    } else {
        if (const auto old = values_.extract(name)) bytes_ -= weight(name) + weight(old.mapped());
        if (change.op == Change::Op::erase) return;
        values_[name] = change.value;
        bytes_ += weight(name) + weight(change.value);
    }
}

void Variables::apply_to_list(const Change& change) {
    const std::string& name = change.path.variable;
    const std::int64_t index = std::get<std::int64_t>(change.path.part);
    List* list = open<List>(name);
    const std::size_t size = list ? list->size() : 0;
    const bool inserts = change.op == Change::Op::insert;
    const auto at = position(index, inserts && index >= 0 ? size + 1 : size);
    if (!at)
        throw io::BadValue(
            fmt::format("no index {} in {}, which has {} items", index, io::quote(name), size));
    if (!list) {
        list = &values_[name].emplace<List>();
        bytes_ += weight(name);
    }
    auto item = list->begin() + static_cast<std::ptrdiff_t>(*at);
    if (inserts) item = list->emplace(item);
    if (!inserts) bytes_ -= weight(*item);
    if (change.op == Change::Op::erase) {
        list->erase(item);
        return;
    }
    *item = change.value;
    bytes_ += weight(*item);
}

void Variables::apply_to_dict(const Change& change) {
    const std::string& name = change.path.variable;
    const auto& key = std::get<std::string>(change.path.part);
    Dict* dict = open<Dict>(name);
    if (!dict) {
        dict = &values_[name].emplace<Dict>();
        bytes_ += weight(name);
    }
    if (const auto old = dict->extract(key)) bytes_ -= weight(key) + weight(old.mapped());
    if (change.op != Change::Op::erase) bytes_ += weight(*dict->emplace(key, change.value).first);
}

void Variables::follow(const algo::locks::CommitLog& commit_log) {
    const auto& commits = commit_log.commits();
    // Changes that were never taken belong to a critical section that was lost.
    if (std::exchange(changed_bytes_, 0) > 0 || replaced_) version_.reset();
    changes_.clear();
    replaced_ = false;

    auto next = commits.end();
    while (next != commits.begin() && std::prev(next)->head.version != version_) --next;
    if (next == commits.begin() && commit_log.base_version() != version_) load(commit_log.data());
    for (; next != commits.end(); ++next) apply_delta(next->delta);
    version_ = commit_log.head().version;
}

std::string Variables::take_delta(algo::locks::Token token) {
    if (!replaced_ && changes_.empty()) return {};
    warren::lock::Delta delta;
    if (std::exchange(replaced_, false))
        *delta.mutable_replacement() = parse_stored<warren::lock::Data>(save());
    for (Change& change : std::exchange(changes_, {})) {
        auto& out = *delta.add_changes();
        out.set_op(static_cast<warren::lock::Delta::Change::Op>(change.op));
        out.set_name(std::move(change.path.variable));
        if (const auto* key = std::get_if<std::string>(&change.path.part)) out.set_key(*key);
        if (const auto* index = std::get_if<std::int64_t>(&change.path.part)) out.set_index(*index);
        out.set_value(std::move(change.value));
    }
    changed_bytes_ = 0;
    // If the commit is lost, no commit log ever has this version, and `follow` loads the data again.
    version_ = token;
    return delta.SerializeAsString();
}

void Variables::apply_delta(std::string_view bytes) {
    using Stored = warren::lock::Delta::Change;
    const auto delta = parse_stored<warren::lock::Delta>(bytes);
    if (delta.has_replacement()) load(delta.replacement().SerializeAsString());
    for (const Stored& in : delta.changes()) {
        if (!Stored::Op_IsValid(in.op())) throw io::BadValue("the stored variables need a newer Warren");
        Change change{static_cast<Change::Op>(in.op()), {in.name()}, in.value()};
        if (in.part_case() == Stored::kKey) change.path.part = in.key();
        if (in.part_case() == Stored::kIndex) change.path.part = std::int64_t{in.index()};
        apply(change);
    }
}

void Variables::load(std::string_view data) {
    auto stored = parse_stored<warren::lock::Data>(data);
    values_.clear();
    bytes_ = 0;
    once_keys_.clear();
    const bool has_commands = stored.once_commands_size() == stored.once_keys_size();
    for (int at = 0; at < stored.once_keys_size(); ++at)
        once_keys_.push_back({stored.once_keys(at), has_commands ? stored.once_commands(at) : ""});
    for (const StoredVariable& in : stored.variables()) {
        Value& value = values_[in.name()];
        if (in.shape() == StoredVariable::LIST) {
            value.emplace<List>(in.values().begin(), in.values().end());
        } else if (in.shape() == StoredVariable::DICT && in.keys_size() == in.values_size()) {
            Dict& dict = value.emplace<Dict>();
            for (int at = 0; at < in.keys_size(); ++at)
                dict.emplace_hint(dict.end(), in.keys(at), in.values(at));
        } else if (in.shape() == StoredVariable::WHOLE && in.values_size() == 1) {
            value = in.values(0);
        } else {
            throw io::BadValue("the stored variables are damaged");
        }
        bytes_ += weight(in.name()) + weight(value);
    }
    stored.clear_variables();
    stored.clear_once_keys();
    stored.clear_once_commands();
    unknown_fields_ = io::unknown_fields_of(stored);
}

std::string Variables::save() const {
    warren::lock::Data stored;
    for (const auto& [name, value] : values_) {
        StoredVariable& out = *stored.add_variables();
        out.set_name(name);
        out.set_shape(static_cast<StoredVariable::Shape>(value.index()));
        if (const auto* list = std::get_if<List>(&value)) {
            for (const std::string& item : *list) out.add_values(item);
        } else if (const auto* dict = std::get_if<Dict>(&value)) {
            for (const auto& [key, item] : *dict) {
                out.add_keys(key);
                out.add_values(item);
            }
        } else {
            out.add_values(std::get<std::string>(value));
        }
    }
    for (const auto& [key, command] : once_keys_) {
        stored.add_once_keys(key);
        stored.add_once_commands(command);
    }
    stored.MergeFromString(unknown_fields_);
    return stored.SerializeAsString();
}

std::string Variables::apply_deltas(std::string_view data, const std::vector<std::string_view>& deltas) {
    Variables variables;
    variables.load(data);
    for (const std::string_view delta : deltas) variables.apply_delta(delta);
    return variables.save();
}

}  // namespace warren::site
