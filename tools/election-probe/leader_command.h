// Keeps the user's command running exactly while this node holds the leader's lease.
#pragma once

#include <functional>

#include "warren/io/lines/json.h"
#include "warren/io/process/guard.h"
#include "warren/mesh/mesh.h"

namespace warren::probe {

class LeaderCommand {
public:
    struct Handlers {
        std::function<void(const io::Object&)> on_event;
        /// The command will not run again: it ended by itself, with this status, or `retire` is done.
        std::function<void(int status)> on_finished;
    };

    LeaderCommand(io::Guard& guard, mesh::Mesh& mesh, io::Launch launch, Handlers handlers);

    /// Call after each view and each change of held lease.
    void follow();
    /// Stops the command for good. A second call kills it.
    void retire();

private:
    void start(const mesh::HeldLease& held_lease);
    void ended(const io::Exit& exit, std::uint64_t term);
    void finish(int status);

    io::Guard& guard_;
    mesh::Mesh& mesh_;
    io::Launch launch_;
    Handlers handlers_;
    bool retiring_ = false;
};

}  // namespace warren::probe
