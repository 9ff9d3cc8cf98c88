#include "warren/io/process/guard_wire.h"

#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <cstring>
#include <tuple>

#include "warren/algo/invariant.h"

namespace warren::io {
namespace {

constexpr std::size_t most_descriptors = 16;

struct Control {
    alignas(cmsghdr) std::array<char, CMSG_SPACE(most_descriptors * sizeof(int))> bytes{};
};

struct OrderWriter {
    template <typename T>
    void operator()(const T& value) {
        bytes.append(reinterpret_cast<const char*>(&value), sizeof value);
    }
    void operator()(const std::string& text) {
        (*this)(text.size());
        bytes += text;
    }
    template <typename T>
    void operator()(const std::vector<T>& items) {
        (*this)(items.size());
        for (const T& item : items) (*this)(item);
    }

    std::string bytes;
};

struct OrderReader {
    template <typename T>
    void operator()(T& value) {
        bytes.remove_prefix(bytes.copy(reinterpret_cast<char*>(&value), sizeof value));
    }
    void operator()(std::string& text) {
        text.resize(read_size());
        bytes.remove_prefix(bytes.copy(text.data(), text.size()));
    }
    template <typename T>
    void operator()(std::vector<T>& items) {
        items.resize(read_size());
        for (T& item : items) (*this)(item);
    }
    std::size_t read_size() {
        std::size_t size = 0;
        (*this)(size);
        return size;
    }

    std::string_view bytes;
};

template <typename Request, typename Visitor>
void visit_fields(Request& request, Visitor& visit) {
    auto& launch = request.launch;
    std::apply([&](auto&... field) { (visit(field), ...); },
               std::tie(request.kind, request.signal, request.note, launch.command, launch.environment,
                        launch.directory, launch.descriptors, launch.limits, launch.placement,
                        launch.leftovers, launch.kill_after, launch.deadline, launch.deadline_warning));
}

// The owner may freeze in the middle of an order, which only a start can be long enough for.
// No command runs then, so waiting here misses no deadline.
bool receive_exactly(int socket, msghdr& message, void* target, std::size_t size) {
    iovec part{target, size};
    message.msg_iov = &part;
    message.msg_iovlen = 1;
    return recvmsg(socket, &message, MSG_WAITALL | MSG_CMSG_CLOEXEC) == static_cast<ssize_t>(size);
}

}  // namespace

void send_request(int socket, const GuardRequest& request) {
    OrderWriter fields;
    visit_fields(request, fields);
    OrderWriter frame;
    frame(fields.bytes);

    iovec rest{frame.bytes.data(), frame.bytes.size()};
    msghdr message{.msg_iov = &rest, .msg_iovlen = 1};
    Control control;
    if (const auto& descriptors = request.launch.descriptors; !descriptors.empty()) {
        WARREN_ASSERT(descriptors.size() <= most_descriptors);
        message.msg_control = control.bytes.data();
        message.msg_controllen = CMSG_SPACE(descriptors.size() * sizeof(int));
        cmsghdr* header = CMSG_FIRSTHDR(&message);
        header->cmsg_level = SOL_SOCKET;
        header->cmsg_type = SCM_RIGHTS;
        header->cmsg_len = CMSG_LEN(descriptors.size() * sizeof(int));
        for (std::size_t index = 0; index < descriptors.size(); ++index) {
            std::memcpy(CMSG_DATA(header) + index * sizeof(int), &descriptors[index].ours, sizeof(int));
        }
    }
    while (rest.iov_len > 0) {
        const ssize_t sent = sendmsg(socket, &message, MSG_NOSIGNAL);
        if (sent < 0 && (errno == EPIPE || errno == ECONNRESET)) return;
        if (sent < 0 && errno != EAGAIN && errno != EINTR)
            throw_errno(ExitCode::system, "cannot reach the guard");
        if (sent < 0) {
            pollfd writable{socket, POLLOUT, 0};
            poll(&writable, 1, -1);
            continue;
        }
        rest = {static_cast<char*>(rest.iov_base) + sent, rest.iov_len - static_cast<std::size_t>(sent)};
        message.msg_controllen = 0;
    }
}

std::optional<GuardRequest> receive_request(int socket) {
    Control control;
    msghdr head{.msg_control = control.bytes.data(), .msg_controllen = control.bytes.size()};
    std::size_t size = 0;
    if (!receive_exactly(socket, head, &size, sizeof size)) return std::nullopt;
    std::string bytes(size, '\0');
    msghdr body{};
    if (!receive_exactly(socket, body, bytes.data(), size)) return std::nullopt;

    GuardRequest request;
    OrderReader fields{bytes};
    visit_fields(request, fields);
    auto& descriptors = request.launch.descriptors;
    const cmsghdr* header = CMSG_FIRSTHDR(&head);
    WARREN_ASSERT(descriptors.empty() ||
                  (header != nullptr && header->cmsg_len == CMSG_LEN(descriptors.size() * sizeof(int))));
    for (std::size_t index = 0; index < descriptors.size(); ++index) {
        std::memcpy(&descriptors[index].ours, CMSG_DATA(header) + index * sizeof(int), sizeof(int));
        request.received.emplace_back(descriptors[index].ours);
    }
    return request;
}

}  // namespace warren::io
