#pragma once

#include "warren/io/cli/dispatch.h"

namespace lamport {

namespace io = warren::io;

int run(const io::Arguments& arguments);
int status(const io::Arguments& arguments);
int history(const io::Arguments& arguments);
int break_lock(const io::Arguments& arguments);
int acquire(const io::Arguments& arguments);
int release(const io::Arguments& arguments);
int dump(const io::Arguments& arguments);
int restore(const io::Arguments& arguments);
int forget(const io::Arguments& arguments);
int accept_loss(const io::Arguments& arguments);
int diagram(const io::Arguments& arguments);
int line_site(const io::Arguments& arguments);

/// get, set, wait and the like. The first argument is the op.
bool is_monitor_op(std::string_view word);
int monitor_op(const io::Arguments& arguments);

}  // namespace lamport
