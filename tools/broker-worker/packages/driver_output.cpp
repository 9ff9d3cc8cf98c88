#include "packages/driver_output.h"

#include <fmt/core.h>

#include <algorithm>

#include "task.pb.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"
#include "warren/io/lines/record.h"

namespace warren::worker {
namespace {

template <typename Message>
Message decode_line(std::string_view base64, std::string_view what) {
    const std::optional<std::string> bytes = io::from_base64(base64);
    if (!bytes) throw io::BadValue(fmt::format("{} is not base64", io::quote(base64)));
    Message message;
    if (!message.ParseFromString(*bytes)) throw io::BadValue(fmt::format("its base64 is no {}", what));
    return message;
}

task::Status status_from_json(const io::Record& record) {
    record.allow_only({"event", "code", "reason", "data", "data_base64"});
    const std::int64_t code = record.integer("code").value_or(0);
    if (code < INT32_MIN || code > INT32_MAX) throw io::BadValue("\"code\" does not fit in 32 bits");
    return {.code = static_cast<std::int32_t>(code),
            .reason = record.text("reason").value_or(""),
            .data = record.bytes("data").value_or("")};
}

task::Result result_from_json(const io::Record& record) {
    record.allow_only({"event", "status", "reason", "data", "data_base64", "log", "log_base64"});
    std::string name = record.text("status").value_or("OK");
    std::transform(name.begin(), name.end(), name.begin(),
                   [](unsigned char letter) { return static_cast<char>(std::toupper(letter)); });
    const std::optional<task::Verdict> verdict = task::verdict_named(io::trim(name));
    if (!verdict) throw io::BadValue(fmt::format("{} is no status; try OK or ERROR", io::quote(name)));
    return {.verdict = *verdict,
            .reason = record.text("reason").value_or(""),
            .data = record.bytes("data").value_or(""),
            .log = record.bytes("log").value_or("")};
}

}  // namespace

DriverOutput::DriverOutput(Dialect dialect, std::function<void(task::Status)> on_status)
    : dialect_(dialect),
      on_status_(std::move(on_status)),
      splitter_(dialect == Dialect::json ? io::Framing::json : io::Framing::lines, max_line) {}

void DriverOutput::feed(std::string_view bytes) {
    splitter_.feed(bytes);
    unended_bytes_ += bytes.size();
    take_pieces();
}

task::Result DriverOutput::finish() {
    splitter_.finish();
    take_pieces();
    if (!result_) throw io::BadValue("it has no result");
    return std::move(*result_);
}

void DriverOutput::take_pieces() {
    while (const std::optional<io::Piece> piece = splitter_.next()) {
        try {
            // The hint about --max-record is for other readers.
            if (piece->kind == io::Piece::Kind::error)
                throw io::BadValue(piece->text.substr(0, piece->text.find("; see --max-record")));
            const bool had_result = result_.has_value();
            dialect_ == Dialect::json ? take_json(piece->text) : take_proto(io::trim(piece->text));
            if (result_ && !had_result) result_bytes_ = piece->text.size();
            unended_bytes_ = 0;
        } catch (const io::BadValue& error) {
            throw io::BadValue(fmt::format("line {}: {}", piece->line, error.what()));
        }
    }
}

// An empty message has no base64, and OK without data is one.
void DriverOutput::take_proto(std::string_view line) {
    const std::string_view word = line.substr(0, line.find_first_of(" \t"));
    const std::string_view rest = line.substr(word.size());
    if (word == "status") {
        const auto status = decode_line<bunsan::broker::Status>(rest, "Status");
        return on_status_({.code = status.code(), .reason = status.reason(), .data = status.data()});
    }
    if (word != "result") throw io::BadValue(io::quote(line) + " starts with neither status nor result");
    auto result = decode_line<bunsan::broker::Result>(rest, "Result");
    keep({.verdict = static_cast<task::Verdict>(result.status()),
          .reason = result.reason(),
          .data = std::move(*result.mutable_data()),
          .log = std::move(*result.mutable_log())});
}

void DriverOutput::take_json(std::string_view object) {
    const io::Record record = io::Record::from_json(object);
    if (const std::optional<std::string> event = record.text("event")) {
        if (*event == "status") return on_status_(status_from_json(record));
        if (*event == "result") return keep(result_from_json(record));
        throw io::BadValue(fmt::format("the event {} is neither status nor result", io::quote(*event)));
    }
    if (record.json("result")) {
        record.allow_only({"result"});
        return keep({.data = record.bytes("result").value_or("")});
    }
    if (!record.json("status"))
        throw io::BadValue(R"(it has none of the keys "event", "status" and "result")");
    record.allow_only({"status"});
    on_status_({.reason = record.required_text("status")});
}

void DriverOutput::keep(task::Result result) {
    if (result_) throw io::BadValue("it is a second result");
    result_ = std::move(result);
}

}  // namespace warren::worker
