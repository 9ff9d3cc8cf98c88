// The private socket through which a command's own calls reach the `run` that holds its lock.
// WARREN_SOCKET lists those of all enclosing runs, each with the lock that it is for. Before each stands
// ADDRESS:N, the innermost run of that lock.
#pragma once

#include <list>

#include "execute.h"
#include "nested_runs.h"
#include "warren/io/lines/splitter.h"
#include "warren/io/net/stream.h"

namespace lamport {

class HolderServer {
public:
    /// The script must not go on from its `wait`.
    using OnWaitFailed = std::function<void(const std::string& why)>;

    /// While the lock is held, in this `mode`.
    HolderServer(io::Loop& loop, site::LockManager& manager, std::string name, locks::Mode mode,
                 OnWaitFailed on_wait_failed);

    /// NAME=VALUE, for the command.
    [[nodiscard]] std::string variable() const;
    /// Once no caller is left: takes no more, and calls back.
    void close_when_idle(io::Callback done);

private:
    struct Caller {
        std::unique_ptr<io::Stream> stream;
        io::Splitter lines{io::Framing::lines, io::default_max_record};
        bool waiting = false;
        /// Of a nested run: its place in the line, its key of --once, and its time limit.
        std::optional<NestedRuns::Id> run;
        std::string once_key;
        bool is_running_once = false;
        std::optional<io::Timer> timeout;
    };

    void accept(std::unique_ptr<io::Stream> stream);
    void serve(const std::shared_ptr<Caller>& caller, const std::string& line);
    void on_closed(Caller& caller);
    void enter(Caller& caller, const Command& command);
    void admit_runs();
    io::Object begin_run(Caller& caller, locks::Slot slot);

    io::Loop& loop_;
    site::LockManager& manager_;
    std::string name_;
    OnWaitFailed on_wait_failed_;
    io::Callback on_idle_;
    NestedRuns runs_;
    std::string address_;
    std::optional<io::Listener> listener_;
    std::list<std::shared_ptr<Caller>> callers_;
};

class HolderClient {
public:
    /// Nothing unless a `run` around us holds this lock.
    static std::optional<HolderClient> find(const site::Settings& settings, const std::string& name);

    /// Waits for the reply, which may be an error event. Throws Failure if the holder is gone.
    std::string call(const Command& command);
    /// `call`, for a nested run. Its turn lasts until `descriptor` is closed.
    std::string enter(Command command);
    [[nodiscard]] int descriptor() const { return socket_.get(); }
    /// NAME=VALUE, for the command of the nested run with this id.
    [[nodiscard]] std::string variable_within(std::int64_t run) const;

private:
    HolderClient(io::Fd socket, std::string_view address) : socket_(std::move(socket)), address_(address) {}

    io::Fd socket_;
    std::string address_;
};

/// Throws a Failure for an error event.
io::Record checked_reply(const std::string& line);

}  // namespace lamport
