// Tasks, statuses and results as broker-submit and broker-worker exchange them; see warren-tasks(7).
// Protobuf stays behind this header.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "warren/algo/health.h"
#include "warren/io/base/clock.h"

namespace warren::task {

enum class Verdict {
    ok = 0,
    error = 1,
    proto_error = 100,
    worker_error = 200,
    unknown_worker = 201,
    incompatible_package = 202,
    package_error = 300,
    package_not_found = 301,
    package_build_error = 302,
    execution_error = 400,
    execution_timeout = 401,
    // Warren's own. Other programs see ERROR.
    cancelled = -1,
    expired = -2,
};

/// "OK", "EXECUTION_ERROR". A number that we do not know reads "ERROR".
std::string name_of(Verdict verdict);
std::optional<Verdict> verdict_named(std::string_view name);

/// Goes out with a task and comes back with its result, unless the worker is not Warren's.
struct Ticket {
    std::string run;
    std::uint32_t round = 0;
    std::uint32_t earlier_attempts = 0;
    /// JSON text, or empty.
    std::string meta;
    /// With a journal: of the task as it was given. 0 if unknown.
    std::uint64_t digest = 0;
    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields;
    /// Those of the task's files that no other task needs. Whoever reads the result deletes them.
    std::vector<std::string> file_queues;
    /// The --results of a detached batch.
    std::string results_folder;
};

/// A file or folder that travels with a task or its result; see files/store.h.
struct File {
    std::string name;
    // Of its packed bytes:
    std::uint64_t size = 0;
    std::string hash;
    /// Those bytes, or else the queue that has them.
    std::string content;
    std::string queue;
    /// Other tasks need it too.
    bool is_shared = false;
};
/// Of one task, in each direction.
inline constexpr std::size_t max_files = 1000;
std::vector<std::string> queues_of(const std::vector<File>& files);

inline constexpr std::uint32_t max_slots = 1024;
inline constexpr std::string_view slot_placeholder = "{%}";
/// Where that stands in a command. The same three characters in a user's value are only text.
struct SlotPlace {
    std::uint32_t word = 0;
    std::uint32_t offset = 0;
};

/// An empty name means "send none".
struct ReplyQueueNames {
    std::string status;
    std::string result;
    std::string error;
};

/// The tasks that one process submits. A cancellation names these, so it needs no clock to spare later ones.
enum class SubmissionId : std::uint64_t { unknown = 0 };

struct Task {
    std::string id;
    std::string queue;
    std::string worker;
    std::string package;
    std::string data;
    std::optional<io::Duration> timeout;
    ReplyQueueNames reply;
    Ticket ticket;
    /// The ids of the workers on which earlier rounds have failed.
    std::vector<std::string> failed_on;
    /// If this round fails, the next is submitted at most this much later. Zero if there is none.
    io::Duration retry_pause{};
    /// Empty if it is for the worker's own command.
    std::vector<std::string> command;
    std::optional<io::WallTime> submitted;
    /// Unknown only for another program's task.
    SubmissionId submission = SubmissionId::unknown;
    /// Something that it needs of its worker, and that only a later release can do.
    std::string unknown_requirement;
    /// Where its command runs, if the worker can enter that folder.
    std::string directory;
    std::vector<File> files;
    std::vector<std::string> returns;
    std::uint32_t slots = 1;
    std::vector<SlotPlace> slot_places;
    std::optional<io::WallTime> expires;
    /// Up to this round its workers retry it.
    std::uint32_t retries = 0;

    [[nodiscard]] bool moves_files() const { return !files.empty() || !returns.empty(); }
};

/// What it needs beyond what every worker can do.
std::vector<std::string> requirements_of(const Task& task);
/// With the slot's number filled in.
std::vector<std::string> command_in_slot(const Task& task, std::size_t slot);

/// Its id, unless it needs more than every worker can do. Those that cannot then refuse it.
std::string correlation_id_of(const Task& task);
/// The id in a correlation_id of that second kind.
std::optional<std::string_view> id_with_requirements(std::string_view correlation_id);

/// Stands for a task in all of its rounds.
enum class Key : std::uint64_t {};
Key key_of(std::string_view run, std::string_view id);

/// What a cancellation names: one task, or with an empty `id` all that the submission has in the queue.
enum class Target : std::uint64_t {};
Target target_of(std::string_view queue, SubmissionId submission, std::string_view id = {});
enum class CancelScope { task, submission };

struct Status {
    std::string id;
    std::int32_t code = 0;
    std::string reason;
    std::string data;
};

/// In the reason of a task whose worker lacks its directory. It begins that of a success.
inline constexpr std::string_view ran_elsewhere = "it ran in the worker's folder";

struct Result {
    /// A `line` has lost its newline, which --raw puts back.
    enum class Shape { bytes, line };

