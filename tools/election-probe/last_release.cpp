#include "last_release.h"

#include <fmt/format.h>

#include <set>

#include "inquiry.h"

namespace warren::probe {
namespace {

// One node that hears it tells the rest, so a few are enough.
constexpr std::size_t max_told = 32;
constexpr std::chrono::seconds last_release_timeout{1};

void tell_of_release(const mesh::Security& security, const std::string& note) {
    const std::vector<std::string_view> lines = io::split(note, '\n');
    const mesh::wire::Inquiry inquiry{.release_for = std::stoull(std::string(lines.front()))};
    const mesh::Tls tls = mesh::dialling_tls(security);
    io::Loop loop;
    std::vector<std::unique_ptr<mesh::FramedSocket>> sockets(lines.size() - 1);
    std::size_t unanswered = sockets.size();
    for (std::size_t index = 0; index < sockets.size(); ++index) {
        const auto done = [&, index](const auto&) {
            sockets[index].reset();
            if (--unanswered == 0) loop.stop();
        };
        sockets[index] = inquire(loop, mesh::parse_peer(lines[index + 1]), tls, last_release_timeout, inquiry,
                                 {.on_status = done, .on_failure = done});
    }
    loop.run();
}

}  // namespace

std::string last_release_note(const mesh::Mesh& mesh, const std::vector<io::Address>& peers) {
    std::set<std::string> addresses;
    for (const io::Address& peer : peers) {
        if (addresses.size() < max_told / 2) addresses.insert(peer.text());
    }
    for (const mesh::Neighbour& neighbour : mesh.neighbours()) {
        if (addresses.size() < max_told && !neighbour.address.empty()) addresses.insert(neighbour.address);
    }
    return addresses.empty() ? "" : fmt::format("{}\n{}", mesh.incarnation(), fmt::join(addresses, "\n"));
}

io::Guard::Cleanup last_release(mesh::Security security) {
    return [security = std::move(security)](const std::string& note) { tell_of_release(security, note); };
}

}  // namespace warren::probe
