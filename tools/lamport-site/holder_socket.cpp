#include "holder_socket.h"

#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <thread>

#include "warren/io/base/bytes.h"
#include "warren/io/base/environment.h"

namespace lamport {
namespace {

/// An abstract address leaves no file behind after SIGKILL.
io::Fd local_socket(std::string_view name, int (*attach)(int, const sockaddr*, socklen_t)) {
    sockaddr_un address{.sun_family = AF_UNIX};
    const std::size_t length = name.copy(&address.sun_path[1], sizeof address.sun_path - 1);
    io::Fd socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    const auto size = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + 1 + length);
    return attach(socket.get(), reinterpret_cast<const sockaddr*>(&address), size) == 0 ? std::move(socket)
                                                                                        : io::Fd();
}

io::Fd listen_at(std::string_view name) {
    io::Fd socket = local_socket(name, bind);
    if (!socket || listen(socket.get(), SOMAXCONN) != 0)
        io::throw_errno(io::ExitCode::system, "cannot make a local socket");
    return socket;
}

/// An abstract socket has no file mode, so this stands in for one.
bool is_our_user(int socket) {
    ucred peer{};
    socklen_t size = sizeof peer;
    return getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == geteuid() || peer.uid == 0);
}

constexpr std::chrono::minutes until_surely_killed{1};
volatile sig_atomic_t sleeping_socket = -1;
volatile sig_atomic_t sleeper_signal = 0;

/// A `wait` that returned without the lock would let its script run on beside the next holder. So a signal
/// only tells the holder, which kills the whole tree.
void stay_when_signalled(int socket) {
    sleeping_socket = socket;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGQUIT}) {
        const auto before = std::signal(number, [](int caught) {
            sleeper_signal = caught;
            shutdown(sleeping_socket, SHUT_WR);
        });
        if (before == SIG_IGN) std::signal(number, SIG_IGN);
    }
}

/// The lock is back, so a signal that came too late to cut the wait short may act.
void obey_late_signal() {
    if (sleeper_signal == 0) return;
    std::signal(sleeper_signal, SIG_DFL);
    std::raise(sleeper_signal);
}

std::string lock_label(const site::Settings& settings, const std::string& name) {
    return io::to_base64(settings.group + '/' + name);
}

std::string broker_label(const site::Settings& settings) {
    const warren::amqp::Endpoint first = settings.broker.endpoints().front();
    return io::to_base64(first.address.text() + '/' + first.vhost);
}

/// Tells a command that has set another AMQP_URL from one that has only inherited ours.
std::string url_label() {
    return std::to_string(std::hash<std::string>()(io::environment("AMQP_URL")));
}

}  // namespace

HolderServer::HolderServer(io::Loop& loop, site::LockManager& manager, std::string name, locks::Mode mode,
                           OnWaitFailed on_wait_failed)
    : loop_(loop),
      manager_(manager),
      name_(std::move(name)),
      on_wait_failed_(std::move(on_wait_failed)),
      runs_(mode, manager.lock(name_).slot()),
      address_("warren-" + io::random_hex(12)),
      listener_(std::in_place, loop, listen_at(address_), std::bind_front(&HolderServer::accept, this)) {}

std::string HolderServer::variable() const {
    const std::string outer = io::environment("WARREN_SOCKET");
    return fmt::format("WARREN_SOCKET={0}:0,{0}:{1}:{2}:{3}{4}{5}", address_,
                       lock_label(manager_.settings(), name_), broker_label(manager_.settings()), url_label(),
                       outer.empty() ? "" : ",", outer);
}

void HolderServer::close_when_idle(io::Callback done) {
    on_idle_ = std::move(done);
    if (!callers_.empty()) return;
    listener_.reset();
    std::exchange(on_idle_, {})();
}

void HolderServer::accept(std::unique_ptr<io::Stream> stream) {
    if (!is_our_user(stream->descriptor())) return;
    const auto position = callers_.insert(callers_.end(), std::make_shared<Caller>());
    (*position)->stream = std::move(stream);
    (*position)->stream->start(
        {.on_data =
             [this, position](std::string_view bytes) {
                 (*position)->lines.feed(bytes);
                 while (const auto piece = (*position)->lines.next()) serve(*position, piece->text);
             },
         .on_closed = [this, position](const io::NetError&) { on_closed(**position); }});
}

void HolderServer::on_closed(Caller& caller) {
    // The socket stays open, so that a caller that still lives does not return.
    if (caller.waiting) return on_wait_failed_("its wait was cut short");
    if (caller.is_running_once) manager_.lock(name_).end_once(caller.once_key);
    if (caller.run) runs_.remove(*caller.run);
    callers_.remove_if([&](const std::shared_ptr<Caller>& each) { return each.get() == &caller; });
    admit_runs();
    if (on_idle_) close_when_idle(std::exchange(on_idle_, {}));
}

void HolderServer::enter(Caller& caller, const Command& command) {
    if (caller.run) throw io::BadValue("this run has entered already");
    manager_.lock(name_).require_held(the_owner, command.mode);
    caller.once_key = command.subject;
    if (!command.within) return caller.stream->write(begin_run(caller, locks::no_slot).text() + '\n');
    caller.run = runs_.add(NestedRuns::Id{*command.within}, command.mode);
    if (command.timeout) {
        caller.timeout.emplace(loop_).start(*command.timeout, [this, &caller] {
            runs_.remove(*std::exchange(caller.run, std::nullopt));
            caller.stream->write(io::event("timeout").text() + '\n');
            admit_runs();
        });
    }
    admit_runs();
}

