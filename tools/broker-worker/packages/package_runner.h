// Runs a task with a driver of the package that it names: fetch, build, copy, run, remove.
// The loop only steers; a BackgroundJob does the file work, and a Child the build and the driver.
#pragma once

#include "packages/driver_output.h"
#include "packages/package_source.h"
#include "runners/result_builder.h"
#include "warren/io/loop/background_job.h"

namespace warren::worker {

class PackageRunner final : public Runner {
public:
    PackageRunner(io::Loop& loop, PackageSource& source, const Limits& limits);

    void run(Assignment assignment) override;
    void abort() override;
    void set_deadline(std::optional<io::Instant> deadline) override { child_.set_deadline(deadline); }
    [[nodiscard]] bool is_preparing() const override;

private:
    enum class Step { idle, preparing, building, driving, clearing };

    void prepare(io::BackgroundJob::Work work);
    void on_prepared(const std::exception_ptr& failure);
    void build();
    void drive();
    void start(const std::string& program, io::Launch launch);
    void on_bytes(Child::Output output, std::string_view bytes);
    void on_exit(const io::Exit& exit);
    void take_reported_result();
    /// Removes the task's folder, and then ends the assignment.
    void conclude(Ending ending);
    /// For a task that cannot be run here.
    void refuse(task::Result result);

    PackageSource& source_;
    Child child_;
    ResultBuilder builder_;
    Assignment assignment_;
    Step step_ = Step::idle;
    bool aborted_ = false;
    const Driver* driver_ = nullptr;
    std::string program_;
    /// What the build's result is about: it has none of the task's limits or queues.
    task::Task build_task_;
    std::optional<DriverOutput> reports_;
    std::optional<PackageCopy> copy_;
    /// Last, so that it has ended before what it works on.
    io::BackgroundJob background_job_;
};

}  // namespace warren::worker
