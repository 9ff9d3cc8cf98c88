// The exit statuses of warren(7), and the exception that ends a tool with one.
#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

namespace warren::io {

enum class ExitCode : int {
    ok = 0,
    said_no = 1,
    usage = 64,
    bad_input = 65,
    no_input = 66,
    unreachable = 69,
    system = 71,
    write_failed = 74,
    try_again = 75,
    refused = 77,
    closed_pipe = 141,
};

constexpr int status_of(ExitCode code) {
    return static_cast<int>(code);
}

constexpr int status_of_signal(int number) {
    return 128 + number;
}

/// Reads "what failed: why; what to try". An empty message ends the tool quietly.
/// It may be thrown from any callback: it leaves Loop::run and reaches run_tool.
class Failure : public std::runtime_error {
public:
    Failure(ExitCode code, const std::string& message) : std::runtime_error(message), code_(code) {}
    [[nodiscard]] ExitCode code() const { return code_; }
    [[nodiscard]] bool is_of_output() const {
        return code_ == ExitCode::write_failed || code_ == ExitCode::closed_pipe;
    }

private:
    ExitCode code_;
};

/// A value from outside that cannot be used. Flags makes it wrong usage, and Input a bad record.
class BadValue : public Failure {
public:
    explicit BadValue(const std::string& message) : Failure(ExitCode::bad_input, message) {}
};

/// A system call has failed.
class SystemFailure : public Failure {
public:
    SystemFailure(ExitCode code, const std::string& message, int error)
        : Failure(code, message), error_(error) {}
    /// The errno.
    [[nodiscard]] int error() const { return error_; }

private:
    int error_;
};

/// Throws a SystemFailure that reads "`what`: " and the text of errno.
[[noreturn]] void throw_errno(ExitCode code, std::string_view what);

}  // namespace warren::io
