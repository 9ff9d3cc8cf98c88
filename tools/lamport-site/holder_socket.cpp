#include "holder_socket.h"

#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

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

HolderServer::HolderServer(io::Loop& loop, site::LockManager& manager, std::string name,
                           io::Callback on_wait_abandoned)
    : manager_(manager),
      name_(std::move(name)),
      on_wait_abandoned_(std::move(on_wait_abandoned)),
      address_("warren-" + io::random_hex(12)),
      listener_(loop, listen_at(address_), std::bind_front(&HolderServer::accept, this)) {}

std::string HolderServer::variable() const {
    const std::string outer = io::environment("WARREN_SOCKET");
    return fmt::format("WARREN_SOCKET={}:{}:{}:{}{}{}", address_, lock_label(manager_.settings(), name_),
                       broker_label(manager_.settings()), url_label(), outer.empty() ? "" : ",", outer);
}

void HolderServer::accept(std::unique_ptr<io::Stream> stream) {
    if (!is_our_user(stream->descriptor())) return;
    const auto position =
        callers_.insert(callers_.end(), std::make_shared<Caller>(Caller{std::move(stream)}));
    (*position)->stream->start({.on_data =
                                    [this, position](std::string_view bytes) {
                                        (*position)->lines.feed(bytes);
                                        while (const auto piece = (*position)->lines.next())
                                            serve(*position, piece->text);
                                    },
                                .on_closed =
                                    [this, position](const io::NetError&) {
                                        // The socket stays open, so that a caller that still lives does not
                                        // return.
                                        if ((*position)->waiting) return on_wait_abandoned_();
                                        callers_.erase(position);
                                    }});
}

void HolderServer::serve(const std::shared_ptr<Caller>& caller, const std::string& line) {
    const OnReply reply = [weak = std::weak_ptr(caller)](const io::Object& event) {
        const std::shared_ptr<Caller> asker = weak.lock();
        if (!asker) return;
        asker->waiting = false;
        asker->stream->write(event.text() + '\n');
    };
    try {
        io::Record record = io::Record::from_json(line);
        const Command command = Command::parse(record, Command::Source::subcommand);
        if (command.name != name_ || command.op == Command::Op::lock || command.op == Command::Op::unlock) {
            throw io::BadValue("this socket serves only calls inside its own lock");
        }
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
        if (io::Fd socket = local_socket(parts[0], connect)) return HolderClient(std::move(socket));
    }
    return std::nullopt;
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
