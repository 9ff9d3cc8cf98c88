#include "warren/io/lines/input.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <utility>

#include "warren/io/base/tool.h"

namespace warren::io {
namespace {

constexpr std::string_view standard_input = "-";

// Without opening it, since that would wait for the writer of a FIFO.
void check_readable(const std::string& path) {
    if (path == standard_input) return;
    struct stat status {};
    if (stat(path.c_str(), &status) == 0 && access(path.c_str(), R_OK) == 0) {
        if (!S_ISDIR(status.st_mode)) return;
        errno = EISDIR;
    }
    throw_errno(ExitCode::no_input, "cannot read " + path);
}

Fd open_without_waiting(const std::string& path) {
    if (path == standard_input) return {};
    Fd file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK));
    if (!file) throw_errno(ExitCode::no_input, "cannot read " + path);
    return file;
}

bool is_terminal_of_another_job(int descriptor) {
    const pid_t foreground = tcgetpgrp(descriptor);
    return foreground > 0 && foreground != getpgrp();
}

std::optional<Json> id_if_valid(const Record& record) {
    try {
        return record.id();
    } catch (const BadValue&) {
        return std::nullopt;
    }
}

std::variant<Splitter, TableSplitter> splitter_for(const InputOptions& options) {
    if (options.framing == Framing::table) return TableSplitter(options.expected_columns, options.max_record);
    return Splitter(options.framing, options.max_record);
}

}  // namespace

Input::Source::Source(Loop& loop, const std::string& path, const InputOptions& options)
    : name(path),
      file(open_without_waiting(path)),
      descriptor(file ? file.get() : STDIN_FILENO),
      readable(loop, descriptor, FdWatch::Until::readable, FdWatch::Sharing::shared),
      splitter(splitter_for(options)) {}

Input::Input(Loop& loop, Output* output, InputOptions options, Handlers handlers)
    : loop_(loop),
      output_(output),
      options_(std::move(options)),
      handlers_(std::move(handlers)),
      advance_(std::make_shared<Deferred>(loop, [this] { advance(); })) {
    if (options_.files.empty()) options_.files.emplace_back(standard_input);
    for (const std::string& path : options_.files) check_readable(path);
    advance_->schedule();
}

void Input::resume() {
    if (std::exchange(paused_, false)) advance_->schedule();
}

std::string Input::place() const {
    const std::string& path = options_.files[next_file_ - 1];
    return fmt::format("{}line {}", path == standard_input ? "" : path + ", ", line_);
}

void Input::reject(std::string_view cause, const std::optional<Json>& id) {
    ++bad_records_;
    const std::string& path = options_.files[next_file_ - 1];
    const std::optional<std::string> file = path == standard_input ? std::nullopt : std::optional(path);
    warn(fmt::format("{}: {}", place(), cause));
    if (output_ == nullptr) return;
    output_->emit(
        event("error").add_if("id", id).add("line", line_).add("message", cause).add_if("file", file));
}

void Input::advance() {
    while (!paused_ && !ended_) {
        if (output_ != nullptr && output_->congested()) {
            output_->when_written([later = std::weak_ptr(advance_)] {
                if (const auto deferred = later.lock()) deferred->schedule();
            });
            return;
        }
        if (!source_ && next_file_ == options_.files.size()) {
            ended_ = true;
            if (handlers_.on_end) handlers_.on_end();
            return;
        }
        if (!source_) source_ = std::make_unique<Source>(loop_, options_.files[next_file_++], options_);
        if (std::optional<Piece> piece =
                std::visit([](auto& each) { return each.next(); }, source_->splitter)) {
            deliver(*piece);
        } else if (source_->at_end) {
            source_.reset();
        } else {
            source_->readable.wait([this] { read_block(); });
            return;
        }
    }
}

void Input::read_block() {
    if (paused_) return;
    const bool gives_way = options_.in_background == InputOptions::InBackground::end_input &&
                           is_terminal_of_another_job(source_->descriptor);
    if (!source_->file && handlers_.before_read) handlers_.before_read();
    std::array<char, 65536> block;
    const ssize_t count = gives_way ? 0 : read(source_->descriptor, block.data(), block.size());
    // EBADF: nohup leaves standard input open for writing only. EIO: the terminal has hung up.
    const bool gone = count < 0 && (errno == EBADF || (errno == EIO && !source_->file));
    if (count > 0) {
        const std::string_view bytes(block.data(), static_cast<std::size_t>(count));
        std::visit([&](auto& each) { each.feed(bytes); }, source_->splitter);
    } else if (count == 0 || gone) {
        const bool is_cut_off = !source_->file && handlers_.is_cut_off && handlers_.is_cut_off();
        if (!is_cut_off) std::visit([](auto& each) { each.finish(); }, source_->splitter);
        source_->at_end = true;
    } else if (errno != EAGAIN && errno != EINTR) {
        throw_errno(ExitCode::no_input, "cannot read " + (source_->file ? source_->name : "standard input"));
    }
    advance();
}

void Input::deliver(Piece& piece) {
    line_ = piece.line;
    if (piece.kind == Piece::Kind::error) return reject(piece.text);
    if (piece.kind == Piece::Kind::header) return handlers_.on_header(piece.cells);
    Record record;
    try {
        if (piece.kind == Piece::Kind::object) record = Record::from_json(piece.text);
        if (piece.kind == Piece::Kind::plain) record = Record::from_plain(std::move(piece.text));
        if (piece.kind == Piece::Kind::row) record = Record::from_row(std::move(piece.cells));
        handlers_.on_record(record);
    } catch (const BadValue& error) {
        reject(error.what(), id_if_valid(record));
    }
}

}  // namespace warren::io
