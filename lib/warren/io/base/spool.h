// Where bytes wait for their turn: in memory up to a bound, and beyond it in a nameless file in TMPDIR.
#pragma once

#include <sys/types.h>

#include <memory>
#include <optional>

#include "warren/io/base/failure.h"
#include "warren/io/base/file.h"

namespace warren::io {

class Spool {
    struct Release {
        void operator()(Spool* spool) const;

        std::size_t size;
        /// Negative in memory.
        off_t offset;
    };

public:
    /// Its room is free again when it goes, which must be before its spool does.
    class Item {
    public:
        /// These throw Failure (write_failed).
        [[nodiscard]] std::string read() const;
        std::string take() && { return is_on_disk() ? read() : std::move(bytes_); }

        [[nodiscard]] std::size_t size() const { return spool_ ? spool_.get_deleter().size : 0; }
        [[nodiscard]] bool is_on_disk() const { return spool_ && spool_.get_deleter().offset >= 0; }

    private:
        friend class Spool;

        std::string bytes_;
        std::unique_ptr<Spool, Release> spool_;
    };

    /// `content` is for messages. One item of any size stays in memory, unless `most_in_memory` is 0.
    Spool(std::string content, std::size_t most_in_memory)
        : content_(std::move(content)), most_in_memory_(most_in_memory) {}
    Spool(const Spool&) = delete;

    /// What the file does not take stays in memory, and sets `failure`.
    Item put(std::string bytes);

    [[nodiscard]] std::size_t on_disk() const { return on_disk_; }
    [[nodiscard]] const std::optional<Failure>& failure() const { return failure_; }

private:
    /// Negative if it has failed.
    off_t store(std::string_view bytes);

    std::string content_;
    std::size_t most_in_memory_;
    std::size_t in_memory_ = 0;
    std::size_t on_disk_ = 0;
    Fd file_;
    off_t end_ = 0;
    std::optional<Failure> failure_;
};

}  // namespace warren::io
