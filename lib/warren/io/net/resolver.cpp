#include "warren/io/net/resolver.h"

#include <netdb.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstring>
#include <mutex>
#include <thread>

#include "warren/io/base/debug.h"

namespace warren::io {
namespace {

Resolved ask_the_system(const Address& address, int flags) {
    const addrinfo hints{.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    addrinfo* list = nullptr;
    const int error = getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(), &hints, &list);
    if (error != 0) return {.error = gai_strerror(error)};
    Resolved found;
    for (const addrinfo* item = list; item != nullptr; item = item->ai_next) {
        SocketAddress& copy = found.addresses.emplace_back();
        copy.size = item->ai_addrlen;
        std::memcpy(&copy.storage, item->ai_addr, copy.size);
    }
    freeaddrinfo(list);
    std::stable_partition(found.addresses.begin(), found.addresses.end(),
                          [](const SocketAddress& each) { return each.get()->sa_family == AF_INET; });
    return found;
}

}  // namespace

Address SocketAddress::numeric() const {
    std::array<char, NI_MAXHOST> host{};
    std::array<char, NI_MAXSERV> port{};
    if (storage.ss_family == AF_UNIX || getnameinfo(get(), size, host.data(), host.size(), port.data(),
                                                    port.size(), NI_NUMERICHOST | NI_NUMERICSERV) != 0)
        return {};
    return {host.data(), static_cast<std::uint16_t>(std::atoi(port.data()))};
}

Address address_of(int socket, int (*ask)(int, sockaddr*, socklen_t*)) {
    SocketAddress found{.size = sizeof found.storage};
    return ask(socket, reinterpret_cast<sockaddr*>(&found.storage), &found.size) < 0 ? Address()
                                                                                     : found.numeric();
}

Fd open_socket(const SocketAddress& address) {
    return Fd(socket(address.get()->sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
}

Resolved resolve(const Address& address) {
    return ask_the_system(address, 0);
}

struct Lookup::Answer {
    void give(Resolved result) {
        const std::lock_guard lock(mutex);
        found = std::move(result);
        eventfd_write(given.get(), 1);
    }
    Resolved take() {
        const std::lock_guard lock(mutex);
        return std::move(found);
    }

    std::mutex mutex;
    Resolved found;
    Fd given{eventfd(0, EFD_CLOEXEC)};
};

Lookup::Lookup(Loop& loop, const Address& address, std::function<void(Resolved)> done)
    : answer_(std::make_shared<Answer>()) {
    if (!answer_->given) throw_errno(ExitCode::system, "cannot look up " + address.host);
    answered_.emplace(loop, answer_->given.get(), FdWatch::Until::readable);
    answered_->wait([answer = answer_, done = std::move(done)] { done(answer->take()); });

    if (Resolved numeric = ask_the_system(address, AI_NUMERICHOST); !numeric.addresses.empty()) {
        answer_->give(std::move(numeric));
        return;
    }
    debug("looking up {}", address.host);
    std::thread([answer = answer_, address] {
        sigset_t all;
        sigfillset(&all);
        pthread_sigmask(SIG_BLOCK, &all, nullptr);
        answer->give(resolve(address));
    }).detach();
}

}  // namespace warren::io
