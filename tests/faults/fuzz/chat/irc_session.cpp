// Any lines from two IRC clients of one server, each after a byte that says whose it is. All that they
// are sent must be whole lines of legal length.
#include <sys/socket.h>

#include <array>
#include <asio/io_context.hpp>

#include "irc/irc_client.h"
#include "warren/algo/invariant.h"
#include "warren/io/text.h"

namespace warren::chat {
namespace {

class LoneServer {
public:
    LoneServer() { replica_.change_view({{1, "a"}}, io::Clock::now()); }

    io::Fd connect() {
        std::array<int, 2> ends{};
        WARREN_ASSERT(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()) == 0);
        hub_.adopt(irc::make_client(hub_, std::make_unique<io::Stream>(loop_, io::Fd(ends[0])), nullptr));
        return io::Fd(ends[1]);
    }

    void work() {
        loop_.context().restart();
        loop_.context().poll();
    }

private:
    void flush() {
        replica_.flush();
        hub_.flush();
    }

    io::Loop loop_;
    io::Deferred flush_{loop_, [this] { flush(); }};
    Replica replica_{{1, "a"}, {}, [this](const Event& event) { hub_.deliver(event); }};
    Hub hub_{loop_, replica_, {.rate = 0}, [this] { flush_.schedule(); }};
};

void check_heard(const io::Fd& socket) {
    std::string heard;
    std::array<char, 4096> block{};
    for (ssize_t got = 0; (got = recv(socket.get(), block.data(), block.size(), 0)) > 0;)
        heard.append(block.data(), static_cast<std::size_t>(got));
    WARREN_ASSERT(io::is_utf8(heard) && heard.find('\0') == std::string::npos);
    for (const std::string_view line : io::split(heard, '\n')) {
        const std::size_t tags = line.starts_with('@') ? line.find(' ') + 1 : 0;
        WARREN_ASSERT(line.empty() || (line.size() - tags < 512 && line.find('\r') == line.size() - 1));
    }
}

}  // namespace
}  // namespace warren::chat

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace warren;
    chat::LoneServer server;
    const std::array clients{server.connect(), server.connect()};
    for (const std::string_view line : io::split({reinterpret_cast<const char*>(data), size}, '\n')) {
        if (line.empty()) continue;
        const std::string said = std::string(line.substr(1)) + '\n';
        send(clients.at(static_cast<unsigned char>(line[0]) % 2U).get(), said.data(), said.size(),
             MSG_NOSIGNAL);
        server.work();
        for (const io::Fd& client : clients) chat::check_heard(client);
    }
    return 0;
}
