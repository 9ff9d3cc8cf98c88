// What a Guard and its guard process say to each other. Both are the same program, so plain
// structures cross the socket as they are.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "warren/io/process/guard.h"

namespace warren::io {

struct GuardRequest {
    enum class Kind { start, signal, hurry, detach, terminate, kill, deadline, note };

    Kind kind{};
    int signal = 0;
    std::string note;
    Launch launch;
    /// On the guard's side, owns the descriptors that `launch` names.
    std::vector<Fd> received;
};

struct GuardReport {
    enum class Kind { ended, leftovers };

    Kind kind{};
    Exit exit;
};

/// A guard that has died is noticed by its closed socket, so this reports nothing.
void send_request(int socket, const GuardRequest& request);
/// Null once the other side is gone.
std::optional<GuardRequest> receive_request(int socket);

}  // namespace warren::io