    Verdict verdict = Verdict::ok;
    std::string reason;
    std::string data;
    std::string log;
    std::optional<int> exit;
    Shape shape = Shape::bytes;
    std::optional<std::string> revision;
    std::string id;
    std::optional<std::uint32_t> attempt;
    std::optional<std::string> host;
    std::optional<std::uint32_t> ms;
    Ticket ticket;
    /// Encoded fields of a later release, which a rewrite keeps.
    std::string unknown_fields;
    std::string worker_id;
    /// No worker's: the task was purged, or the broker lost it.
    bool was_dropped = false;
    /// If it was cancelled.
    CancelScope scope = CancelScope::task;
    std::optional<io::WallTime> submitted;
    std::optional<io::WallTime> started;
    /// Only with a success.
    std::vector<File> files;
};

/// The queues that are no longer needed once it is read.
std::vector<std::string> file_queues_of(const Result& result);

/// The most that the pause before this round of a task may be. The least is half of it.
io::Duration longest_pause_before(std::uint32_t round);
/// Makes it that round, which follows `failure`.
void begin_round(Task& task, std::uint32_t round, const Result& failure);
/// The same for an encoded task that its workers retry. Fields of a later release stay.
std::string in_next_round(std::string_view body, const Result& failure);

/// For a task that will not run, or not to its end. No submitter retries it, nor one of the first release.
Result final_result(const Task& task, Verdict verdict, std::string reason);
Result cancelled_result(const Task& task, CancelScope scope);
Result expired_result(const Task& task);

/// How the reason of a result that `was_dropped` begins.
inline constexpr std::string_view dropped_reason = "dropped: ";

struct RollQuestion {
    /// `of_client`: all that the worker has of `client`, or expects back.
    enum class Listing { none, running, of_client };

    Listing listing = Listing::none;
    std::string client;
    /// The worker acts on them at once. Its answer lists its tasks as they were just before.
    std::vector<Target> cancelled;
};

struct ListedTask {
    /// One that is `gone` was handed back, or has failed and will be submitted again.
    enum class Stage { waiting, running, gone };

    std::string id;
    std::string client;
    SubmissionId submission = SubmissionId::unknown;
    Stage stage = Stage::waiting;
    // Only while it runs:
    std::uint32_t attempt = 0;
    std::optional<io::WallTime> started;
    std::string command;
    std::string log_file;
};

/// A worker's answer to a roll call of one queue.
struct WorkerReport {
    std::string worker_id;
    algo::Health health = algo::Health::well;
    /// Whether it is one of the queue's consumers just now.
    bool consumes = false;
    /// A task that it failed is about to come back.
    bool expects_retry = false;
    /// Those that it has, or has just handed back.
    std::vector<Key> tasks;
    std::string host;
    std::uint32_t pid = 0;
    /// 0 if it has not understood the question.
    std::uint32_t slots = 0;
    std::uint32_t busy_slots = 0;
    bool is_leaving = false;
    std::vector<ListedTask> listed;
};

struct Cancellation {
    std::vector<Target> targets;
};

/// See warren-tasks(7).
struct ManifestEntry {
    std::string client;
    /// Empty for results without a ticket.
    std::string run;
    /// Of the `submitted`.
    std::string queue;
    std::vector<std::string> submitted;
    std::vector<std::string> collected;
    io::WallTime time;
    /// Earlier entries of this client no longer count.
    bool starts_afresh = false;
};

/// Frees its data, command, files and returns.
void drop_bulk(Task& task);

std::string encode(const Task& task);
std::string encode(const Status& status);
/// A large one is best moved in.
std::string encode(Result result);
std::string encode(const RollQuestion& question);
std::string encode(const WorkerReport& report);
std::string encode(const Cancellation& cancellation);
std::string encode(const ManifestEntry& entry);

// Each gives null for a body that is something else.
std::optional<Task> decode_task(std::string_view body);
std::optional<Status> decode_status(std::string_view body);
std::optional<Result> decode_result(std::string_view body);
std::optional<RollQuestion> decode_roll_question(std::string_view body);
std::optional<WorkerReport> decode_worker_report(std::string_view body);
std::optional<Cancellation> decode_cancellation(std::string_view body);
std::optional<ManifestEntry> decode_manifest_entry(std::string_view body);

}  // namespace warren::task
