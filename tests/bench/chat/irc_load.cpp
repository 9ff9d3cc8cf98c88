// A load generator for any IRC server on loopback: irc-load CLIENTS SECONDS PORT...
// CLIENTS listeners, spread over the ports, are in one channel with one talker. For each line of standard
// input the talker sends for SECONDS: that many messages a second, or for 0 as many as a fixed window
// allows. Every listener must get every message in order. With SECONDS 0 the clients only sit in small
// channels. A line of output follows the joining, and each round.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <string>
#include <string_view>
#include <vector>

namespace {

/// More would overflow ngIRCd's fixed queue for a client.
constexpr std::size_t window = 200;
constexpr std::size_t latency_sampling = 7;
constexpr double timeout = 100;

double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

[[noreturn]] void die(const std::string& why) {
    std::fprintf(stderr, "irc-load: %s\n", why.c_str());
    std::exit(1);
}

struct Connection {
    int socket = -1;
    std::string channel;
    std::string partial;
    std::size_t received = 0;
};

class Load {
public:
    void join(std::size_t count, const std::vector<int>& ports, bool one_channel) {
        // ngIRCd's listen queue is short, so only a few connect at a time.
        while (connections_.size() < count) {
            const std::size_t index = connections_.size();
            open(ports[index % ports.size()], one_channel ? "#load" : "#idle" + std::to_string(index / 10));
            poll_until([&] { return connections_.size() - greeted_ < 8; });
        }
        poll_until([&] { return joined_ == count; });
        if (!one_channel) return;
        // Until every server knows of every join, a message might not be passed on.
        for (const double deadline = now() + timeout; warm_ < count - 1;) {
            if (now() > deadline) die("the servers do not pass messages on");
            warm_ = 0;
            send(connections_[0], "NOTICE #load :warm" + std::to_string(++warm_round_) + "\r\n");
            const double next_round = now() + 1;
            poll_until([&] { return warm_ == count - 1 || now() > next_round; });
        }
    }

    void talk(double seconds, double pace) {
        const double start = now();
        const std::size_t first = sent_.size();
        deliveries_ = 0;
        latencies_.clear();
        while (now() < start + seconds) {
            const auto due = pace == 0 ? SIZE_MAX : first + static_cast<std::size_t>((now() - start) * pace);
            std::string batch;
            for (const double time = now(); sent_.size() < std::min(due, complete_ + window);) {
                batch += "PRIVMSG #load :the quick brown fox jumps over the lazy dog =" +
                         std::to_string(sent_.size()) + "\r\n";
                sent_.push_back({time, connections_.size() - 1});
            }
            if (!batch.empty()) send(connections_[0], batch);
            poll();
        }
        poll_until([&] { return complete_ == sent_.size(); });
        const double elapsed = now() - start;
        if (latencies_.empty()) die("nothing was delivered");
        std::sort(latencies_.begin(), latencies_.end());
        std::printf("{\"per_second\":%.0f,\"p99_ms\":%.3f}\n", static_cast<double>(deliveries_) / elapsed,
                    1000 * latencies_[latencies_.size() * 99 / 100]);
    }

private:
    struct Sent {
        double time;
        std::size_t missing;
    };

    void open(int port, const std::string& channel) {
        const sockaddr_in address{
            AF_INET, htons(static_cast<std::uint16_t>(port)), {htonl(INADDR_LOOPBACK)}, {}};
        Connection& connection =
            connections_.emplace_back(Connection{::socket(AF_INET, SOCK_STREAM, 0), channel});
        const int on = 1;
        setsockopt(connection.socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        if (connect(connection.socket, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
            die("cannot connect");
        }
        epoll_event event{EPOLLIN, {&connection}};
        epoll_ctl(epoll_, EPOLL_CTL_ADD, connection.socket, &event);
        const std::string nick =
            "u" + std::to_string(getpid() % 1000) + "x" + std::to_string(connections_.size());
        send(connection, "NICK " + nick + "\r\nUSER u 0 * :u\r\n");
    }

    static void send(const Connection& connection, std::string_view text) {
        if (::send(connection.socket, text.data(), text.size(), MSG_NOSIGNAL) !=
            static_cast<ssize_t>(text.size())) {
            die("cannot send");
        }
    }

    template <typename Condition>
    void poll_until(Condition condition) {
        for (const double deadline = now() + timeout; !condition(); poll()) {
            if (now() > deadline) die("the server does not answer");
        }
    }

    void poll() {
        std::array<epoll_event, 256> events{};
        const int count = epoll_wait(epoll_, events.data(), events.size(), 1);
        for (int index = 0; index < count; ++index) read(*static_cast<Connection*>(events[index].data.ptr));
    }

    void read(Connection& connection) {
        const std::size_t kept = connection.partial.copy(buffer_.data(), buffer_.size());
        const ssize_t count = ::read(connection.socket, buffer_.data() + kept, buffer_.size() - kept);
        if (count <= 0) die("the server closed a connection");
        const double time = now();
        std::string_view rest(buffer_.data(), kept + static_cast<std::size_t>(count));
        for (std::size_t end = 0; (end = rest.find('\n')) != std::string_view::npos;
             rest.remove_prefix(end + 1)) {
            const std::string_view line = rest.substr(0, end - 1);
            sent_.empty() ? prepare(connection, line) : count_delivery(connection, line, time);
        }
        connection.partial = rest;
    }

    void prepare(const Connection& connection, std::string_view line) {
        const std::string_view command = line.substr(line.find(' ') + 1, 4);
        if (command == "001 ") {
            ++greeted_;
            send(connection, "JOIN " + connection.channel + "\r\n");
        }
        if (command == "366 ") ++joined_;
        if (command == "NOTI" && line.ends_with(":warm" + std::to_string(warm_round_))) ++warm_;
    }

    void count_delivery(Connection& connection, std::string_view line, double time) {
        const std::size_t mark = line.rfind('=');
        if (mark == std::string_view::npos) return;
        std::size_t number = 0;
        std::from_chars(line.data() + mark + 1, line.data() + line.size(), number);
        if (number != connection.received++) die("a message was lost or repeated");
        if (++deliveries_ % latency_sampling == 0)
            latencies_.push_back(static_cast<float>(time - sent_[number].time));
        if (--sent_[number].missing == 0) ++complete_;
    }

    int epoll_ = epoll_create1(0);
    std::deque<Connection> connections_;
    std::vector<char> buffer_ = std::vector<char>(1U << 17U);
    std::vector<Sent> sent_;
    std::vector<float> latencies_;
    std::size_t greeted_ = 0;
    std::size_t joined_ = 0;
    std::size_t warm_ = 0;
    std::size_t warm_round_ = 0;
    std::size_t complete_ = 0;
    std::size_t deliveries_ = 0;
};

}  // namespace

int main(int argc, char** argv) {
    if (argc < 4) die("usage: irc-load CLIENTS SECONDS PORT...");
    rlimit limit{};
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
    const std::size_t clients = std::stoul(argv[1]);
    const double seconds = std::stod(argv[2]);
    std::vector<int> ports;
    for (int index = 3; index < argc; ++index) ports.push_back(std::stoi(argv[index]));

    std::setvbuf(stdout, nullptr, _IOLBF, 0);
    Load load;
    load.join(seconds == 0 ? clients : clients + 1, ports, seconds != 0);
    std::puts("{}");
    for (std::array<char, 64> pace{}; std::fgets(pace.data(), pace.size(), stdin) != nullptr;) {
        load.talk(seconds, std::stod(pace.data()));
    }
}
