// Calls to an archive. They block, any thread may make them, and a stop cancels them.
// What the archive refuses throws NotFound or BadValue; all else is another Failure.
#pragma once

#include <vector>

#include "archive/revision.h"
#include "tree/bundle.h"
#include "tree/bundle_writer.h"
#include "warren/rpc/rpc.h"

namespace warren::archive {

/// With or without "grpc://" before it.
io::Address parse_archive_address(std::string_view text);

class Client {
public:
    struct Deadlines {
        io::Duration question = std::chrono::seconds(30);
        io::Duration transfer = std::chrono::hours(1);
    };
    using Stop = const std::stop_token&;

    Client(const io::Address& address, const io::Protection& protection, Deadlines deadlines);
    ~Client();

    /// Returns once the next call will not wait for a connection, or throws after `timeout`.
    void connect(io::Duration timeout, Stop stop) const;

    /// `pack` writes a tar, and returns its content's hash.
    Revision add(const std::string& name, const std::function<std::string(const tree::ByteSink&)>& pack,
                 Stop stop) const;
    /// Gives the entries to `sink`, and then checks their hash.
    void get(const std::string& name, const std::string& hash, const tree::Bounds& bounds, tree::Sink& sink,
             Stop stop) const;
    /// `which` is as for StoreReader::find.
    [[nodiscard]] Revision resolve(const std::string& name, const std::string& which, Stop stop) const;
    void list(const std::string& prefix, const std::function<void(const Revision&)>& take, Stop stop) const;
    /// Oldest first. The last has its metadata.
    [[nodiscard]] std::vector<Revision> info(const std::string& name, Stop stop) const;
    [[nodiscard]] Revision rename(const std::string& from, const std::string& to, Stop stop) const;
    [[nodiscard]] Revision remove(const std::string& name, Stop stop) const;

private:
    class Call;
    struct Stub;

    io::Address address_;
    Deadlines deadlines_;
    rpc::Client client_;
    std::unique_ptr<Stub> stub_;
};

}  // namespace warren::archive
