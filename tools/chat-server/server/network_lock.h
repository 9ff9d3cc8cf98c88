// The token mutex on the mesh, shared by this server's operator and its log writer.
#pragma once

#include <map>
#include <optional>

#include "server/trace.h"
#include "warren/algo/chat/token_mutex.h"
#include "warren/io/lines/json.h"
#include "warren/io/loop/loop.h"
#include "warren/mesh/mesh.h"

namespace warren::chat {

class NetworkLock {
public:
    /// One party's place in the queue. Its callbacks may run inside any call here, and may call back.
    struct Contender {
        io::Callback on_granted;
        io::Callback on_lost;
        std::optional<algo::TokenMutex::RequestId> request_id;
        bool held = false;
    };

    /// `has_peers`: this server was told of others, so being alone means being cut off.
    NetworkLock(mesh::Mesh& mesh, bool has_peers, Trace trace);

    void acquire(Contender& contender);
    /// Also withdraws a contender that waits.
    void release(Contender& contender);
    /// The log has been written under this generation.
    void observe(algo::TokenMutex::Generation generation) { apply(mutex_.observe(generation)); }
    /// Asks for an election, after which the leader replaces a void token.
    void renew() { mesh_.elect(); }
    /// For a shutdown: what is left of the network must be able to finish its log.
    void waive_quorum();

    void change_view(const algo::View& view);
    void receive(algo::Incarnation from, const algo::TokenMutex::Message& message);

    [[nodiscard]] algo::TokenMutex::Generation generation() const { return mutex_.generation(); }
    [[nodiscard]] bool has_holder() const { return mutex_.holder().has_value(); }
    /// holder, waiting and generation.
    [[nodiscard]] io::Object status() const;

private:
    [[nodiscard]] algo::TokenMutex::Rights rights_in(const algo::View& view) const;
    [[nodiscard]] std::optional<std::string> name_of(std::optional<algo::Incarnation> site) const;
    void apply(const algo::TokenMutex::Effects& effects);

    mesh::Mesh& mesh_;
    algo::TokenMutex mutex_;
    Trace trace_;
    std::map<algo::TokenMutex::RequestId, Contender*> contenders_;
    bool has_peers_;
    bool quorum_waived_ = false;
};

}  // namespace warren::chat
