// Any bytes as a stranger's first words at a node's port. Only a greeting for an open service gets in, and
// what follows the greeting must arrive whole.
#include "warren/mesh/handshake.h"

#include <netinet/in.h>
#include <sys/socket.h>

#include <array>
#include <system_error>

#include "../loopback.h"
#include "warren/algo/invariant.h"

namespace {

using namespace warren;

io::Fd connect_to(std::uint16_t port) {
    io::Fd pending(socket(AF_INET, SOCK_STREAM, 0));
    fuzz::reset_on_close(pending.get());
    const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
    // libFuzzer's alarm may interrupt it.
    while (connect(pending.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) < 0 &&
           errno != EISCONN) {
        if (errno != EINTR) throw std::system_error(errno, std::generic_category(), "connect");
    }
    return pending;
}

bool has_been_closed(const io::Fd& pending) {
    std::array<char, 64> reply{};
    const ssize_t got = recv(pending.get(), reply.data(), reply.size(), MSG_DONTWAIT);
    return got == 0 || (got < 0 && errno != EAGAIN);
}

class Host {
public:
    /// What came after the greeting, if the visitor was let in.
    std::optional<std::string> receive(std::string_view bytes) {
        const io::Fd pending = connect_to(acceptor_.address().port);
        send(pending.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
        shutdown(pending.get(), SHUT_WR);
        while (!has_been_closed(pending)) fuzz::run_what_is_due(loop_);
        return std::exchange(heard_, std::nullopt);
    }

private:
    void admit(std::unique_ptr<io::Stream> stream) {
        heard_ = "";
        guest_ = std::move(stream);
        guest_->start({.on_data = [this](std::string_view bytes) { heard_->append(bytes); },
                       .on_closed = [this](const io::NetError&) { guest_.reset(); }});
    }

    io::Loop loop_;
    std::unique_ptr<io::Stream> guest_;
    std::optional<std::string> heard_;
    mesh::Acceptor acceptor_ =
        fuzz::open_service(loop_, mesh::Service::mesh, [this](auto stream) { admit(std::move(stream)); });
};

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    static Host host;
    const std::string_view bytes(reinterpret_cast<const char*>(data), size);
    const bool is_welcome = size >= 8 && bytes.starts_with("WARREN") && bytes[6] != 0 && bytes[7] == 'M';
    const std::optional<std::string> heard = host.receive(bytes);
    WARREN_ASSERT(is_welcome ? heard == bytes.substr(8) : !heard);
    return 0;
}
