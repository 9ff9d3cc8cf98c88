#include "warren/mesh/handshake.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>

#include "warren/io/base/debug.h"
#include "warren/io/process/process.h"

namespace warren::mesh {
namespace {

// A greeting and its reply are each the magic, a version and one letter.
constexpr std::string_view greeting_magic = "WARREN";
constexpr std::size_t greeting_size = greeting_magic.size() + 2;
constexpr char protocol_version = 1;

enum class Reply : char { plain = 'P', tls = 'T', no_such_service = 'X' };

// A new socket has room for these few bytes. If it is broken, the next read says so.
void send_greeting(const io::Stream& stream, char letter) {
    const std::string bytes = std::string(greeting_magic) + protocol_version + letter;
    ::send(stream.descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
}

bool is_greeting(std::string_view bytes) {
    return bytes.size() == greeting_size && bytes.starts_with(greeting_magic) &&
           bytes[greeting_magic.size()] != 0;
}

// Those in their handshake hold two descriptors each, and may take up half of ours.
std::size_t room_for_visitors() {
    rlimit limit{};
    ::getrlimit(RLIMIT_NOFILE, &limit);
    return std::clamp<std::size_t>(limit.rlim_cur / 4, 8, 4096);
}

}  // namespace

/// Takes the greeting off a stream that has not started, and not a byte more: what follows may be TLS.
class GreetingReader {
public:
    /// `done` gets fewer bytes if the connection ends first. It may destroy the reader.
    GreetingReader(io::Loop& loop, const io::Stream& stream, std::function<void(const std::string&)> done)
        : socket_(::fcntl(stream.descriptor(), F_DUPFD_CLOEXEC, 0)), done_(std::move(done)) {
        if (!socket_) return;  // Out of descriptors: the owner's deadline ends the attempt.
        readable_.emplace(loop, socket_.get(), io::FdWatch::Until::readable);
        readable_->wait([this] { read(); });
    }

private:
    void read() {
        char block[greeting_size];
        const ssize_t count = ::recv(socket_.get(), block, greeting_size - bytes_.size(), MSG_DONTWAIT);
        if (count > 0) bytes_.append(block, static_cast<std::size_t>(count));
        if (count > 0 ? bytes_.size() < greeting_size : count < 0 && (errno == EAGAIN || errno == EINTR)) {
            readable_->wait([this] { read(); });
            return;
        }
        readable_.reset();
        socket_.reset();
        std::exchange(done_, {})(std::exchange(bytes_, {}));
    }

