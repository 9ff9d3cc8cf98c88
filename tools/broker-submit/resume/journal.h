// --journal: which tasks the broker has confirmed and which are reported, so that the same command can
// finish the batch after a crash, or redo its failures. warren-tasks(7) gives the format.
#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "batch.h"
#include "warren/io/lines/line_file.h"

namespace warren::submit {

/// Throws Failure if the file is not a journal, is in use, or is of another batch.
class Journal {
public:
    /// Of a task as it was given, before it has an id or reply queues from us.
    enum class Digest : std::uint64_t {};
    enum class Stage : std::uint8_t { unsent, sent, succeeded, failed, dropped };
    struct Identity {
        std::string run;
        /// Empty without --client.
        std::string client;
        /// The name that the run has from the pool, if any; see reply_queues.h.
        std::string pooled_name;
        /// Of `run`, with its placeholders.
        std::vector<std::string> command;
        /// Of `run`. The same names mean other files in another one.
        std::string folder;
        /// For people: each node that the run may use.
        std::vector<std::string> brokers;
    };
    enum class IfFinished { start_afresh, resume };
    /// How far earlier runs got with a task.
    struct Earlier {
        Digest digest{};
        Pass pass = Pass::first;
        Stage stage = Stage::unsent;
    };

    static Digest digest_of(const task::Task& task);

    /// A new journal gets `identity`; one that is resumed keeps its run.
    Journal(io::Loop& loop, const std::string& path, Identity identity, IfFinished if_finished);

    [[nodiscard]] const std::string& run() const { return identity_.run; }
    [[nodiscard]] const std::string& pooled_name() const { return identity_.pooled_name; }
    [[nodiscard]] bool has_begun() const { return has_begun_; }
    [[nodiscard]] bool was_finished() const { return was_finished_; }
    /// Before anything is sent. A finished journal begins again, with other queues. It does nothing to a
    /// journal that has begun.
    void begin(const std::string& pooled_name);
    /// Whether an earlier run got as far as submitting.
    [[nodiscard]] bool is_resumed() const { return !earlier_.empty(); }

    [[nodiscard]] bool has_results() const {
        return std::ranges::any_of(earlier_, [](const Earlier& each) { return each.stage > Stage::sent; });
    }

    /// Compares a task with what earlier runs saw in its place. `describe` is for the message.
    [[nodiscard]] Earlier check(TaskNumber task, Digest digest,
                                const std::function<std::string()>& describe) const;
    /// Whether that many tasks are all that can be compared.
    [[nodiscard]] bool is_checked_after(std::uint64_t tasks) const {
        return !total_ && tasks >= earlier_.size();
    }

    /// Throws if earlier runs have seen more.
    void check_end(std::uint64_t tasks) const;
    void note_end(std::uint64_t tasks);
    void note_sent(TaskNumber task, Digest digest, Pass pass);
    void note_reported(TaskNumber task, Stage end, io::Callback when_safe);
    /// For a transcript, which has a result before the journal does.
    static std::string label_for(TaskNumber task, Digest digest, Pass pass, Stage end);
    /// Before `is_resumed`. Returns whether that is news.
    bool note_printed(std::string_view label);
    /// The batch is over, and the journal stays for --resume-failed.
    void note_finished();
    /// The batch is finished, or nothing of it was sent: the next run starts afresh.
    void retire();
    void sync() { file_.sync(); }

private:
    void lock();
    void empty();
    void read_header(std::string_view line);
    void compare(const Identity& wanted) const;
    void read_entry(std::string_view line);
    [[noreturn]] void refuse(std::string_view why) const;
    [[noreturn]] void refuse_input(std::string_view difference) const;
    [[noreturn]] void refuse_batch(std::string_view difference) const;

    io::LineFile file_;
    Identity identity_;
    bool has_begun_ = false;
    bool was_finished_ = false;
    /// It holds a finished batch, which `begin` replaces.
    bool is_outdated_ = false;
    std::vector<Earlier> earlier_;
    std::optional<std::uint64_t> total_;
};

}  // namespace warren::submit
