#include "inquiry.h"

namespace warren::probe {

std::unique_ptr<mesh::FramedSocket> inquire(io::Loop& loop, const io::Address& address, const mesh::Tls& tls,
                                            io::Duration timeout, mesh::wire::Inquiry inquiry,
                                            InquiryHandlers handlers) {
    const auto on_frame = [on_status = std::move(handlers.on_status)](std::string_view bytes) {
        const mesh::wire::Frame frame = mesh::wire::decode(bytes);
        if (const auto* status = std::get_if<mesh::wire::Status>(&frame)) on_status(*status);
    };
    auto socket =
        mesh::FramedSocket::dial(loop, address, mesh::Service::mesh, tls, timeout,
                                 {std::move(handlers.on_open), on_frame, std::move(handlers.on_failure)});
    socket->limit_frames(mesh::max_mesh_frame);
    socket->keep_alive(timeout);
    socket->send(mesh::wire::encode(inquiry));
    return socket;
}

std::vector<io::Address> parse_addresses(const std::vector<std::string>& operands) {
    if (operands.empty()) io::throw_usage("give the address of a node");
    std::vector<io::Address> addresses;
    io::check_usage([&] {
        for (const std::string& operand : operands) addresses.push_back(mesh::parse_peer(operand));
    });
    return addresses;
}

void add_timeout_flag(io::Flags& flags, std::string_view help, io::Duration& timeout) {
    const auto set = [&timeout](const std::string& text) {
        timeout = io::parse_duration(text);
        if (timeout < std::chrono::milliseconds(1)) throw io::BadValue("it must be at least 1ms");
    };
    flags.add("--wait D", help, set);
    flags.add("--timeout D", "", set);
}

}  // namespace warren::probe
