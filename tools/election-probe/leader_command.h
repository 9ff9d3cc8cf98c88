// Keeps the user's command running exactly while this node is fit and holds the leader's lease.
#pragma once

#include <functional>

#include "node_options.h"
#include "warren/algo/mesh/fitness.h"
#include "warren/io/lines/json.h"
#include "warren/io/process/guard.h"
#include "warren/mesh/mesh.h"

namespace warren::probe {

class LeaderCommand {
public:
    struct Handlers {
        std::function<void(const io::Object&)> on_event;
        io::Callback on_started;
        /// The command will not run again: it ended by itself, with this status, or `retire` is done.
        std::function<void(int status)> on_finished;
    };

    /// The guard's Cleanup is last_release. `fitness` is told what the command does.
    LeaderCommand(io::Loop& loop, io::Guard& guard, mesh::Mesh& mesh, algo::mesh::Fitness& fitness,
                  const NodeOptions& options, Handlers handlers);

    /// Call after each view, each change of held lease and each check.
    void follow();
    /// Stops the command for good. A second call kills it.
    void retire();

    /// What the command has been given, while it runs.
    [[nodiscard]] std::vector<std::string> environment() const;

private:
    enum class Stop : std::uint8_t { none, deposed, check, leaving };

    [[nodiscard]] bool fit() const;
    [[nodiscard]] io::Duration warning_for(const mesh::HeldLease& held_lease) const;
    [[nodiscard]] std::string_view reason_for(const algo::Outcome& outcome) const;
    void start(const mesh::HeldLease& held_lease);
    void stop(Stop why);
    void ended(const io::Exit& exit);
    void restart_later(const algo::Outcome& outcome);
    void set_note(std::string note);
    void finish(int status);

    io::Guard& guard_;
    mesh::Mesh& mesh_;
    algo::mesh::Fitness& fitness_;
    const NodeOptions& options_;
    Handlers handlers_;
    io::Timer pause_;
    io::Timer start_time_;
    std::uint64_t term_ = 0;
    Stop stop_ = Stop::none;
    /// The command has exited, and only its leftovers still run.
    bool exited_ = false;
    std::string note_;
    bool retiring_ = false;
};

}  // namespace warren::probe
