#include "task_reader.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "warren/files/names.h"
#include "warren/io/base/text.h"
#include "warren/task/queues.h"

namespace warren::submit {
namespace {

// A number, a path, an address or a file's name.
bool looks_like_a_value(std::string_view cell) {
    cell = io::trim(cell);
    const bool has_digit = cell.find_first_of("0123456789") != std::string_view::npos;
    const std::size_t extension = cell.size() - std::min(cell.rfind('.'), cell.size());
    return (has_digit && cell.find_first_not_of("0123456789+-.,:eE") == std::string_view::npos) ||
           cell.starts_with('/') || cell.find("://") != std::string_view::npos ||
           (extension >= 2 && extension <= 5 && std::isalnum(static_cast<unsigned char>(cell.back())) != 0);
}

// To take the wrong row for the header would skip a task, or run the real header as one, in silence.
void check_is_header(const std::vector<std::string>& header, const io::Input& input) {
    for (std::size_t column = 0; column < header.size(); ++column) {
        // The first may be an index without a heading.
        const bool is_blank = column > 0 && io::trim(header[column]).empty();
        if (!is_blank && !looks_like_a_value(header[column])) continue;
        throw io::BadValue(fmt::format(
            "{}, but this row is the header; make sure that the table has one, or use a column's name",
            is_blank ? fmt::format("cell {} is empty", column + 1)
                     : io::quote(header[column]) + " looks like a value"));
    }
    if (isatty(STDERR_FILENO) != 0)
        io::warn(fmt::format("{} is taken for the header: {}", input.place(), io::shell_line(header)));
}

std::vector<CommandTemplate> path_templates(const std::vector<std::string>& paths, io::Framing framing) try {
    std::vector<CommandTemplate> templates;
    for (const std::string& path : paths) {
        const CommandTemplate& added = templates.emplace_back(
            std::vector{path},
            framing == io::Framing::table ? CommandTemplate::Input::table : CommandTemplate::Input::lines,
            CommandTemplate::Words::paths);
        if (!added.has_placeholder() || path.starts_with('/')) files::clean_name(path);
    }
    return templates;
} catch (const io::BadValue& error) {
    io::throw_usage(error.what());
}

/// A list of strings, or one alone.
std::optional<std::vector<std::string>> paths_under(const io::Record& record, std::string_view key) {
    using Type = io::Json::Type;
    const io::Json value = record.json(key).value_or(io::Json());
    if (value.type() == Type::null) return std::nullopt;
    std::vector<std::string> paths;
    for (const io::Json& item : value.type() == Type::list ? value.items() : std::vector{value}) {
        if (item.type() != Type::string)
            throw io::BadValue(
                fmt::format("\"{}\" is a list of paths, but has {}", key, io::describe(item.type())));
        paths.push_back(item.bare());
    }
    return paths;
}

}  // namespace

TaskReader::TaskReader(const SubmitOptions& options)
    : defaults_(options.defaults),
      expires_(options.expires),
      framing_(options.input.framing),
      command_(options.command),
      send_(path_templates(options.send, framing_)),
      returns_(path_templates(options.returns, framing_)) {
    if (!options.detach) return;
    defaults_.retries = options.retries;
    defaults_.ticket.results_folder = options.report.folder.value_or("");
}

void TaskReader::read_header(const std::vector<std::string>& header, const io::Input& input) try {
    command_->bind(header);
    bool names_a_column = command_->names_a_column();
    for (auto* templates : {&send_, &returns_}) {
        for (CommandTemplate& path : *templates) {
            path.bind(header);
            names_a_column = names_a_column || path.names_a_column();
        }
    }
    if (!names_a_column) check_is_header(header, input);
    keys_.clear();
    std::set<std::string_view> taken{""};
    for (const std::string& name : header) {
        keys_.push_back(taken.insert(io::trim(name)).second ? std::string(io::trim(name))
                                                            : std::to_string(keys_.size() + 1));
    }
} catch (const io::BadValue& error) {
    throw io::BadValue(fmt::format("{}: {}", input.place(), error.what()));
}

void TaskReader::read_values(task::Task& task, const io::Record& record, std::uint64_t number) const {
    if (const std::optional<std::string>& line = record.plain()) {
        if (line->find('\0') != std::string::npos)
            throw io::BadValue("the line has a NUL, which no argument can; for NUL-ended items give -0");
        if (framing_ == io::Framing::lines && line->find('\r') != std::string::npos)
            throw io::BadValue(
                "the line has a CR inside; end lines with LF or CRLF, or give -0 and NUL-ended items");
        task.command = command_->fill({*line}, number, &task.slot_places);
        task.ticket.meta = io::Json(*line).text();
        return;
    }
    task.command = command_->fill(record.cells(), number, &task.slot_places);
    io::Object row;
    for (std::size_t column = 0; column < keys_.size(); ++column)
        row.add(keys_[column], record.cells()[column]);
    task.ticket.meta = row.text();
}

task::Task TaskReader::read(const io::Record& record, std::uint64_t number, io::WallTime given) const {
    task::Task task = defaults_;
    if (expires_) task.expires = given + *expires_;
    if (command_) {
        read_values(task, record, number);
    } else if (record.plain()) {
        task.data = *record.plain();
    } else {
        read_keys(task, record, given);
    }
    add_paths(task, record, number);
    return task;
}

void TaskReader::add_paths(task::Task& task, const io::Record& record, std::uint64_t number) const {
    const auto each_name = [&](std::string_view key, const std::vector<CommandTemplate>& templates,
                               auto take) {
        std::set<std::string> names;
        const auto take_new = [&](const std::vector<std::string>& paths, bool is_fixed) {
            for (const std::string& path : paths) {
                if (const auto [name, is_new] = names.insert(files::clean_name(path)); is_new)
                    take(*name, is_fixed);
            }
            if (names.size() > task::max_files)
                throw io::BadValue(
                    fmt::format("a task has at most {} paths each way; name their folder", task::max_files));
        };
        if (const auto own = paths_under(record, key)) return take_new(*own, false);
        const std::string& value = record.plain() ? *record.plain() : task.data;
        for (const CommandTemplate& path : templates) {
            take_new(path.fill(record.cells().empty() ? std::vector{value} : record.cells(), number),
                     !path.has_placeholder());
        }
    };
    each_name("files", send_, [&](const std::string& name, bool is_fixed) {
        task.files.push_back({.name = name, .is_shared = is_fixed});
    });
    each_name("return", returns_, [&](const std::string& name, bool) { task.returns.push_back(name); });
}

void TaskReader::read_keys(task::Task& task, const io::Record& record, io::WallTime given) {
    static const io::Record::Keys keys{"id",      "data", "data_base64", "queue",  "worker", "package",
                                       "timeout", "meta", "files",       "return", "slots",  "expires"};
    record.allow_only(keys);
    if (std::optional<std::string> id = record.text("id")) {
        io::check_name("id", *id, amqp::max_name_bytes);
        task.id = std::move(*id);
    }
    task.data = record.bytes("data").value_or("");
    if (std::string queue = record.text("queue").value_or(""); !queue.empty()) task.queue = std::move(queue);
    if (task.queue.empty()) throw io::BadValue("the task has no \"queue\", and there is no -q");
    task::check_queue_name(task.queue);
    task.worker = record.text("worker").value_or(task.worker);
    task.package = record.text("package").value_or(task.package);
    if (const auto timeout = record.duration("timeout")) task.timeout = timeout;
    if (const auto meta = record.json("meta"); meta && meta->type() != io::Json::Type::null)
        task.ticket.meta = meta->text();
    if (const auto slots = record.integer("slots")) {
        if (*slots < 1 || *slots > task::max_slots)
            throw io::BadValue(fmt::format("\"slots\" is from 1 to {}", task::max_slots));
        task.slots = static_cast<std::uint32_t>(*slots);
    }
    if (const auto expires = record.duration("expires")) task.expires = given + checked_expiry(*expires);
}

}  // namespace warren::submit
