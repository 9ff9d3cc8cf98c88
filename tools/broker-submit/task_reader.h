// From a record of the input to a task.
#pragma once

#include "submit_options.h"

namespace warren::submit {

class TaskReader {
public:
    /// What a record leaves out comes from the options' defaults. With a command, a record is a value for
    /// that. Throws Failure (usage) for a path that no task could have.
    explicit TaskReader(const SubmitOptions& options);

    /// Throws Failure if the table does not fit the command. `input` is for the message.
    void read_header(const std::vector<std::string>& header, const io::Input& input);
    /// `number` is the task's place in the batch, and it expires counting from `given`. Throws BadValue.
    [[nodiscard]] task::Task read(const io::Record& record, std::uint64_t number, io::WallTime given) const;

private:
    void read_values(task::Task& task, const io::Record& record, std::uint64_t number) const;
    static void read_keys(task::Task& task, const io::Record& record, io::WallTime given);
    /// Those of the flags, unless the record has its own.
    void add_paths(task::Task& task, const io::Record& record, std::uint64_t number) const;

    task::Task defaults_;
    std::optional<io::Duration> expires_;
    io::Framing framing_;
    std::optional<CommandTemplate> command_;
    std::vector<CommandTemplate> send_;
    std::vector<CommandTemplate> returns_;
    /// The keys of a row's meta.
    std::vector<std::string> keys_;
};

}  // namespace warren::submit
