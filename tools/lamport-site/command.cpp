#include "command.h"

#include <fmt/core.h>

#include <algorithm>

namespace lamport {
namespace {

using Op = Command::Op;

struct Grammar {
    std::string_view word;
    /// In the order of a plain line's words.
    io::Record::Keys keys;

    [[nodiscard]] bool has(std::string_view key) const {
        return std::find(keys.begin(), keys.end(), key) != keys.end();
    }
};

/// In the order of Command::Op.
const std::vector<Grammar>& grammars() {
    static const std::vector<Grammar> all{{"lock", {"name", "timeout", "shared", "slots"}},
                                          {"unlock", {"name"}},
                                          {"status", {"name"}},
                                          {"wait", {"name", "cond", "timeout"}},
                                          {"signal", {"name", "cond"}},
                                          {"broadcast", {"name", "cond"}},
                                          {"get", {"name", "var", "key", "index"}},
                                          {"len", {"name", "var", "key", "index"}},
                                          {"set", {"name", "var", "key", "index", "value"}},
                                          {"del", {"name", "var", "key", "index"}},
                                          {"push", {"name", "var", "value"}},
                                          {"insert", {"name", "var", "index", "value"}},
                                          {"pop", {"name", "var", "index"}},
                                          {"enter", {"name", "once", "shared", "slots", "timeout", "within"}},
                                          {"done", {"name", "once", "by"}},
                                          {"dump", {"name"}},
                                          {"forget", {"name"}}};
    return all;
}

const Grammar& grammar_of(Op op) {
    return grammars()[static_cast<std::size_t>(op)];
}

/// Two ops have words that may be left out in the middle: "lock a shared" and "set a b key=c some text".
void name_plain_words(io::Record& record, Op op) {
    if (!record.plain()) return;
    if (op == Op::set) {
        record.name_words({"name", "var", "value"});
        const std::string rest = record.text("value").value_or("");
        if (rest.starts_with("key=")) record.name_words({"name", "var", "key", "value"});
        if (rest.starts_with("index=")) record.name_words({"name", "var", "index", "value"});
        return;
    }
    record.name_words(grammar_of(op).keys);
    if (op == Op::lock && record.text("timeout") == "shared")
        record.name_words({"name", "shared", "timeout"});
}

locks::Mode mode_of(const io::Record& record) {
    const bool shared = record.boolean("shared").value_or(false);
    const std::optional<std::int64_t> slots = record.integer("slots");
    if (!slots) return {shared ? locks::Mode::Kind::shared : locks::Mode::Kind::exclusive};
    if (shared) throw io::BadValue(R"(give "shared" or "slots", not both)");
    if (*slots < 1 || *slots > locks::max_slots)
        throw io::BadValue(fmt::format(R"("slots" must be from 1 to {})", locks::max_slots));
    return *slots == 1 ? locks::Mode()
                       : locks::Mode{locks::Mode::Kind::slot, static_cast<std::uint32_t>(*slots)};
}

}  // namespace

std::optional<Op> op_named(std::string_view word) {
    for (std::size_t index = 0; index < grammars().size(); ++index) {
        if (grammars()[index].word == word) return static_cast<Op>(index);
    }
    return std::nullopt;
}

Command Command::parse(io::Record& record, Source source) {
    io::Record::Keys words;
    for (const Grammar& grammar : grammars()) {
        if (source == Source::user && &grammar == &grammar_of(Op::enter)) break;
        words.push_back(grammar.word);
    }
    Command command{*op_named(record.op(words))};
    const Grammar& grammar = grammar_of(command.op);
    name_plain_words(record, command.op);
    io::Record::Keys allowed = grammar.keys;
    allowed.insert(allowed.end(), {"op", "id"});
    record.allow_only(allowed);

    command.id = record.id();
    if (command.op != Op::status || record.text("name")) {
        command.name = record.required_text("name");
        site::check_lock_name(command.name);
    }
    command.mode = mode_of(record);
    command.timeout = record.duration("timeout");
    command.within = record.integer("within");
    command.done_by = record.text("by");
    if (grammar.has("once")) command.subject = record.text("once").value_or("");
    if (grammar.has("var") || grammar.has("cond")) {
        command.subject = record.required_text(grammar.has("var") ? "var" : "cond");
        io::check_name(grammar.has("var") ? "variable name" : "condition", command.subject,
                       site::max_key_bytes);
    }
    const std::optional<std::string> key = record.text("key");
    const std::optional<std::int64_t> index = record.integer("index");
    if (key && index) throw io::BadValue(R"(give "key" or "index", not both)");
    if (command.op == Op::insert && !index) throw io::BadValue(R"("index" is missing)");
    if (key) command.part = *key;
    if (index) command.part = *index;
    command.value = record.json("value");
    if (grammar.has("value") && !command.value) throw io::BadValue(R"("value" is missing)");
    return command;
}

std::string Command::line() const {
    const Grammar& grammar = grammar_of(op);
    io::Object object;
    object.add("op", grammar.word).add("name", name).add_if("value", value).add_if("within", within);
    object.add_if("by", done_by);
    if (mode.kind == locks::Mode::Kind::shared) object.add("shared", true);
    if (mode.kind == locks::Mode::Kind::slot) object.add("slots", mode.slots);
    if (timeout)
        object.add("timeout", fmt::format("{}ms", std::chrono::ceil<locks::Millis>(*timeout).count()));
    for (const std::string_view key : {"var", "cond", "once"}) {
        if (grammar.has(key)) object.add(key, subject);
    }
    if (const auto* key = std::get_if<std::string>(&part)) object.add("key", *key);
    if (const auto* index = std::get_if<std::int64_t>(&part)) object.add("index", *index);
    return object.text() + '\n';
}

io::Object reply_to(const std::optional<io::Json>& id, std::string_view event) {
    return io::event(event).add_if("id", id);
}

}  // namespace lamport
