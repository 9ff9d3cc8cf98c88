// A store behind the gRPC service of archive.proto.
#pragma once

#include "archive/store.h"
#include "warren/rpc/rpc.h"

namespace warren::archive {

class Server {
public:
    enum class Change { added, renamed, removed, fetched };
    /// Called on the server's threads.
    using Observer = std::function<void(Change, const Revision&)>;

    Server(Store& store, const io::Address& address, const io::Protection& protection, Observer observer);
    ~Server();

    [[nodiscard]] const io::Address& address() const { return server_.address(); }

private:
    std::unique_ptr<grpc::Service> service_;
    rpc::Server server_;
};

}  // namespace warren::archive
