// The operator's commands, from standard input and from `chat-server ctl`.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "server/network_lock.h"
#include "server/shutdown.h"
#include "warren/io/lines/output.h"
#include "warren/io/lines/record.h"
#include "warren/mesh/framed_socket.h"

namespace warren::chat {

inline const io::Record::Keys operator_ops{"connect", "disconnect", "elect",   "status",
                                           "lock",    "unlock",     "shutdown"};

/// Either end of a `ctl` connection gives up after this much silence.
inline constexpr std::chrono::seconds control_silence{10};

class AdminCommands {
public:
    /// `describe` adds the server's own keys to a status.
    AdminCommands(mesh::Mesh& mesh, NetworkLock& lock, Shutdown& shutdown, io::Output& output,
                  std::function<void(io::Object&)> describe);

    /// A record of standard input. Throws io::BadValue.
    void execute(io::Record& record) { execute(record, standard_input); }
    void adopt(std::unique_ptr<mesh::FramedSocket> socket);

    /// Answers what waited for an election to end.
    void on_view();
    /// For a shutdown: the log needs the token.
    void revoke_lock();
    void report_shutdown();

private:
    using CallerId = std::uint64_t;
    static constexpr CallerId standard_input = 0;
    struct Caller {
        CallerId from = standard_input;
        std::optional<io::Json> id;
    };

    void execute(io::Record& record, CallerId from);
    void execute_frame(std::string_view frame, CallerId from);
    void forget(CallerId caller);
    void change_peer(const std::string& op, io::Record& record, const Caller& caller);
    void status(const Caller& caller);
    void lock(const Caller& caller);
    void unlock(const Caller& caller);
    void reply(const Caller& caller, io::Object event);
    /// The lock belongs to the server, so its standard output always hears of it.
    void report_lock(const Caller& caller, std::string_view what);

    mesh::Mesh& mesh_;
    NetworkLock& lock_;
    Shutdown& shutdown_;
    io::Output& output_;
    std::function<void(io::Object&)> describe_;
    std::map<CallerId, std::unique_ptr<mesh::FramedSocket>> sockets_;
    CallerId last_caller_ = standard_input;
    NetworkLock::Contender contender_;
    Caller locker_;
    algo::TokenMutex::Generation locked_generation_ = 0;
    bool was_lost_ = false;
    std::vector<io::Callback> after_election_;
    std::vector<Caller> stoppers_;
};

}  // namespace warren::chat
