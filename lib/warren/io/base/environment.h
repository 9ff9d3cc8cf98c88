// What a tool learns from its machine and its caller, and tells the service manager.
#pragma once

#include <string>

namespace warren::io {

/// Tells systemd that the service is ready. Does nothing outside systemd.
void notify_ready();

std::string host_name();

/// An environment variable; unset and empty are the same.
std::string environment(const char* name);
/// Also under cron, which may give no HOME. Empty if the user has none.
std::string home_folder();
/// TMPDIR, or /tmp.
std::string temporary_folder();

}  // namespace warren::io
