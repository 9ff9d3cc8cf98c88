// Puts the files that a task has returned in their places, and for --results its output and log too.
#pragma once

#include "results/fingerprints.h"
#include "warren/files/transfers.h"

namespace warren::submit {

/// A task's folder under --results. Two ids never share one, and none leads elsewhere.
std::string folder_name_for(std::string_view id);

/// Files that cannot be had, or not be put there, turn the result into a failure that says so. A disk that
/// takes nothing throws Failure, and the result is then not to be acknowledged.
class ResultSaver {
public:
    ResultSaver(io::Loop& loop, const amqp::BrokerOptions& broker, std::optional<std::string> folder);

    [[nodiscard]] bool has_work_in(const task::Result& result) const;
    /// `result` must stay until `done`.
    void save(task::Result& result, io::Callback done);
    /// Ends that early, and waits for it. `done` does not come.
    void stop() { transfers_.reset(); }
    /// After `stop`: saves what needs no broker.
    void save_now(task::Result& result);

private:
    [[nodiscard]] std::optional<std::string> results_folder_for(const task::Result& result) const;
    void save_with(files::Store& store, task::Result& result);
    void place_files(files::Store& store, const task::Result& result, const std::filesystem::path& root,
                     const std::vector<std::string>& reserved);

    const amqp::BrokerOptions& broker_;
    std::optional<std::string> folder_;
    /// Each returned file, with its run.
    Fingerprints placed_;
    std::optional<files::Transfers> transfers_;
};

}  // namespace warren::submit
