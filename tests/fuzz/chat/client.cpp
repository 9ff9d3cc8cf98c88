// Any frames from a server to `chat-server connect`, each ended by the byte 0xff. What the client prints
// must be JSON in UTF-8, and on a terminal one line without control characters.
#include <algorithm>

#include "../loopback.h"
#include "chat.pb.h"
#include "client/readable.h"
#include "client/session.h"
#include "warren/algo/invariant.h"
#include "warren/io/base/text.h"
#include "warren/mesh/framing.h"

namespace warren::chat {
namespace {

void check_printed(const io::Object& event) {
    WARREN_ASSERT(io::is_utf8(event.text()));
    const std::string line = readable_line(event);
    const auto is_control = [](unsigned char byte) { return byte < ' ' || byte == 0x7f; };
    WARREN_ASSERT(line.ends_with('\n') && std::none_of(line.begin(), line.end() - 1, is_control));
}

/// The client dials the servers that it hears of, so every good address becomes ours.
std::string without_other_hosts(std::string_view bytes, const io::Address& ours) {
    wire::ServerFrame frame;
    if (!frame.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()))) return std::string(bytes);
    for (wire::Event& event : *frame.mutable_events()) {
        if (!event.has_servers()) continue;
        for (std::string& address : *event.mutable_servers()->mutable_addresses()) {
            try {
                io::Address::parse(address);
                address = ours.text();
            } catch (const io::BadValue&) {  // Left for the client to refuse.
            }
        }
    }
    return frame.SerializeAsString();
}

class Impostor {
public:
    void talk_to_a_client(std::string_view frames) {
        Session client(loop_, {{.servers = {acceptor_.address()}}, "ann", {"#all"}},
                       {check_printed, [](const std::string&) {}, [] {}, [] {}});
        for (const auto op : {Request::Op::say, Request::Op::clients, Request::Op::quit})
            client.submit({op, "#all", "hi", io::Json(1)});
        while (!guest_) fuzz::run_what_is_due(loop_);
        try {
            for (const std::string_view piece : io::split(frames, '\xff')) say(piece);
        } catch (const io::Failure&) {  // The client has given up, and says why.
        }
        guest_.reset();
    }

private:
    void admit(std::unique_ptr<io::Stream> stream) {
        if (guest_) return;
        fuzz::reset_on_close(stream->descriptor());
        guest_ = std::move(stream);
    }

    void say(std::string_view piece) {
        const std::string frame = without_other_hosts(piece, acceptor_.address());
        guest_->write(mesh::frame_header(static_cast<std::uint32_t>(frame.size())) + frame);
        fuzz::run_what_is_due(loop_);
    }

    io::Loop loop_;
    std::unique_ptr<io::Stream> guest_;
    mesh::Acceptor acceptor_ =
        fuzz::open_service(loop_, mesh::Service::client, [this](auto stream) { admit(std::move(stream)); });
};

}  // namespace
}  // namespace warren::chat

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    static warren::chat::Impostor server;
    server.talk_to_a_client({reinterpret_cast<const char*>(data), size});
    return 0;
}