void HolderServer::admit_runs() {
    while (const std::optional<NestedRuns::Admission> admission = runs_.admit_next()) {
        Caller& caller =
            **std::find_if(callers_.begin(), callers_.end(),
                           [&](const std::shared_ptr<Caller>& each) { return each->run == admission->id; });
        caller.timeout.reset();
        caller.stream->write(
            begin_run(caller, admission->slot).add("run", static_cast<std::int64_t>(admission->id)).text() +
            '\n');
    }
}

io::Object HolderServer::begin_run(Caller& caller, locks::Slot slot) try {
    site::Lock& lock = manager_.lock(name_);
    const std::string& key = caller.once_key;
    if (lock.depth(the_owner) == 0)
        throw io::BadValue(fmt::format("the lock {} is not held", io::quote(name_)));
    const std::optional<std::string> done =
        key.empty() ? std::nullopt : lock.variables(the_owner, site::Lock::Access::write).done_by(key);
    if (!key.empty() && !done && !(caller.is_running_once = lock.begin_once(key))) {
        // We cannot wait for it, since it needs the lock that we hold.
        return io::event("error")
            .add("lost", true)
            .add("message", fmt::format("another site's command with the key {} is asleep in wait; try again",
                                        io::quote(key)));
    }
    io::Object reply = io::event("ok").add("token", lock.token()).add("slot", slot);
    return reply.add("done", done.has_value()).add("by", done.value_or(""));
} catch (const io::BadValue& error) {
    return io::event("error").add("message", error.what());
}

void HolderServer::serve(const std::shared_ptr<Caller>& caller, const std::string& line) {
    const OnReply reply = [this, weak = std::weak_ptr(caller)](const io::Object& event) {
        const std::shared_ptr<Caller> asker = weak.lock();
        if (!asker) return;
        site::Lock& lock = manager_.lock(name_);
        if (const auto key =
                asker->waiting && lock.depth(the_owner) > 0 ? lock.lost_once_key(the_owner) : std::nullopt)
            return on_wait_failed_(fmt::format(
                "another site took the key {} over while this one was out of reach", io::quote(*key)));
        asker->waiting = false;
        asker->stream->write(event.text() + '\n');
    };
    try {
        io::Record record = io::Record::from_json(line);
        const Command command = Command::parse(record, Command::Source::subcommand);
        if (command.name != name_ || command.op == Command::Op::lock || command.op == Command::Op::unlock) {
            throw io::BadValue("this socket serves only calls inside its own lock");
        }
        if (command.op == Command::Op::enter) return enter(*caller, command);
        caller->waiting = command.op == Command::Op::wait;
        execute(manager_, command, reply);
    } catch (const io::BadValue& error) {
        reply(io::event("error").add("message", error.what()));
    }
}

std::optional<HolderClient> HolderClient::find(const site::Settings& settings, const std::string& name) {
    const std::string entries = io::environment("WARREN_SOCKET");
    const bool names_broker = !settings.broker.url.empty() || !settings.broker.url_file.empty();
    for (const std::string_view entry : io::split(entries, ',')) {
        const std::vector<std::string_view> parts = io::split(entry, ':');
        if (parts.size() != 4 || parts[1] != lock_label(settings, name)) continue;
        const bool has_new_url = !io::environment("AMQP_URL").empty() && parts[3] != url_label();
        if ((names_broker || has_new_url) && parts[2] != broker_label(settings)) continue;
        if (io::Fd socket = local_socket(parts[0], connect)) return HolderClient(std::move(socket), parts[0]);
    }
    return std::nullopt;
}

std::string HolderClient::enter(Command command) {
    const std::string entries = io::environment("WARREN_SOCKET");
    for (const std::string_view entry : io::split(entries, ',')) {
        const std::vector<std::string_view> parts = io::split(entry, ':');
        if (parts.size() == 2 && parts[0] == address_ && !command.within)
            command.within = io::parse_integer(parts[1], 0, INT32_MAX);
    }
    // A holder of the first release would refuse it.
    if (!command.within) command.timeout.reset();
    return call(command);
}

std::string HolderClient::variable_within(std::int64_t run) const {
    return fmt::format("WARREN_SOCKET={}:{},{}", address_, run, io::environment("WARREN_SOCKET"));
}

std::string HolderClient::call(const Command& command) {
    const std::string request = command.line();
    std::string reply;
    if (send(socket_.get(), request.data(), request.size(), MSG_NOSIGNAL) == std::ssize(request)) {
        const bool sleeps = command.op == Command::Op::wait;
        if (sleeps) stay_when_signalled(socket_.get());
        std::array<char, 16384> block;
        for (ssize_t count = 0; (count = read(socket_.get(), block.data(), block.size())) > 0;) {
            reply.append(block.data(), static_cast<std::size_t>(count));
            if (reply.back() != '\n') continue;
            obey_late_signal();
            return reply;
        }
        // The holder is dead, and its guard is ending the tree.
        if (sleeps) std::this_thread::sleep_for(until_surely_killed);
    }
    throw io::Failure(
        io::ExitCode::try_again,
        fmt::format("the run that holds {} has ended, or belongs to another user", io::quote(command.name)));
}

io::Record checked_reply(const std::string& line) {
    io::Record reply = io::Record::from_json(line);
    if (reply.text("event") != "error") return reply;
    throw io::Failure(reply.boolean("lost") ? io::ExitCode::try_again : io::ExitCode::bad_input,
                      reply.required_text("message"));
}

}  // namespace lamport
