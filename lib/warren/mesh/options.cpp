#include "warren/mesh/options.h"

#include "warren/mesh/wire.h"

namespace warren::mesh {
namespace {

Tls member_tls(const Security& security, io::TlsContext (*from_files)(const io::TlsFiles&),
               io::TlsContext (*from_secret)(const std::string&)) {
    const io::TlsFiles& files = security.tls;
    if (files.cert.empty() && files.key.empty() && files.cacert.empty()) {
        return security.secret_file.empty() ? Tls() : from_secret(security.secret());
    }
    if (!security.secret_file.empty()) io::throw_usage("give either --secret-file or certificates, not both");
    // Without our own authority, anyone with a certificate from a public one would be a member.
    if (files.cert.empty() || files.key.empty() || files.cacert.empty()) {
        io::throw_usage("--cert, --key and --cacert go together");
    }
    return from_files(files);
}

}  // namespace

void add_flags(io::Flags& flags, Options& options) {
    flags.add("--id NAME", "this node's name, unique in the network (the host name)",
              [&options](const std::string& id) {
                  io::check_name("id", id, max_id_bytes);
                  options.id = id;
              });
    flags.add("--listen ADDR", "where other nodes and probes reach this one",
              [&options](const std::string& text) { options.listen = io::Address::parse(text); });
    flags.add("--peer ADDR", "a node to stay linked to; may be repeated",
              [&options](const std::string& text) { options.peers.push_back(parse_peer(text)); });
    flags.add_number("--quorum N", "a part with fewer members has no leader", options.quorum, 1, 1'000'000);
    flags.add("--link-timeout D", "drop a link that is silent for this long (3s)",
              [&options](const std::string& text) {
                  options.link_timeout = io::parse_duration(text);
                  if (options.link_timeout < std::chrono::milliseconds(20))
                      throw io::BadValue("it must be at least 20ms");
              });
    flags.add("--state-dir DIR", "keep here what must outlive a restart", options.state_dir);
    flags.add_protection(options.security);
}

void add_flags(io::Flags& flags, Security& security) {
    flags.add("--secret-file FILE", "the network's secret", security.secret_file);
    flags.add_tls(security.tls);
}

io::Address parse_peer(std::string_view text) {
    io::Address address = io::Address::parse(text);
    if (address.port == 0) throw io::BadValue("port 0 cannot be dialled");
    return address;
}

Tls dialling_tls(const Security& security) {
    return member_tls(security, io::TlsContext::client, io::TlsContext::client_with_secret);
}

Tls listening_tls(const Security& security) {
    return member_tls(security, io::TlsContext::server, io::TlsContext::server_with_secret);
}

}  // namespace warren::mesh
