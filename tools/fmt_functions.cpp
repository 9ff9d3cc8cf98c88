// Debian has no static libfmt, and its shared one would load the shared C++ library too. This file is
// compiled so that it keeps all of fmt's functions, and the linker takes those that are used.
#include <fmt/format.h>
