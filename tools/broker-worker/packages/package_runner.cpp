#include "packages/package_runner.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstring>

#include "runners/command_runner.h"
#include "warren/io/base/tool.h"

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
        io::warn(about(cause));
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

PackageRunner::PackageRunner(io::Loop& loop, Supply& supply, const Limits& limits)
    : supply_(supply),
      limits_(limits),
      child_(loop,
             {.on_bytes = [this](Child::Outlet outlet, std::string_view bytes) { on_bytes(outlet, bytes); },
              .on_exit = [this](const io::Outcome& outcome) { on_exit(outcome); }},
             [](const std::string& task_folder) { tree::remove_folder(task_folder); }),
      transcript_(loop, limits, child_),
      errand_(loop) {}

void PackageRunner::run(Assignment assignment) {
    assignment_ = std::move(assignment);
    aborted_ = false;
    const task::Task& task = *assignment_.task;
    const auto driver = supply_.options.drivers.find(task.worker);
    if (driver == supply_.options.drivers.end())
        return conclude(unknown_worker(task.worker, supply_.options.drivers));
    driver_ = &driver->second;
    try {
        tree::check_package_name(task.package);
    } catch (const io::BadValue& error) {
        return conclude(task::Result{Verdict::package_not_found,
                                     task.package.empty() ? "the task names no package" : error.what()});
    }
    assignment_.on_status({.reason = "EXTRACTING"});
    const std::string folder = tree::Scratch::fresh_path(supply_.task_prefix);
    child_.set_note(folder);
    copy_.emplace(supply_, task.package, folder);
    prepare([this](const std::stop_token& stop) { copy_->prepare(stop); });
}

void PackageRunner::prepare(Errand::Work work) {
    step_ = Step::preparing;
    errand_.start(std::move(work), [this](const std::exception_ptr& failure) { on_prepared(failure); });
}

void PackageRunner::on_prepared(const std::exception_ptr& failure) {
    if (aborted_) return conclude(std::nullopt);
    if (failure) return conclude(verdict_for(failure, assignment_.task->package));
    switch (copy_->stage()) {
    case PackageCopy::Stage::needs_build:
        return build();
    case PackageCopy::Stage::build_failed:
        return conclude(task::Result{.verdict = Verdict::package_build_error,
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
    if (const auto why = why_not_runnable(copy_->quarters().root, "build")) return built(BuildFailure{*why});
    step_ = Step::building;
    transcript_.begin({.task = &build_task_,
                       .on_status = [](const task::Status&) {},
                       .on_end =
                           [this, built](std::optional<task::Result> result) {
                               if (!result) return conclude(std::nullopt);
                               if (result->verdict == Verdict::ok) return built(std::nullopt);
                               built(BuildFailure{result->reason, std::move(result->log)});
                           }});
    start("build",
          launch_in(copy_->quarters(), "build", {"WARREN_REVISION=" + *copy_->revision()}, supply_.options));
    child_.close_input();
}

void PackageRunner::drive() {
    assignment_.on_status({.reason = "EXTRACTED"});
    if (const auto why = why_not_runnable(copy_->quarters().root, driver_->path))
        return conclude(task::Result{Verdict::incompatible_package, *why});
    step_ = Step::driving;
    if (driver_->dialect != Dialect::plain)
        reports_.emplace(driver_->dialect,
                         [this](task::Status status) { transcript_.report(std::move(status)); });
    Assignment drivers_part = assignment_;
    drivers_part.on_end = [this](std::optional<task::Result> result) { conclude(std::move(result)); };
    transcript_.begin(std::move(drivers_part));

    std::vector<std::string> variables = variables_of(assignment_);
    variables.insert(variables.end(), {"WARREN_PACKAGE=" + assignment_.task->package,
                                       "WARREN_REVISION=" + *copy_->revision()});
    io::Launch launch = launch_in(copy_->quarters(), driver_->path, std::move(variables), supply_.options);
    launch.limits = task_limits(supply_.options);
    start(driver_->path, std::move(launch));
    child_.write(assignment_.task->data);
    child_.close_input();
}

void PackageRunner::start(const std::string& program, io::Launch launch) {
    program_ = program;
    launch.kill_after = limits_.kill_after;
    child_.start(std::move(launch));
}

void PackageRunner::on_bytes(Child::Outlet outlet, std::string_view bytes) {
    if (step_ == Step::building) return transcript_.take(Child::Outlet::log, bytes);
    if (outlet != Child::Outlet::output || !reports_) return transcript_.take(outlet, bytes);
    if (transcript_.is_cut_short() || !transcript_.fits(bytes.size())) return;
    try {
        reports_->feed(bytes);
    } catch (const io::BadValue& error) {
        transcript_.fail(Verdict::proto_error, fmt::format("the driver's output: {}", error.what()));
    }
}

void PackageRunner::on_exit(const io::Outcome& outcome) {
    const auto& cpu_time = supply_.options.cpu_time;
    // A shell or bubblewrap in between turns the signal into a status.
    if (step_ == Step::driving && cpu_time && outcome.status() == io::status_of_signal(SIGXCPU)) {
        transcript_.fail(Verdict::execution_timeout,
                         "it used more than the worker's --cpu-time of " + io::format_duration(*cpu_time));
    }
    transcript_.judge(outcome, program_, copy_->quarters().root);
    if (reports_ && !transcript_.is_cut_short()) take_reported_result();
    reports_.reset();
    transcript_.end();
}

void PackageRunner::take_reported_result() try {
    task::Result reported = reports_->finish();
    task::Result& result = transcript_.result();
    if (result.verdict != Verdict::ok) return;
    reported.log += result.log;
    reported.exit = result.exit;
    result = std::move(reported);
} catch (const io::BadValue& error) {
    transcript_.fail(Verdict::proto_error, fmt::format("the driver's output: {}", error.what()));
}

void PackageRunner::conclude(std::optional<task::Result> result) {
    step_ = Step::clearing;
    if (result && copy_) result->revision = copy_->revision();
    const auto kept = std::make_shared<std::optional<task::Result>>(std::move(result));
    errand_.start([this](const std::stop_token&) { copy_.reset(); },
                  [this, kept](const std::exception_ptr&) {
                      step_ = Step::idle;
                      child_.set_note({});
                      std::exchange(assignment_, {}).on_end(std::exchange(*kept, std::nullopt));
                  });
}

void PackageRunner::abort() {
    aborted_ = true;
    if (step_ == Step::preparing) errand_.stop();
    if (step_ == Step::building || step_ == Step::driving) transcript_.abort();
}

bool PackageRunner::is_preparing() const {
    return step_ == Step::preparing || step_ == Step::building;
}

}  // namespace warren::worker
