#include "warren/task/protocol.h"

#include <google/protobuf/stubs/logging.h>

#include <algorithm>

#include "task_rabbit.pb.h"
#include "warren/io/base/text.h"
#include "warren/io/base/unknown_fields.h"

namespace warren::task {
namespace {

using namespace std::string_view_literals;
namespace wire = bunsan::broker;

// Far enough that it never comes, near enough that adding it to a clock does not overflow.
constexpr std::uint64_t longest_timeout_ns = std::uint64_t{1} << 60U;
constexpr std::uint32_t manifest_version = 1;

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
    fields.MergeFromString(ticket.unknown_fields);
}

Ticket take_ticket(wire::rabbit::Ticket& fields) {
    return {fields.run(), fields.round(), fields.earlier_attempts(), std::move(*fields.mutable_meta()),
            io::unknown_fields_of(fields)};
}

template <typename T>
std::optional<T> if_present(bool present, const T& value) {
    return present ? std::optional(value) : std::nullopt;
}

}  // namespace

std::string name_of(Verdict verdict) {
    const std::string& name = wire::Result::Status_Name(static_cast<wire::Result::Status>(verdict));
    return name.empty() ? "ERROR" : name;
}

std::optional<Verdict> verdict_named(std::string_view name) {
    wire::Result::Status status{};
    const bool known = wire::Result::Status_Parse(std::string(name), &status);
    return if_present(known, static_cast<Verdict>(status));
}

Key key_of(std::string_view run, std::string_view id) {
    std::uint64_t hash = 0xcbf29ce484222325;
    for (const std::string_view part : {run, "\0"sv, id}) {
        for (const char byte : part) hash = (hash ^ static_cast<unsigned char>(byte)) * 0x100000001b3;
    }
    return Key{hash};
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
    envelope.set_retry_pause_ms(static_cast<std::uint32_t>(task.retry_pause / std::chrono::milliseconds(1)));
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

std::string encode(const Result& result) {
    wire::rabbit::RabbitResult envelope;
    envelope.set_identifier(result.id);
    wire::Result& fields = *envelope.mutable_result();
    fields.set_status(static_cast<wire::Result::Status>(result.verdict));
    fields.set_reason(io::repair_utf8(result.reason));
    fields.set_data(result.data);
    fields.set_log(result.log);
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
    return envelope.SerializeAsString();
}

std::string encode(const WorkerReport& report) {
    wire::rabbit::WorkerReport fields;
    fields.set_worker_id(report.worker_id);
    fields.set_health(static_cast<wire::rabbit::WorkerReport::Health>(report.health));
    fields.set_consumes(report.consumes);
    fields.set_expects_retry(report.expects_retry);
    for (const Key key : report.tasks) fields.add_tasks(static_cast<std::uint64_t>(key));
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
                .retry_pause = std::chrono::milliseconds(envelope.retry_pause_ms())};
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
    return Result{.verdict = static_cast<Verdict>(fields.status()),
                  .reason = fields.reason(),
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
                  .was_dropped = envelope.was_dropped()};
}

std::optional<WorkerReport> decode_worker_report(std::string_view body) {
    wire::rabbit::WorkerReport fields;
    if (!parse(fields, body) || fields.worker_id().empty()) return std::nullopt;
    const bool is_known = wire::rabbit::WorkerReport::Health_IsValid(fields.health());
    WorkerReport report{fields.worker_id(),
                        is_known ? static_cast<algo::Health>(fields.health()) : algo::Health::broken,
                        fields.consumes(), fields.expects_retry()};
    for (const std::uint64_t key : fields.tasks()) report.tasks.push_back(Key{key});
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
