// A task's log is worth less than its result, so one that is too long is cut and the task goes on.
#pragma once

#include <string>

namespace warren::task {

inline constexpr std::size_t shortest_cut_log = 256;

/// Keeps the start and the end, with a line between them that marks the cut, in at most `size` bytes or
/// else `shortest_cut_log`. To cut it again, to the same size or less, leaves one mark.
void cut_log(std::string& log, std::size_t size);

}  // namespace warren::task
