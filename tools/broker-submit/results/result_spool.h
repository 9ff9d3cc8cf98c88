// Where results wait for their turn or for a slow reader: in memory up to a bound, then in a
// temporary file that has no name.
#pragma once

#include <sys/types.h>

#include <exception>

#include "warren/io/base/file.h"
#include "warren/task/protocol.h"

namespace warren::submit {

struct SpooledResult {
    /// Without its data and log, if they are in the file.
    task::Result result;
    std::optional<off_t> offset;
    std::size_t data_size = 0;
    std::size_t log_size = 0;
};

class ResultSpool {
public:
    /// A result that the file does not take stays in memory, and `failure` is then set.
    SpooledResult put(task::Result result);
    task::Result peek(SpooledResult spooled);
    task::Result take(SpooledResult spooled);

    std::exception_ptr failure;

private:
    /// Null if it has failed.
    std::optional<off_t> store(const task::Result& result);
    std::string read_at(off_t offset, std::size_t size);

    std::size_t in_memory_ = 0;
    io::Fd file_;
    off_t end_ = 0;
};

}  // namespace warren::submit
