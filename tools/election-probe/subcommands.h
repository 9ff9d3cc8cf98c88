#pragma once

#include "warren/io/cli/dispatch.h"

namespace warren::probe {

int run_node(const io::Arguments& arguments);
int run_status(const io::Arguments& arguments);
int run_elect(const io::Arguments& arguments);
int run_handover(const io::Arguments& arguments);
int run_simulate(const io::Arguments& arguments);

}  // namespace warren::probe
