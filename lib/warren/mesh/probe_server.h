// The probes that are connected to a node. Each is told the status whenever it changes.
#pragma once

#include <list>
#include <memory>

#include "warren/mesh/framed_socket.h"
#include "warren/mesh/wire.h"

namespace warren::mesh {

class ProbeServer {
public:
    explicit ProbeServer(io::Duration timeout) : timeout_(timeout) {}

    FramedSocket& add(std::unique_ptr<FramedSocket> socket);
    void publish(const wire::Status& status);
    void clear() { probes_.clear(); }

private:
    io::Duration timeout_;
    std::list<std::unique_ptr<FramedSocket>> probes_;
};

}  // namespace warren::mesh
