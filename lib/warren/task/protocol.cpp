#include "warren/task/protocol.h"

#include <google/protobuf/stubs/logging.h>

#include <algorithm>
#include <array>

#include "task_rabbit.pb.h"
#include "warren/algo/fnv.h"
#include "warren/io/base/text.h"
#include "warren/io/base/unknown_fields.h"

namespace warren::task {
namespace {

namespace wire = bunsan::broker;

// Far enough that it never comes, near enough that adding it to a clock does not overflow.
constexpr std::uint64_t longest_timeout_ns = std::uint64_t{1} << 60U;
constexpr std::uint32_t manifest_version = 1;
constexpr std::uint32_t cancellation_version = 1;
constexpr std::string_view files_notice =
    "the task has succeeded, but only a later broker-submit can take the files that it returns. ";
constexpr std::size_t most_avoided_workers = 32;
constexpr std::string_view requirements_mark = "needs-newer-worker:";
// In the year 2248. The clock ends soon after.
constexpr std::uint64_t latest_unix_ms = std::uint64_t{1} << 43U;

struct Requirement {
    std::string_view name;
    bool (*is_of)(const Task&);
};
constexpr std::array<Requirement, 8> known_requirements{{
    {"command", [](const Task& task) { return !task.command.empty(); }},
    {"files", [](const Task& task) { return !task.files.empty(); }},
    {"return", [](const Task& task) { return !task.returns.empty(); }},
    {"results", [](const Task& task) { return !task.ticket.results_folder.empty(); }},
    {"slots", [](const Task& task) { return task.slots > 1; }},
    {"slot-number", [](const Task& task) { return !task.slot_places.empty(); }},
    {"expires", [](const Task& task) { return task.expires.has_value(); }},
    {"retries", [](const Task& task) { return task.retries > 0; }},
}};

template <typename Message>
bool parse(Message& message, std::string_view body) {
    // Protobuf would write its own complaint to standard error.
    [[maybe_unused]] static const auto silenced = google::protobuf::SetLogHandler(nullptr);
    return message.ParseFromArray(body.data(), static_cast<int>(body.size()));
}

template <typename Envelope>
void put_ticket(Envelope& envelope, const Ticket& ticket) {
    if (ticket.run.empty()) return;
    wire::rabbit::Ticket& fields = *envelope.mutable_ticket();
    fields.set_run(ticket.run);
    fields.set_round(ticket.round);
    fields.set_earlier_attempts(ticket.earlier_attempts);
    fields.set_meta(ticket.meta);
    fields.set_digest(ticket.digest);
    fields.mutable_file_queues()->Add(ticket.file_queues.begin(), ticket.file_queues.end());
    if (!ticket.results_folder.empty()) fields.set_results_folder(ticket.results_folder);
    fields.MergeFromString(ticket.unknown_fields);
}

Ticket take_ticket(wire::rabbit::Ticket& fields) {
    return {fields.run(),
            fields.round(),
            fields.earlier_attempts(),
            std::move(*fields.mutable_meta()),
            fields.digest(),
            io::unknown_fields_of(fields),
            {fields.file_queues().begin(), fields.file_queues().end()},
            fields.results_folder()};
}

template <typename Envelope>
void put_files(Envelope& envelope, const std::vector<File>& files) {
    for (const File& file : files) {
        wire::rabbit::File& fields = *envelope.add_files();
        fields.set_name(file.name);
        fields.set_size(file.size);
        fields.set_hash(file.hash);
        fields.set_content(file.content);
        fields.set_queue(file.queue);
        fields.set_is_shared(file.is_shared);
    }
}

template <typename Envelope>
std::vector<File> take_files(Envelope& envelope) {
    std::vector<File> files;
    for (wire::rabbit::File& fields : *envelope.mutable_files()) {
        files.push_back({fields.name(), fields.size(), fields.hash(), std::move(*fields.mutable_content()),
                         fields.queue(), fields.is_shared()});
    }
    return files;
}

std::vector<SlotPlace> slot_places_of(const wire::rabbit::RabbitTask& envelope) {
    std::vector<SlotPlace> places;
    for (const wire::rabbit::SlotPlace& place : envelope.slot_places())
        places.push_back({place.word(), place.offset()});
    return places;
}

std::uint32_t in_ms(io::Duration pause) {
    return static_cast<std::uint32_t>(pause / std::chrono::milliseconds(1));
}

template <typename T>
std::optional<T> if_present(bool present, const T& value) {
    return present ? std::optional(value) : std::nullopt;
}

std::uint64_t to_unix_ms(const std::optional<io::WallTime>& time) {
    return time ? static_cast<std::uint64_t>(time->time_since_epoch() / std::chrono::milliseconds(1)) : 0;
}

std::optional<io::WallTime> from_unix_ms(std::uint64_t ms) {
    if (ms == 0 || ms > latest_unix_ms) return std::nullopt;
    return io::WallTime(std::chrono::milliseconds(ms));
}

template <typename Hash>
void put_hashes(google::protobuf::RepeatedField<std::uint64_t>& field, const std::vector<Hash>& hashes) {
    for (const Hash hash : hashes) field.Add(static_cast<std::uint64_t>(hash));
}

template <typename Hash>
std::vector<Hash> hashes_in(const google::protobuf::RepeatedField<std::uint64_t>& field) {
    std::vector<Hash> hashes;
    for (const std::uint64_t hash : field) hashes.push_back(Hash{hash});
    return hashes;
}

SubmissionId submission_of(const wire::rabbit::RabbitTask& envelope) {
    const std::string& run = envelope.ticket().run();
    return SubmissionId{envelope.submission() != 0 || run.empty() ? envelope.submission()
                                                                  : algo::fnv1a({run})};
}

std::string unknown_requirement_of(const wire::rabbit::RabbitTask& envelope) {
    for (const std::string& requirement : envelope.requirements()) {
        if (std::ranges::count(known_requirements, requirement, &Requirement::name) == 0) return requirement;
    }
    return {};
}

Verdict verdict_of(const wire::rabbit::RabbitResult& envelope) {
    if (envelope.was_cancelled()) return Verdict::cancelled;
    if (envelope.has_expired()) return Verdict::expired;
    if (!envelope.files().empty()) return Verdict::ok;
    const auto verdict = static_cast<Verdict>(envelope.result().status());
    return verdict == Verdict::cancelled || verdict == Verdict::expired ? Verdict::error : verdict;
}

}  // namespace

std::string name_of(Verdict verdict) {
    if (verdict == Verdict::cancelled) return "CANCELLED";
    if (verdict == Verdict::expired) return "EXPIRED";
    const std::string& name = wire::Result::Status_Name(static_cast<wire::Result::Status>(verdict));
    return name.empty() ? "ERROR" : name;
}

std::optional<Verdict> verdict_named(std::string_view name) {
    wire::Result::Status status{};
    const bool known = wire::Result::Status_Parse(std::string(name), &status);
    return if_present(known, static_cast<Verdict>(status));
}

Key key_of(std::string_view run, std::string_view id) {
    return Key{algo::fnv1a({run, id})};
}

Target target_of(std::string_view queue, SubmissionId submission, std::string_view id) {
    return Target{algo::fnv1a({queue, std::to_string(static_cast<std::uint64_t>(submission)), id})};
}

std::vector<std::string> queues_of(const std::vector<File>& files) {
    std::vector<std::string> queues;
    for (const File& file : files) {
        if (!file.queue.empty()) queues.push_back(file.queue);
    }
    return queues;
}

std::vector<std::string> file_queues_of(const Result& result) {
    std::vector<std::string> queues = queues_of(result.files);
    queues.insert(queues.end(), result.ticket.file_queues.begin(), result.ticket.file_queues.end());
    return queues;
}

void drop_bulk(Task& task) {
    std::string().swap(task.data);
    std::vector<std::string>().swap(task.command);
    std::vector<File>().swap(task.files);
    std::vector<std::string>().swap(task.returns);
}

std::vector<std::string> requirements_of(const Task& task) {
    std::vector<std::string> names;
    for (const Requirement& requirement : known_requirements) {
        if (requirement.is_of(task)) names.emplace_back(requirement.name);
    }
    return names;
}

std::vector<std::string> command_in_slot(const Task& task, std::size_t slot) {
    std::vector<std::string> command = task.command;
    for (auto place = task.slot_places.rbegin(); place != task.slot_places.rend(); ++place) {
        if (place->word < command.size() && place->offset < command[place->word].size())
            command[place->word].replace(place->offset, slot_placeholder.size(), std::to_string(slot));
    }
    return command;
}

io::Duration longest_pause_before(std::uint32_t round) {
    using namespace std::chrono_literals;
    return std::min<io::Duration>(250ms * (1 << std::min(round - 1, 10U)), 30s);
}

void begin_round(Task& task, std::uint32_t round, const Result& failure) {
    task.ticket.round = round;
    task.ticket.earlier_attempts = failure.attempt.value_or(round);
    std::erase(task.failed_on, failure.worker_id);
    if (!failure.worker_id.empty()) task.failed_on.push_back(failure.worker_id);
    if (task.failed_on.size() > most_avoided_workers) task.failed_on.erase(task.failed_on.begin());
}

std::string in_next_round(std::string_view body, const Result& failure) {
    Task task = decode_task(body).value();
    const std::uint32_t round = task.ticket.round + 1;
    begin_round(task, round, failure);
    wire::rabbit::RabbitTask envelope;
    parse(envelope, body);
    envelope.mutable_ticket()->set_round(round);
    envelope.mutable_ticket()->set_earlier_attempts(task.ticket.earlier_attempts);
    envelope.mutable_failed_on()->Assign(task.failed_on.begin(), task.failed_on.end());
    envelope.set_retry_pause_ms(round < task.retries ? in_ms(longest_pause_before(round + 1)) : 0);
    return envelope.SerializeAsString();
}

std::string correlation_id_of(const Task& task) {
    return requirements_of(task).empty() ? task.id : std::string(requirements_mark) + task.id;
}

std::optional<std::string_view> id_with_requirements(std::string_view correlation_id) {
    if (!correlation_id.starts_with(requirements_mark)) return std::nullopt;
    return correlation_id.substr(requirements_mark.size());
}

Result final_result(const Task& task, Verdict verdict, std::string reason) {
    Result result{.verdict = verdict,
                  .reason = std::move(reason),
                  .id = task.id,
                  .ticket = task.ticket,
                  .submitted = task.submitted};
    // Past any --retries.
    result.ticket.round = UINT32_MAX;
    return result;
}

Result cancelled_result(const Task& task, CancelScope scope) {
    Result result = final_result(task, Verdict::cancelled, "cancelled");
    result.scope = scope;
    return result;
}

Result expired_result(const Task& task) {
    return final_result(
        task, Verdict::expired,
        "it was not run, since it had not started by " + io::format_time(task.expires.value()));
}

std::string encode(const Task& task) {
    wire::rabbit::RabbitTask envelope;
    envelope.set_identifier(task.id);
    envelope.mutable_task()->set_worker(task.worker);
    envelope.mutable_task()->set_package(task.package);
    envelope.mutable_task()->set_data(task.data);
    envelope.mutable_constraints()->add_resource(task.queue);
    envelope.set_status_queue(task.reply.status);
    envelope.set_result_queue(task.reply.result);
    envelope.set_error_queue(task.reply.error);
    put_ticket(envelope, task.ticket);
    if (task.timeout) envelope.set_timeout_ns(static_cast<std::uint64_t>(task.timeout->count()));
    envelope.mutable_failed_on()->Add(task.failed_on.begin(), task.failed_on.end());
    envelope.set_retry_pause_ms(in_ms(task.retry_pause));
    for (const std::string& requirement : requirements_of(task)) envelope.add_requirements(requirement);
    envelope.mutable_command()->Add(task.command.begin(), task.command.end());
    envelope.set_directory(task.directory);
    envelope.set_submitted_unix_ms(to_unix_ms(task.submitted));
    envelope.set_submission(static_cast<std::uint64_t>(task.submission));
    put_files(envelope, task.files);
    envelope.mutable_returns()->Add(task.returns.begin(), task.returns.end());
    if (task.slots > 1) envelope.set_slots(task.slots);
    for (const SlotPlace& place : task.slot_places) {
        wire::rabbit::SlotPlace& fields = *envelope.add_slot_places();
        fields.set_word(place.word);
        fields.set_offset(place.offset);
    }
    envelope.set_expires_unix_ms(to_unix_ms(task.expires));
    envelope.set_retries(task.retries);
    return envelope.SerializeAsString();
}

std::string encode(const Status& status) {
    wire::rabbit::RabbitStatus envelope;
    envelope.set_identifier(status.id);
    envelope.mutable_status()->set_code(status.code);
    envelope.mutable_status()->set_reason(io::repair_utf8(status.reason));
    envelope.mutable_status()->set_data(status.data);
    return envelope.SerializeAsString();
}

std::string encode(Result result) {
    wire::rabbit::RabbitResult envelope;
    envelope.set_identifier(result.id);
    wire::Result& fields = *envelope.mutable_result();
    const bool was_cancelled = result.verdict == Verdict::cancelled;
    const bool has_expired = result.verdict == Verdict::expired;
    const bool has_files = result.verdict == Verdict::ok && !result.files.empty();
    const bool is_our_own = was_cancelled || has_expired || has_files;
    fields.set_status(static_cast<wire::Result::Status>(is_our_own ? Verdict::error : result.verdict));
    fields.set_reason(std::string(has_files ? files_notice : "") + io::repair_utf8(result.reason));
    if (has_files) put_files(envelope, result.files);
    envelope.set_has_expired(has_expired);
    fields.set_data(std::move(result.data));
    fields.set_log(std::move(result.log));
    put_ticket(envelope, result.ticket);
    if (result.exit) envelope.set_exit(*result.exit);
    if (result.attempt) envelope.set_attempt(*result.attempt);
    if (result.host) envelope.set_host(*result.host);
    if (result.ms) envelope.set_ms(*result.ms);
    if (result.revision) envelope.set_revision(*result.revision);
    envelope.MergeFromString(result.unknown_fields);
    envelope.set_is_line(result.shape == Result::Shape::line);
    if (!result.worker_id.empty()) envelope.set_worker_id(result.worker_id);
    envelope.set_was_dropped(result.was_dropped);
    envelope.set_was_cancelled(was_cancelled);
    envelope.set_ends_submission(result.scope == CancelScope::submission);
    envelope.set_submitted_unix_ms(to_unix_ms(result.submitted));
    envelope.set_started_unix_ms(to_unix_ms(result.started));
    return envelope.SerializeAsString();
}

std::string encode(const RollQuestion& question) {
    wire::rabbit::RollQuestion fields;
    fields.set_listing(static_cast<wire::rabbit::RollQuestion::Listing>(question.listing));
    fields.set_client(question.client);
    put_hashes(*fields.mutable_cancelled(), question.cancelled);
    return fields.SerializeAsString();
}

std::string encode(const Cancellation& cancellation) {
    wire::rabbit::Cancellation fields;
    fields.set_version(cancellation_version);
    put_hashes(*fields.mutable_targets(), cancellation.targets);
    return fields.SerializeAsString();
}

std::string encode(const WorkerReport& report) {
    wire::rabbit::WorkerReport fields;
    fields.set_worker_id(report.worker_id);
    fields.set_health(static_cast<wire::rabbit::WorkerReport::Health>(report.health));
    fields.set_consumes(report.consumes);
    fields.set_expects_retry(report.expects_retry);
    put_hashes(*fields.mutable_tasks(), report.tasks);
    fields.set_host(io::repair_utf8(report.host));
    fields.set_pid(report.pid);
    fields.set_slots(report.slots);
    fields.set_busy_slots(report.busy_slots);
    fields.set_is_leaving(report.is_leaving);
    for (const ListedTask& task : report.listed) {
        wire::rabbit::ListedTask& listed = *fields.add_listed();
        listed.set_identifier(task.id);
        listed.set_client(task.client);
        listed.set_submission(static_cast<std::uint64_t>(task.submission));
        listed.set_stage(static_cast<wire::rabbit::ListedTask::Stage>(task.stage));
        listed.set_attempt(task.attempt);
        listed.set_started_unix_ms(to_unix_ms(task.started));
        listed.set_command(io::repair_utf8(task.command));
        listed.set_log_file(task.log_file);
    }
    return fields.SerializeAsString();
}

std::string encode(const ManifestEntry& entry) {
    wire::rabbit::ManifestEntry fields;
    fields.set_version(manifest_version);
    fields.set_client(entry.client);
    fields.set_run(entry.run);
    fields.set_queue(entry.queue);
    fields.mutable_submitted()->Add(entry.submitted.begin(), entry.submitted.end());
    fields.mutable_collected()->Add(entry.collected.begin(), entry.collected.end());
    fields.set_unix_time(static_cast<std::uint32_t>(std::chrono::system_clock::to_time_t(entry.time)));
    fields.set_starts_afresh(entry.starts_afresh);
    return fields.SerializeAsString();
}

std::optional<Task> decode_task(std::string_view body) {
    wire::rabbit::RabbitTask envelope;
    if (!parse(envelope, body) || envelope.identifier().empty()) return std::nullopt;
    const io::Duration timeout(std::min<std::uint64_t>(envelope.timeout_ns(), longest_timeout_ns));
    return Task{.id = envelope.identifier(),
                .queue = envelope.constraints().resource().empty() ? "" : envelope.constraints().resource(0),
                .worker = envelope.task().worker(),
                .package = envelope.task().package(),
                .data = std::move(*envelope.mutable_task()->mutable_data()),
                .timeout = if_present(envelope.timeout_ns() != 0, timeout),
                .reply = {envelope.status_queue(), envelope.result_queue(), envelope.error_queue()},
                .ticket = take_ticket(*envelope.mutable_ticket()),
                .failed_on = {envelope.failed_on().begin(), envelope.failed_on().end()},
                .retry_pause = std::chrono::milliseconds(envelope.retry_pause_ms()),
                .command = {envelope.command().begin(), envelope.command().end()},
                .submitted = from_unix_ms(envelope.submitted_unix_ms()),
                .submission = submission_of(envelope),
                .unknown_requirement = unknown_requirement_of(envelope),
                .directory = envelope.directory(),
                .files = take_files(envelope),
                .returns = {envelope.returns().begin(), envelope.returns().end()},
                .slots = std::max(envelope.slots(), 1U),
                .slot_places = slot_places_of(envelope),
                .expires = from_unix_ms(envelope.expires_unix_ms()),
                .retries = envelope.retries()};
}

std::optional<Status> decode_status(std::string_view body) {
    wire::rabbit::RabbitStatus envelope;
    if (!parse(envelope, body) || envelope.identifier().empty()) return std::nullopt;
    const wire::Status& fields = envelope.status();
    return Status{envelope.identifier(), fields.code(), fields.reason(), fields.data()};
}

std::optional<Result> decode_result(std::string_view body) {
    wire::rabbit::RabbitResult envelope;
    if (!parse(envelope, body) || envelope.identifier().empty()) return std::nullopt;
    wire::Result& fields = *envelope.mutable_result();
    const bool has_notice = !envelope.files().empty() && fields.reason().starts_with(files_notice);
    return Result{.verdict = verdict_of(envelope),
                  .reason = fields.reason().substr(has_notice ? files_notice.size() : 0),
                  .data = std::move(*fields.mutable_data()),
                  .log = std::move(*fields.mutable_log()),
                  .exit = if_present(envelope.has_exit(), envelope.exit()),
                  .shape = envelope.is_line() ? Result::Shape::line : Result::Shape::bytes,
                  .revision = if_present(envelope.has_revision(), envelope.revision()),
                  .id = envelope.identifier(),
                  .attempt = if_present(envelope.has_attempt(), envelope.attempt()),
                  .host = if_present(envelope.has_host(), envelope.host()),
                  .ms = if_present(envelope.has_ms(), envelope.ms()),
                  .ticket = take_ticket(*envelope.mutable_ticket()),
                  .unknown_fields = io::unknown_fields_of(envelope),
                  .worker_id = envelope.worker_id(),
                  .was_dropped = envelope.was_dropped(),
                  .scope = envelope.ends_submission() ? CancelScope::submission : CancelScope::task,
                  .submitted = from_unix_ms(envelope.submitted_unix_ms()),
                  .started = from_unix_ms(envelope.started_unix_ms()),
                  .files = take_files(envelope)};
}

std::optional<RollQuestion> decode_roll_question(std::string_view body) {
    wire::rabbit::RollQuestion fields;
    if (!parse(fields, body)) return std::nullopt;
    return RollQuestion{static_cast<RollQuestion::Listing>(fields.listing()), fields.client(),
                        hashes_in<Target>(fields.cancelled())};
}

std::optional<Cancellation> decode_cancellation(std::string_view body) {
    wire::rabbit::Cancellation fields;
    if (!parse(fields, body) || fields.version() != cancellation_version) return std::nullopt;
    return Cancellation{hashes_in<Target>(fields.targets())};
}

std::optional<WorkerReport> decode_worker_report(std::string_view body) {
    wire::rabbit::WorkerReport fields;
    if (!parse(fields, body) || fields.worker_id().empty()) return std::nullopt;
    const bool is_known = wire::rabbit::WorkerReport::Health_IsValid(fields.health());
    WorkerReport report{fields.worker_id(),
                        is_known ? static_cast<algo::Health>(fields.health()) : algo::Health::broken,
                        fields.consumes(),
                        fields.expects_retry(),
                        hashes_in<Key>(fields.tasks()),
                        fields.host(),
                        fields.pid(),
                        fields.slots(),
                        fields.busy_slots(),
                        fields.is_leaving()};
    for (const wire::rabbit::ListedTask& task : fields.listed()) {
        report.listed.push_back({task.identifier(), task.client(), SubmissionId{task.submission()},
                                 static_cast<ListedTask::Stage>(task.stage()), task.attempt(),
                                 from_unix_ms(task.started_unix_ms()), task.command(), task.log_file()});
    }
    return report;
}

std::optional<ManifestEntry> decode_manifest_entry(std::string_view body) {
    wire::rabbit::ManifestEntry fields;
    if (!parse(fields, body) || fields.version() != manifest_version) return std::nullopt;
    return ManifestEntry{fields.client(),
                         fields.run(),
                         fields.queue(),
                         {fields.submitted().begin(), fields.submitted().end()},
                         {fields.collected().begin(), fields.collected().end()},
                         std::chrono::system_clock::from_time_t(fields.unix_time()),
                         fields.starts_afresh()};
}

}  // namespace warren::task
