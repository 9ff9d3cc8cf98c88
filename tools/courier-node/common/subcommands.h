// The subcommands. Each is in the file of its name.
#pragma once

#include "warren/io/cli/dispatch.h"

namespace warren::courier {

int order(const io::Arguments& arguments);
int collect(const io::Arguments& arguments);
int cancel(const io::Arguments& arguments);
int route(const io::Arguments& arguments);
int log(const io::Arguments& arguments);
int serve(const io::Arguments& arguments);
int app(const io::Arguments& arguments);
int status(const io::Arguments& arguments);

}  // namespace warren::courier
