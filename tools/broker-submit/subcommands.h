#pragma once

#include "warren/io/base/tool.h"

namespace warren::submit {

int submit(const io::Arguments& arguments);
int collect(const io::Arguments& arguments);
int status(const io::Arguments& arguments);
int purge(const io::Arguments& arguments);

}  // namespace warren::submit
