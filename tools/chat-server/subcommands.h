// The subcommands of chat-server, each in the file of its name.
#pragma once

#include "warren/io/cli/dispatch.h"

namespace warren::chat {

int serve(const io::Arguments& arguments);
int send(const io::Arguments& arguments);
int connect(const io::Arguments& arguments);
int ctl(const io::Arguments& arguments);

}  // namespace warren::chat
