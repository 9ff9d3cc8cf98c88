#include "packages/package_runner.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cstring>

#include "runners/command_runner.h"

namespace warren::worker {
namespace {

using task::Verdict;

task::Result verdict_for(const std::exception_ptr& failure, const std::string& package) {
    const auto about = [&](const std::exception& cause) {
        return fmt::format("the package {}: {}", io::quote(package), cause.what());
    };
    try {
        std::rethrow_exception(failure);
    } catch (const archive::NotFound& cause) {
        return {Verdict::package_not_found, cause.what()};
    } catch (const io::BadValue& cause) {
        return {Verdict::package_error, about(cause)};
    } catch (const std::exception& cause) {
        return {Verdict::worker_error, about(cause)};
    }
}

task::Result unknown_worker(const std::string& name, const std::map<std::string, Driver>& drivers) {
    std::string known;
    for (const auto& [each, driver] : drivers) known += (known.empty() ? "" : ", ") + each;
    return {Verdict::unknown_worker,
            fmt::format("{}; the drivers here are {}",
                        name.empty() ? "the task names no worker" : "there is no driver " + io::quote(name),
                        known)};
}

std::optional<std::string> why_not_runnable(const std::string& root, const std::string& program) {
    const std::string path = root + '/' + program;
    struct stat status {};
    if (stat(path.c_str(), &status) < 0 || !S_ISREG(status.st_mode))
        return fmt::format("the package has no file {}", io::quote(program));
    if ((status.st_mode & S_IXUSR) == 0) return fmt::format("{} is not executable", io::quote(program));
    std::array<char, 256> start{};
    const io::Fd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
    if (read(file.get(), start.data(), start.size() - 1) <= 0) return std::nullopt;
    const std::string_view line(start.data(), std::strcspn(start.data(), "\n"));
    if (!line.starts_with("#!") || !line.ends_with('\r')) return std::nullopt;
    return fmt::format("{} has Windows line ends; convert it with dos2unix", io::quote(program));
}

}  // namespace

PackageRunner::PackageRunner(io::Loop& loop, PackageSource& source, const Limits& limits)
    : source_(source),
      child_(loop, limits,
             {.on_bytes = [this](Child::Output output, std::string_view bytes) { on_bytes(output, bytes); },
              .on_exit = [this](const io::Exit& exit) { on_exit(exit); },
              .on_leftovers = [this] { builder_.stop_clock(); }},
             [](const std::string& task_folder) { tree::remove_folder(task_folder); }),
      builder_(loop, limits, child_),
      background_job_(loop) {}

void PackageRunner::run(Assignment assignment) {
    assignment_ = std::move(assignment);
    aborted_ = false;
    const task::Task& task = *assignment_.task;
    const auto driver = source_.options.drivers.find(task.worker);
    if (driver == source_.options.drivers.end())
        return refuse(unknown_worker(task.worker, source_.options.drivers));
    driver_ = &driver->second;
    try {
        tree::check_package_name(task.package);
    } catch (const io::BadValue& error) {
        return refuse(
            {Verdict::package_not_found, task.package.empty() ? "the task names no package" : error.what()});
    }
    assignment_.on_status({.reason = "EXTRACTING"});
    const std::string folder = tree::Scratch::fresh_path(source_.task_prefix);
    child_.set_note(folder);
    copy_.emplace(source_, task.package, folder);
    prepare([this](const std::stop_token& stop) { copy_->prepare(stop); });
}

void PackageRunner::prepare(io::BackgroundJob::Work work) {
    step_ = Step::preparing;
    background_job_.start(std::move(work),
                          [this](const std::exception_ptr& failure) { on_prepared(failure); });
}

void PackageRunner::on_prepared(const std::exception_ptr& failure) {
    if (aborted_) return conclude({algo::Interrupted{}});
    if (failure) return refuse(verdict_for(failure, assignment_.task->package));
    switch (copy_->stage()) {
    case PackageCopy::Stage::needs_build:
        return build();
    case PackageCopy::Stage::build_failed:
        return refuse({.verdict = Verdict::package_build_error,
                       .reason = "the package's build failed: " + copy_->build_failure().reason,
                       .log = copy_->build_failure().log});
    case PackageCopy::Stage::ready:
        return drive();
    }
}

void PackageRunner::build() {
    const auto built = [this](const std::optional<BuildFailure>& failure) {
        prepare([this, failure](const std::stop_token& stop) { copy_->built(failure, stop); });
    };
    if (const auto why = why_not_runnable(copy_->folders().root, "build")) return built(BuildFailure{*why});
    step_ = Step::building;
    builder_.begin({.task = &build_task_,
                    .on_status = [](const task::Status&) {},
                    .on_end =
                        [this, built](Ending ending) {
                            const algo::Outcome& outcome = ending.outcome;
                            // The cache would remember what says nothing about the package.
                            if (ending.shows_term && std::holds_alternative<algo::Succeeded>(outcome))
                                return conclude({algo::Interrupted{}});
                            if (ending.shows_term || std::holds_alternative<algo::Interrupted>(outcome) ||
                                std::holds_alternative<algo::HostFault>(outcome))
                                return conclude(std::move(ending));
                            if (std::holds_alternative<algo::Succeeded>(outcome)) return built(std::nullopt);
                            built(BuildFailure{ending.result.reason, std::move(ending.result.log)});
                        }});
    start("build",
          launch_in(copy_->folders(), "build", {"WARREN_REVISION=" + *copy_->revision()}, source_.options));
    child_.close_input();
}

void PackageRunner::drive() {
    assignment_.on_status({.reason = "EXTRACTED"});
    if (const auto why = why_not_runnable(copy_->folders().root, driver_->path))
        return refuse({Verdict::incompatible_package, *why});
    step_ = Step::driving;
    if (driver_->dialect != Dialect::plain)
        reports_.emplace(driver_->dialect,
                         [this](task::Status status) { builder_.report(std::move(status)); });
    Assignment drivers_part = assignment_;
    drivers_part.on_end = [this](Ending ending) { conclude(std::move(ending)); };
    builder_.begin(std::move(drivers_part));

    std::vector<std::string> variables = variables_of(assignment_);
    variables.insert(variables.end(), {"WARREN_PACKAGE=" + assignment_.task->package,
                                       "WARREN_REVISION=" + *copy_->revision()});
    io::Launch launch = launch_in(copy_->folders(), driver_->path, std::move(variables), source_.options);
    launch.limits = resource_limits(builder_.limits());
    start(driver_->path, std::move(launch));
    child_.write(assignment_.task->data);
    child_.close_input();
}

void PackageRunner::start(const std::string& program, io::Launch launch) {
    program_ = program;
    child_.start(std::move(launch));
}

void PackageRunner::on_bytes(Child::Output output, std::string_view bytes) {
    if (step_ == Step::building) return builder_.take(Child::Output::log, bytes);
    if (output != Child::Output::output || !reports_) return builder_.take(output, bytes);
    if (builder_.is_cut_short()) return;
    try {
        reports_->feed(bytes);
        builder_.fits(reports_->held_bytes());
    } catch (const io::BadValue& error) {
        builder_.fail(Verdict::proto_error, fmt::format("the driver's output: {}", error.what()));
    }
}

void PackageRunner::on_exit(const io::Exit& exit) {
    if (step_ == Step::driving) builder_.judge_cpu_time(exit);
    builder_.judge(exit, program_, ResultBuilder::ChosenBy::task, copy_->folders().root);
    if (reports_ && !builder_.is_cut_short()) take_reported_result();
    reports_.reset();
    builder_.end();
}

void PackageRunner::take_reported_result() try {
    task::Result reported = reports_->finish();
    task::Result& result = builder_.result();
    if (result.verdict != Verdict::ok) return;
    reported.log += result.log;
    reported.exit = result.exit;
    if (reported.verdict != Verdict::ok) builder_.fail(reported.verdict, reported.reason);
    result = std::move(reported);
} catch (const io::BadValue& error) {
    builder_.fail(Verdict::proto_error, fmt::format("the driver's output: {}", error.what()));
}

void PackageRunner::refuse(task::Result result) {
    const bool is_ours = result.verdict == Verdict::worker_error;
    const algo::Outcome outcome =
        is_ours ? algo::Outcome(algo::HostFault{result.reason}) : algo::TaskFault{result.reason};
    conclude({outcome, std::move(result)});
}

void PackageRunner::conclude(Ending ending) {
    step_ = Step::clearing;
    if (copy_) ending.result.revision = copy_->revision();
    const auto kept = std::make_shared<Ending>(std::move(ending));
    background_job_.start([this](const std::stop_token&) { copy_.reset(); },
                          [this, kept](const std::exception_ptr&) {
                              step_ = Step::idle;
                              child_.set_note({});
                              std::exchange(assignment_, {}).on_end(std::exchange(*kept, {}));
                          });
}

void PackageRunner::abort() {
    aborted_ = true;
    if (step_ == Step::preparing) background_job_.stop();
    if (step_ == Step::building || step_ == Step::driving) builder_.abort();
}

bool PackageRunner::is_preparing() const {
    return step_ == Step::preparing || step_ == Step::building;
}

}  // namespace warren::worker
