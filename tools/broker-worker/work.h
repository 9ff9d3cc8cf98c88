// broker-worker without a subcommand: serve queues until told to leave.
#pragma once

#include "warren/io/cli/dispatch.h"

namespace warren::worker {

int work(const io::Arguments& arguments);

}  // namespace warren::worker
