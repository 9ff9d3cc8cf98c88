#include "transfer/file_runner.h"

#include <fmt/core.h>

namespace warren::worker {

FileRunner::FileRunner(io::Loop& loop, const amqp::BrokerOptions& broker, Workspace& workspace,
                       std::vector<std::string> command, const Limits& limits)
    : workspace_(workspace),
      command_(loop, std::move(command), limits,
               [](const std::string& folder) { tree::remove_folder(folder); }),
      transfers_(loop, broker) {}

void FileRunner::run(Assignment assignment) {
    step_ = assignment.task->moves_files() ? Step::fetching : Step::running;
    if (step_ == Step::running) return command_.run(std::move(assignment));
    assignment_ = std::move(assignment);
    aborted_ = false;
    ending_ = {};
    const std::string path = workspace_.fresh_path();
    command_.set_note(path);
    // With a copy of the files, since the job's thread may outlive the task when the worker exits.
    transfers_.add(
        [this, path, sent = assignment_.task->files](files::Store& store, const std::stop_token& stop) {
            folder_.emplace(workspace_, path).fetch(sent, store, stop);
        },
        std::bind_front(&FileRunner::on_fetched, this));
}

void FileRunner::on_fetched(const std::exception_ptr& failure) {
    if (aborted_) return conclude({algo::Interrupted{}});
    if (failure) {
        fail(failure, task::Verdict::error, "fetch");
        return conclude(std::move(ending_));
    }
    step_ = Step::running;
    Assignment commands_part = assignment_;
    commands_part.on_end = std::bind_front(&FileRunner::conclude, this);
    command_.run_in(folder_.value().path(), std::move(commands_part));
}

void FileRunner::conclude(Ending ending) {
    step_ = Step::returning;
    ending_ = std::move(ending);
    const bool has_succeeded = std::holds_alternative<algo::Succeeded>(ending_.outcome);
    transfers_.add(
        [this, names = has_succeeded ? assignment_.task->returns : std::vector<std::string>()](
            files::Store& store, const std::stop_token&) {
            const std::unique_ptr<std::optional<TaskFolder>, void (*)(std::optional<TaskFolder>*)> removal(
                &folder_, [](std::optional<TaskFolder>* folder) { folder->reset(); });
            if (!names.empty()) ending_.result.files = folder_.value().give_back(names, store);
        },
        [this](const std::exception_ptr& failure) {
            if (failure) fail(failure, task::Verdict::execution_error, "return");
            if (failure && aborted_) ending_.outcome = algo::Interrupted{};
            command_.set_note({});
            std::exchange(assignment_, {}).on_end(std::exchange(ending_, {}));
        });
}

void FileRunner::fail(const std::exception_ptr& failure, task::Verdict verdict, std::string_view doing) {
    task::Result& result = ending_.result;
    try {
        std::rethrow_exception(failure);
    } catch (const std::exception& cause) {
        result.reason = fmt::format("cannot {} its files: {}", doing, cause.what());
        const bool is_ours = dynamic_cast<const io::BadValue*>(&cause) == nullptr;
        result.verdict = is_ours ? task::Verdict::worker_error : verdict;
        ending_.outcome =
            is_ours ? algo::Outcome(algo::HostFault{result.reason}) : algo::TaskFault{result.reason};
    }
}

void FileRunner::abort() {
    aborted_ = true;
    step_ == Step::running ? command_.abort() : transfers_.stop();
}

}  // namespace warren::worker
