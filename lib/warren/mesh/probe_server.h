// The probes that are connected to a node. Each is told the status after every election.
#pragma once

#include <list>
#include <memory>

#include "warren/mesh/framed_socket.h"
#include "warren/mesh/wire.h"

namespace warren::mesh {

class ProbeDesk {
public:
    explicit ProbeDesk(io::Duration timeout) : timeout_(timeout) {}

    Channel& add(std::unique_ptr<Channel> channel);
    void publish(const wire::Status& status);
    void clear() { probes_.clear(); }

private:
    io::Duration timeout_;
    std::list<std::unique_ptr<Channel>> probes_;
};

}  // namespace warren::mesh
