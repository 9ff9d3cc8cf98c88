// The private socket through which a command's own calls reach the `run` that holds its lock.
// WARREN_SOCKET lists those of all enclosing runs, each with the lock that it is for.
#pragma once

#include <list>

#include "execute.h"
#include "warren/io/lines/splitter.h"
#include "warren/io/net/stream.h"

namespace lamport {

class HolderServer {
public:
    /// `on_wait_abandoned`: a caller went away in the middle of `wait`, so its script runs on without the
    /// lock.
    HolderServer(io::Loop& loop, site::LockManager& manager, std::string name,
                 io::Callback on_wait_abandoned);

    /// NAME=VALUE, for the command.
    [[nodiscard]] std::string variable() const;

private:
    struct Caller {
        std::unique_ptr<io::Stream> stream;
        io::Splitter lines{io::Framing::lines, io::default_max_record};
        bool waiting = false;
    };

    void accept(std::unique_ptr<io::Stream> stream);
    void serve(const std::shared_ptr<Caller>& caller, const std::string& line);

    site::LockManager& manager_;
    std::string name_;
    io::Callback on_wait_abandoned_;
    std::string address_;
    io::Listener listener_;
    std::list<std::shared_ptr<Caller>> callers_;
};

class HolderClient {
public:
    /// Nothing unless a `run` around us holds this lock.
    static std::optional<HolderClient> find(const site::Settings& settings, const std::string& name);

    /// Waits for the reply, which may be an error event. Throws Failure if the holder is gone.
    std::string call(const Command& command);

private:
    explicit HolderClient(io::Fd socket) : socket_(std::move(socket)) {}

    io::Fd socket_;
};

/// Throws a Failure for an error event.
io::Record checked_reply(const std::string& line);

}  // namespace lamport
