// Stops the whole network. The leader has every server refuse new messages ("drain"), finds by
// Safra's algorithm that none is in flight, and then says "stop". A new view starts the search again.
#pragma once

#include "server/trace.h"
#include "state/codec.h"
#include "warren/algo/chat/safra.h"
#include "warren/io/loop/loop.h"
#include "warren/mesh/mesh.h"

namespace warren::chat {

class Shutdown {
public:
    struct Handlers {
        io::Callback on_drain;
        io::Callback on_stop;
        Trace trace;
    };

    Shutdown(mesh::Mesh& mesh, Handlers handlers)
        : mesh_(mesh), handlers_(std::move(handlers)), safra_(mesh.incarnation()) {}

    /// Throws io::BadValue in a part without a leader.
    void request();
    void receive(ShutdownStep step);
    void receive(const algo::Safra::Probe& probe) { safra_.receive(probe); }
    void change_view(const algo::View& view);
    void change_link(algo::Incarnation neighbour, mesh::LinkState state);
    /// This server has passed on and logged all that it has.
    void idle();

    void count_sent(algo::Incarnation neighbour) { safra_.sent(neighbour); }
    void count_received(algo::Incarnation neighbour) { safra_.received(neighbour); }
    [[nodiscard]] bool draining() const { return phase_ == Phase::draining; }

private:
    enum class Phase : std::uint8_t { running, requested, draining, stopped };

    void ask_leader();
    void flood(ShutdownStep step);

    mesh::Mesh& mesh_;
    Handlers handlers_;
    algo::Safra safra_;
    Phase phase_ = Phase::running;
};

}  // namespace warren::chat
