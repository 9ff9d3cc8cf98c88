#include "warren/io/base/environment.h"

#include <pwd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cstddef>

#include "warren/io/base/file.h"
#include "warren/io/base/text.h"

namespace warren::io {

void notify_ready() {
    const std::string path = environment("NOTIFY_SOCKET");
    sockaddr_un address{.sun_family = AF_UNIX};
    if (path.empty() || path.size() >= sizeof address.sun_path) return;
    path.copy(address.sun_path, path.size());
    if (path.front() == '@') address.sun_path[0] = '\0';
    const Fd socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    const std::string_view state = "READY=1";
    sendto(socket.get(), state.data(), state.size(), MSG_NOSIGNAL,
           reinterpret_cast<const sockaddr*>(&address),
           static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size()));
}

std::string host_name() {
    std::array<char, 256> name{};
    gethostname(name.data(), name.size() - 1);
    return repair_utf8(name.data());
}

std::string environment(const char* name) {
    const char* value = std::getenv(name);
    return value != nullptr ? value : "";
}

std::string home_folder() {
    if (std::string home = environment("HOME"); !home.empty()) return home;
    const passwd* user = getpwuid(geteuid());
    return user != nullptr ? user->pw_dir : "";
}

std::string temporary_folder() {
    const std::string named = environment("TMPDIR");
    return named.empty() ? "/tmp" : named;
}

}  // namespace warren::io
