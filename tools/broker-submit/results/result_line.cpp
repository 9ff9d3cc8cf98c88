#include "results/result_line.h"

#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"

namespace warren::submit {
namespace {

io::Object keys_before_data(const task::Result& result, LineForm form) {
    io::Object line = io::event("result");
    line.add("id", result.id);
    if (form == LineForm::stored && !result.ticket.run.empty()) line.add("run", result.ticket.run);
    line.add("status", task::name_of(result.verdict));
    if (result.verdict != task::Verdict::ok || !result.reason.empty()) line.add("reason", result.reason);
    return line;
}

void add_keys_after_log(io::Object& line, const task::Result& result) {
    line.add_if("exit", result.exit)
        .add_if("attempt", result.attempt)
        .add_if("host", result.host)
        .add_if("ms", result.ms);
    if (result.submitted) line.add("submitted", io::format_time(*result.submitted));
    if (result.started) line.add("started", io::format_time(*result.started));
    line.add_if("revision", result.revision);
    if (result.ticket.meta.empty()) return;
    try {
        line.add("meta", io::Json::parse(result.ticket.meta));
    } catch (const io::BadValue&) {
        line.add("meta", result.ticket.meta);
    }
}

/// Gives the same text as Object::add_bytes, and for LineForm::text as io::as_text does.
class LongLine {
public:
    LongLine(std::shared_ptr<const task::Result> result, LineForm form)
        : result_(std::move(result)), form_(form) {}

    bool operator()(std::string& text) {
        if (!rest_.empty()) {
            append_piece(text);
        } else if (next_ == Part::data) {
            const io::Object keys = keys_before_data(*result_, form_);
            text +=
                form_ == LineForm::text ? io::as_text(keys) : keys.text().substr(0, keys.text().size() - 1);
            open_value(text, "data", result_->data);
            next_ = Part::log;
        } else if (next_ == Part::log) {
            text += quote_;
            open_value(text, "log", result_->log);
            next_ = Part::end;
        } else {
            text += quote_;
            append_end(text);
            return false;
        }
        return true;
    }

private:
    enum class Part { data, log, end };

    void open_value(std::string& text, std::string key, std::string_view bytes) {
        rest_ = bytes;
        is_utf8_ = io::is_utf8(bytes);
        if (!is_utf8_) key += "_base64";
        const bool is_spaced = is_utf8_ && bytes.find(' ') != std::string_view::npos;
        quote_ = form_ != LineForm::text || is_spaced ? "\"" : "";
        if (form_ != LineForm::text) text += ",\"" + key + "\":";
        if (form_ == LineForm::text && !bytes.empty()) text += ' ' + key + '=';
        text += quote_;
    }

    void append_piece(std::string& text) {
        const std::string_view piece =
            is_utf8_ ? io::utf8_prefix(rest_, io::piece_bytes) : rest_.substr(0, io::piece_bytes);
        rest_.remove_prefix(piece.size());
        if (!is_utf8_) {
            text += io::to_base64(piece);
        } else if (form_ == LineForm::text) {
            text += io::visible(piece);
        } else {
            const io::Json quoted(piece);
            text.append(quoted.text(), 1, quoted.text().size() - 2);
        }
    }

    void append_end(std::string& text) const {
        io::Object keys = form_ == LineForm::text ? io::event("") : io::Object();
        add_keys_after_log(keys, *result_);
        if (form_ != LineForm::text) {
            text += (keys.text() == "{}" ? "" : ",") + keys.text().substr(1);
        } else if (const std::string pairs = io::as_text(keys); !pairs.empty()) {
            text += ' ' + pairs;
        }
        text += '\n';
    }

    std::shared_ptr<const task::Result> result_;
    LineForm form_;
    Part next_ = Part::data;
    /// Of the value that is being written.
    std::string_view rest_;
    std::string_view quote_;
    bool is_utf8_ = true;
};

}  // namespace

io::Pieces result_line(std::shared_ptr<const task::Result> result, LineForm form) {
    if (result->data.size() + result->log.size() > io::piece_bytes) return LongLine(std::move(result), form);
    return [result = std::move(result), form](std::string& text) {
        io::Object line = keys_before_data(*result, form);
        add_keys_after_log(line.add_bytes("data", result->data).add_bytes("log", result->log), *result);
        text.append(form == LineForm::text ? io::as_text(line) : line.text()).push_back('\n');
        return false;
    };
}

std::string_view identity_of(std::string_view line) {
    // Neither text can stand inside a JSON string, where a quote is escaped.
    const std::string_view head = line.substr(0, line.find(R"(,"status":)"));
    static const std::string dropped = R"(,"status":"ERROR","reason":")" + std::string(task::dropped_reason);
    if (line.substr(head.size()).starts_with(dropped)) return line;
    return head.find(R"(,"run":)") != std::string_view::npos ? head : line;
}

std::string identity_of(std::shared_ptr<const task::Result> result) {
    const std::string start = keys_before_data(*result, LineForm::stored).text();
    if (const std::string_view head = identity_of(start); head.size() < start.size())
        return std::string(head);
    io::Abridged line;
    const io::Pieces pieces = result_line(std::move(result), LineForm::stored);
    std::string piece;
    for (; pieces(piece); piece.clear()) line.append(piece);
    piece.pop_back();
    line.append(piece);
    return line.text();
}

}  // namespace warren::submit
