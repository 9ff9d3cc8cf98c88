// --journal: which tasks the broker has confirmed and which are reported, so that the same command can
// finish the batch after a crash. warren-tasks(7) gives the format.
#pragma once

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
    };

    static Digest digest_of(const task::Task& task);

    /// A new journal gets `identity`; an unfinished one keeps its run.
    Journal(io::Loop& loop, const std::string& path, Identity identity);

    [[nodiscard]] const std::string& run() const { return identity_.run; }
    [[nodiscard]] const std::string& pooled_name() const { return identity_.pooled_name; }
    [[nodiscard]] bool has_begun() const { return has_begun_; }
    /// Before anything is sent. It does nothing to a journal that has begun.
    void begin(const std::string& pooled_name);
    /// Whether an earlier run got as far as submitting.
    [[nodiscard]] bool is_resumed() const { return !earlier_.empty(); }

    /// Compares a task with what earlier runs saw in its place, and tells how far they got with it.
    [[nodiscard]] Stage check(TaskNumber task, Digest digest) const;
    /// Whether that many tasks are all that can be compared.
    [[nodiscard]] bool is_checked_after(std::uint64_t tasks) const {
        return !total_ && tasks >= earlier_.size();
    }

    void note_end(std::uint64_t tasks);
    void note_sent(TaskNumber task, Digest digest);
    void note_reported(TaskNumber task, Stage end, io::Callback when_safe);
    /// The batch is finished, or nothing of it was sent: the next run starts afresh.
    void retire();
    void sync() { file_.sync(); }

private:
    struct Earlier {
        Digest digest{};
        Stage stage = Stage::unsent;
    };

    void lock();
    void read_header(std::string_view line);
    void read_entry(std::string_view line);
    [[noreturn]] void refuse(std::string_view why) const;
    [[noreturn]] void refuse_input(std::string_view difference) const;

    io::LineFile file_;
    Identity identity_;
    bool has_begun_ = false;
    std::vector<Earlier> earlier_;
    std::optional<std::uint64_t> total_;
};

}  // namespace warren::submit
