// A long way between two ports on loopback: delay-proxy PORT TARGET_PORT ROUND_TRIP_MS
// Bytes take half a round trip each way. A client's first ones also wait for the TCP handshake that they
// would have had to make.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <deque>
#include <mutex>
#include <string>
#include <thread>

namespace {

using Clock = std::chrono::steady_clock;

struct Block {
    Clock::time_point due;
    /// Empty at the end.
    std::string bytes;
};

void carry(int from, int to, Clock::time_point not_before, Clock::duration delay) {
    std::mutex mutex;
    std::condition_variable has_block;
    std::deque<Block> blocks;
    const std::jthread reader([&] {
        std::array<char, 65536> buffer{};
        for (ssize_t count = 1; count > 0;) {
            count = std::max<ssize_t>(read(from, buffer.data(), buffer.size()), 0);
            const std::lock_guard lock(mutex);
            blocks.push_back({std::max(Clock::now(), not_before) + delay,
                              {buffer.data(), static_cast<std::size_t>(count)}});
            has_block.notify_one();
        }
    });
    for (;;) {
        std::unique_lock lock(mutex);
        has_block.wait(lock, [&] { return !blocks.empty(); });
        const Block block = std::move(blocks.front());
        blocks.pop_front();
        lock.unlock();
        std::this_thread::sleep_until(block.due);
        if (block.bytes.empty()) break;
        send(to, block.bytes.data(), block.bytes.size(), MSG_NOSIGNAL);
    }
    shutdown(to, SHUT_WR);
}

sockaddr_in loopback(const char* port) {
    return {AF_INET, htons(static_cast<std::uint16_t>(std::stoi(port))), {htonl(INADDR_LOOPBACK)}};
}

void serve(int client, sockaddr_in target, Clock::duration round_trip) {
    const Clock::time_point connected = Clock::now() + round_trip;
    const int server = socket(AF_INET, SOCK_STREAM, 0);
    const int on = 1;
    for (const int each : {client, server}) setsockopt(each, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (connect(server, reinterpret_cast<sockaddr*>(&target), sizeof target) == 0) {
        // The server learns of the connection with the client's first bytes.
        const std::jthread back(carry, server, client, connected + round_trip / 2, round_trip / 2);
        carry(client, server, connected, round_trip / 2);
    }
    close(client);
    close(server);
}

}  // namespace

int main(int argc, char** argv) {
    if (argc != 4) return 2;
    sockaddr_in address = loopback(argv[1]);
    const int listener = socket(AF_INET, SOCK_STREAM, 0);
    if (bind(listener, reinterpret_cast<sockaddr*>(&address), sizeof address) < 0 ||
        listen(listener, SOMAXCONN) < 0) {
        std::perror("delay-proxy");
        return 1;
    }
    for (int client = 0; (client = accept(listener, nullptr, nullptr)) >= 0;)
        std::thread(serve, client, loopback(argv[2]), std::chrono::milliseconds(std::stoi(argv[3]))).detach();
}
