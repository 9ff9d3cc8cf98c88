#include "client_flags.h"

#include <pwd.h>
#include <unistd.h>

#include "password.h"
#include "state/names.h"
#include "warren/mesh/options.h"

namespace warren::chat {

void ClientFlags::add_to(io::Flags& flags) {
    flags.add("--nick NAME", "your nickname (your login name)", [this](const std::string& nick) {
        check_nick(nick);
        nick_ = nick;
    });
    flags.add("--password-file FILE", "the clients' password", password_file_);
    flags.add("--tls", "use TLS, and verify the server", tls_);
    flags.add("--cacert FILE", "as --tls, trusting these certificates", tls_files_.cacert);
    flags.add("--link-timeout D", "leave a server that is silent this long (3s)", uplink_.timeout);
    flags.add("--connect-timeout D", "give up after this long without any server (10s)",
              uplink_.connect_timeout);
    flags.operands(addresses_);
}

Uplink::Options ClientFlags::uplink() const {
    Uplink::Options uplink = uplink_;
    if (addresses_.empty()) io::throw_usage("give the address of a server");
    if (uplink.timeout < std::chrono::milliseconds(250))
        io::throw_usage("--link-timeout must be at least 250ms");
    io::check_usage([&] {
        for (const auto& address : addresses_) uplink.servers.push_back(mesh::parse_peer(address));
    });
    if (password_file_) uplink.password = read_password(*password_file_);
    if (tls_ || !tls_files_.cacert.empty()) uplink.tls = io::TlsContext::client(tls_files_);
    return uplink;
}

std::string ClientFlags::nick() const {
    if (!nick_.empty()) return nick_;
    const passwd* user = ::getpwuid(::geteuid());
    if (user == nullptr) io::throw_usage("give a nickname with --nick");
    return user->pw_name;
}

}  // namespace warren::chat