    io::Fd socket_;
    std::optional<io::FdWatch> readable_;
    std::string bytes_;
    std::function<void(const std::string&)> done_;
};

ClientHandshake::ClientHandshake(io::Loop& loop, const io::Address& address, Service service, Tls tls,
                                 io::Duration timeout, io::OnStream opened, OnFailure failed)
    : loop_(loop),
      address_(address),
      service_(service),
      tls_(std::move(tls)),
      opened_(std::move(opened)),
      failed_(std::move(failed)),
      deadline_(loop) {
    deadline_.start(timeout, [this, timeout] {
        dial_.reset();
        fail(io::ExitCode::unreachable, "no answer within " + io::format_duration(timeout));
    });
    dial_.emplace(
        loop, address, timeout, std::nullopt,
        [this](std::unique_ptr<io::Stream> stream) {
            reader_.reset();
            stream_ = std::move(stream);
            greet();
        },
        [this](const io::NetError& error) { fail(io::ExitCode::unreachable, error.message); });
}

ClientHandshake::~ClientHandshake() = default;

void ClientHandshake::greet() {
    send_greeting(*stream_, static_cast<char>(service_));
    reader_ = std::make_unique<GreetingReader>(loop_, *stream_,
                                               [this](const std::string& reply) { read_reply(reply); });
}

void ClientHandshake::read_reply(const std::string& reply) {
    if (reply.empty()) return fail(io::ExitCode::unreachable, "it closed the connection");
    if (!is_greeting(reply)) return fail(io::ExitCode::unreachable, "it is not a Warren node");
    if (reply[greeting_magic.size()] != protocol_version) {
        return fail(io::ExitCode::unreachable,
                    "it speaks only a later version of the protocol; upgrade Warren here");
    }
    const auto answer = static_cast<Reply>(reply.back());
    if (answer != Reply::plain && answer != Reply::tls) {
        return fail(io::ExitCode::unreachable, "it is a node of another tool");
    }
    const bool for_members = service_ != Service::client;
    if (answer == Reply::tls && !tls_) {
        return fail(io::ExitCode::refused,
                    for_members ? "it wants credentials; give --secret-file, or --cert, --key and --cacert"
                                : "it wants TLS");
    }
    if (answer == Reply::plain && tls_) {
        return fail(io::ExitCode::refused, "it has no secret or certificate, so it cannot prove who it is");
    }
    if (!tls_) return succeed();
    // Any certificate from a mesh's own authority makes its holder a member, whatever name it bears.
    stream_->secure_as_client(
        *tls_, for_members ? "" : address_.host, [this] { succeed(); },
        [this](const io::NetError& error) {
            if (error.kind == io::NetError::Kind::closed || error.kind == io::NetError::Kind::network) {
                return fail(io::ExitCode::unreachable, error.message);
            }
            fail(io::ExitCode::refused,
                 error.message + "; check the secret or the certificates at both ends");
        });
}

void ClientHandshake::fail(io::ExitCode code, const std::string& why) {
    const io::Failure failure(code, why);
    io::debug("no connection with {}: {}", address_.text(), why);
    reader_.reset();
    stream_.reset();
    if (code == io::ExitCode::unreachable && dial_ && dial_->try_another()) return;
    deadline_.cancel();
    dial_.reset();
    std::exchange(failed_, {})(failure);
}

void ClientHandshake::succeed() {
    deadline_.cancel();
    dial_.reset();
    io::debug("{} has answered our greeting", address_.text());
    std::exchange(opened_, {})(std::move(stream_));
}

struct Acceptor::Pending {
    Pending(io::Loop& loop, std::unique_ptr<io::Stream> accepted)
        : stream(std::move(accepted)), deadline(loop) {}

    std::unique_ptr<io::Stream> stream;
    std::optional<GreetingReader> reader;
    io::Timer deadline;
};

Acceptor::Acceptor(io::Loop& loop, const io::Address& address, io::Duration timeout,
                   std::map<Service, Offer> offers)
    : loop_(loop),
      timeout_(timeout),
      offers_(std::move(offers)),
      max_pending_(room_for_visitors()),
      listener_(loop, address, [this](std::unique_ptr<io::Stream> stream) { accept(std::move(stream)); }) {}

Acceptor::~Acceptor() = default;

void Acceptor::accept(std::unique_ptr<io::Stream> stream) {
    // The oldest makes way, so that stalled handshakes cannot keep a real peer out.
    const bool is_short = io::is_reserved(stream->descriptor());
    if (pending_.size() >= (is_short ? io::reserved_descriptors() / 4 : max_pending_)) pending_.pop_front();
    const Iterator pending = pending_.emplace(pending_.end(), loop_, std::move(stream));
    pending->deadline.start(timeout_, [this, pending] { pending_.erase(pending); });
    pending->reader.emplace(loop_, *pending->stream,
                            [this, pending](const std::string& greeting) { answer(pending, greeting); });
}

// Ours is the first version, so it is also the greatest that both ends speak.
void Acceptor::answer(Iterator pending, const std::string& greeting) {
    const auto found =
        is_greeting(greeting) ? offers_.find(static_cast<Service>(greeting.back())) : offers_.end();
    if (found == offers_.end()) {
        if (is_greeting(greeting)) send_greeting(*pending->stream, static_cast<char>(Reply::no_such_service));
        pending_.erase(pending);
        return;
    }
    const Offer& offer = found->second;
    send_greeting(*pending->stream, static_cast<char>(offer.tls ? Reply::tls : Reply::plain));
    if (!offer.tls) return admit(pending, offer);
    pending->stream->secure_as_server(
        *offer.tls, [this, pending, &offer] { admit(pending, offer); },
        [this, pending](const io::NetError&) { pending_.erase(pending); });
}

void Acceptor::admit(Iterator pending, const Offer& offer) {
    std::unique_ptr<io::Stream> stream = std::move(pending->stream);
    const io::OnStream admitted = offer.admitted;  // It may destroy the acceptor.
    pending_.erase(pending);
    admitted(std::move(stream));
}

}  // namespace warren::mesh
