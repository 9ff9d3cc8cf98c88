// Any lines from two IRC clients of one server, each after a byte that says whose it is. All that they
// are sent must be whole lines of legal length.
#include "irc/irc_client.h"
#include "lone_server.h"
#include "warren/io/base/text.h"

namespace warren::chat {
namespace {

void check_heard(const std::string& heard) {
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
    const auto make_client = [&](std::unique_ptr<io::Stream> stream) {
        return chat::irc::make_client(server.hub(), std::move(stream), nullptr);
    };
    const std::array clients{server.connect(make_client), server.connect(make_client)};
    for (const std::string_view line : io::split({reinterpret_cast<const char*>(data), size}, '\n')) {
        if (line.empty()) continue;
        const std::string said = std::string(line.substr(1)) + '\n';
        send(clients.at(static_cast<unsigned char>(line[0]) % 2U).get(), said.data(), said.size(),
             MSG_NOSIGNAL);
        server.work();
        for (const io::Fd& client : clients) chat::check_heard(chat::read_all_that_waits(client));
    }
    return 0;
}
