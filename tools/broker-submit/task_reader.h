// From a record of the input to a task.
#pragma once

#include "warren/io/lines/record.h"
#include "warren/task/protocol.h"

namespace warren::submit {

/// What the record leaves out comes from `defaults`. Throws BadValue.
task::Task read_task(const io::Record& record, const task::Task& defaults);

}  // namespace warren::submit
