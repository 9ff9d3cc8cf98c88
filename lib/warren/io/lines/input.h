// Reads records from files or standard input, on the loop, and reports the bad ones.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "warren/io/base/file.h"
#include "warren/io/lines/output.h"
#include "warren/io/lines/record.h"
#include "warren/io/lines/splitter.h"
#include "warren/io/lines/table_splitter.h"
#include "warren/io/loop/loop.h"

namespace warren::io {

struct InputOptions {
    /// What a job in the background does when its terminal has input.
    enum class InBackground { stop, end_input };

    /// None, or "-", is standard input.
    std::vector<std::string> files;
    Framing framing = Framing::json;
    std::size_t max_record = default_max_record;
    InBackground in_background = InBackground::stop;
    /// They help to find a table's header.
    std::vector<std::string> expected_columns;
};

/// It starts on the loop's next turn, and holds back by itself while `output` is congested.
class Input {
public:
    struct Handlers {
        /// A BadValue thrown here makes the record a bad one. Must not destroy the Input.
        std::function<void(Record&)> on_record;
        Callback on_end;
        /// For tables: before the rows of each file. A BadValue thrown here ends the tool.
        std::function<void(const std::vector<std::string>&)> on_header;
        /// Optional: standard input has something, or has ended, and is about to be read.
        Callback before_read;
        /// Optional: at its end, whether its writer has failed. A last record that has no end is then left
        /// out.
        std::function<bool()> is_cut_off;
    };

    /// `output` gets an error event for each bad record; null for standard error alone.
    /// Throws Failure (no_input) at once if one of the files cannot be read.
    Input(Loop& loop, Output* output, InputOptions options, Handlers handlers);

    /// No record, error or end comes until `resume`.
    void pause() { paused_ = true; }
    void resume();

    /// Reports the latest record as bad, for a cause found after `on_record` returned.
    void reject(std::string_view cause, const std::optional<Json>& id = {});
    /// Of the latest record, for a message: "jobs.csv, line 7".
    [[nodiscard]] std::string place() const;
    /// If so, the tool's exit status is bad_input.
    [[nodiscard]] bool saw_bad_records() const { return bad_records_ > 0; }
    [[nodiscard]] std::uint64_t bad_records() const { return bad_records_; }

private:
    struct Source {
        Source(Loop& loop, const std::string& path, const InputOptions& options);
        std::string name;
        Fd file;
        int descriptor;
        FdWatch readable;
        std::variant<Splitter, TableSplitter> splitter;
        bool at_end = false;
    };

    void advance();
    void read_block();
    void deliver(Piece& piece);

    Loop& loop_;
    Output* output_;
    InputOptions options_;
    Handlers handlers_;
    std::size_t next_file_ = 0;
    std::unique_ptr<Source> source_;
    std::size_t line_ = 0;
    bool paused_ = false;
    bool ended_ = false;
    std::uint64_t bad_records_ = 0;
    std::shared_ptr<Deferred> advance_;
};

}  // namespace warren::io
