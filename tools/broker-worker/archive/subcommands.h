// broker-worker archive: the server of packages, and its clients.
#pragma once

#include "archive/revision.h"
#include "warren/io/cli/dispatch.h"
#include "warren/io/lines/json.h"

namespace warren::archive {

int run(const io::Arguments& arguments);

int serve(const io::Arguments& arguments);
int add(const io::Arguments& arguments);
int get(const io::Arguments& arguments);

/// The line that every subcommand prints about a revision.
io::Object revision_event(std::string_view name, const Revision& revision);

}  // namespace warren::archive
