// The line that reports a result. Escaping can make it six times as long as the task's output, so it is
// made piece by piece.
#pragma once

#include <memory>

#include "warren/io/base/pieces.h"
#include "warren/io/lines/output.h"
#include "warren/task/protocol.h"

namespace warren::submit {

/// `stored` is JSON with the run, for --output.
enum class LineForm { json, text, stored };

/// With its line break.
io::Pieces result_line(std::shared_ptr<const task::Result> result, LineForm form);

/// What makes a stored line the same as another: its id and run, or without a run the whole line. So
/// too for one that stands in for a dropped task, since the real one may yet follow.
std::string_view identity_of(std::string_view line);
/// The same for the line that this result would have, as io::Abridged gives that.
std::string identity_of(std::shared_ptr<const task::Result> result);

}  // namespace warren::submit
