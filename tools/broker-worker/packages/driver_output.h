// Reads the statuses and the one result that a proto or JSON driver prints. It does no I/O.
#pragma once

#include <functional>

#include "packages/options.h"
#include "warren/io/lines/splitter.h"
#include "warren/task/protocol.h"

namespace warren::worker {

/// Output that breaks the protocol throws BadValue.
class DriverOutput {
public:
    static constexpr std::size_t max_line = std::size_t{50} << 20U;

    DriverOutput(Dialect dialect, std::function<void(task::Status)> on_status);

    void feed(std::string_view bytes);
    task::Result finish();
    /// Of the result's line, and of one that has not ended yet.
    [[nodiscard]] std::size_t held_bytes() const { return result_bytes_ + unended_bytes_; }

private:
    void take_pieces();
    void take_proto(std::string_view line);
    void take_json(std::string_view object);
    void keep(task::Result result);

    Dialect dialect_;
    std::function<void(task::Status)> on_status_;
    io::Splitter splitter_;
    std::optional<task::Result> result_;
    std::size_t result_bytes_ = 0;
    std::size_t unended_bytes_ = 0;
};

}  // namespace warren::worker
