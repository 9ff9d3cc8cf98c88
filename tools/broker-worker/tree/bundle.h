// Reads a package from one file or stream: the plain tar that Warren stores and sends, and the tar and
// zip files that people make.
#pragma once

#include <functional>

#include "tree/inspector.h"

namespace warren::tree {

/// The next bytes, valid until the next call; none at the end.
using ByteSource = std::function<std::string_view()>;

ByteSource bytes_of(int file, std::string name);
void read_tar(const ByteSource& source, Inspector& inspector);

enum class TopFolder { strip, keep };

/// Unpacks a tar or zip file into the new `folder`, and returns the package's root there.
std::string unpack(int file, const std::string& folder, const Bounds& bounds, TopFolder top,
                   const std::stop_token& stop);

}  // namespace warren::tree
