#include "warren/amqp/options.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>

#include "warren/amqp/codec.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/environment.h"
#include "warren/io/base/file.h"
#include "warren/io/cli/flags.h"

namespace warren::amqp {
namespace {

[[noreturn]] void throw_bad_url(std::string_view why) {
    throw io::Failure(
        io::ExitCode::usage,
        fmt::format("cannot use the broker's URL: {}; write amqp://USER:PASSWORD@HOST:PORT/VHOST, with "
                    "%25 for a % in the password",
                    why));
}

std::string escape_delimiters(std::string_view text) {
    std::string escaped;
    for (const char letter : text) {
        if (std::string_view(":/?#[]@").find(letter) == std::string_view::npos) {
            escaped += letter;
        } else {
            escaped += '%' + io::to_hex({&letter, 1});
        }
    }
    return escaped;
}

bool has_port(std::string_view host, std::size_t least_digits = 1) {
    const auto before_digits = host.find_last_not_of("0123456789");
    return before_digits != std::string_view::npos && host[before_digits] == ':' &&
           host.size() - before_digits > least_digits;
}

// Of u:p@mq/team@prod, either "p@mq/team" is a password or "team@prod" a virtual host, and the wrong guess
// sends the password to another machine. It is a password if what follows the last @ has a port or a
// virtual host, or if what precedes the / cannot be a broker.
bool can_be_read_two_ways(std::string_view url) {
    const auto last_at = url.rfind('@');
    const std::string_view authority = url.substr(0, url.find_first_of("/?"));
    if (last_at == std::string_view::npos || last_at < authority.size()) return false;
    std::string_view tail = url.substr(last_at + 1);
    tail = tail.substr(0, tail.find('?'));
    if (tail.ends_with('/')) tail.remove_suffix(1);
    if (tail.find('/') != std::string_view::npos || has_port(tail)) return false;

    const auto at = authority.rfind('@');
    const std::string_view host = at == std::string_view::npos ? authority : authority.substr(at + 1);
    if (host.starts_with('[')) return true;
    if (at != std::string_view::npos)
        return !host.empty() && (host.find(':') == std::string_view::npos || has_port(host));
    // Here the host would be a user, and its port the start of a password.
    return has_port(host, 4) || url.substr(0, last_at).find(':') == std::string_view::npos;
}

// People paste passwords unescaped, and share URLs that have another client's parameters.
Endpoint parse_url(std::string_view url) {
    const auto scheme_end = url.find("://");
    const std::string scheme = io::ascii_lower(url.substr(0, scheme_end));
    if (scheme_end == std::string_view::npos || (scheme != "amqp" && scheme != "amqps")) {
        throw_bad_url("it must start with amqp:// or amqps://");
    }
    std::string strict = scheme + "://";
    std::string_view rest = url.substr(scheme_end + 3);
    if (can_be_read_two_ways(rest)) {
        throw io::Failure(
            io::ExitCode::usage,
            "the broker's URL can be read in two ways, since it has an @ after a / or ?; write an @ in "
            "the virtual host as %40, as in amqp://USER:PASSWORD@HOST/team%40prod, or else a / in the "
            "password as %2F and a ? as %3F");
    }
    const auto at = rest.rfind('@');
    if (at != std::string_view::npos) {
        const std::string_view login = rest.substr(0, at);
        const auto colon = std::min(login.find(':'), login.size());
        strict += escape_delimiters(login.substr(0, colon));
        if (colon < login.size()) strict += ':' + escape_delimiters(login.substr(colon + 1));
        strict += '@';
        rest.remove_prefix(at + 1);
    }
    rest = rest.substr(0, rest.find('?'));
    const std::string_view authority = rest.substr(0, rest.find('/'));
    if (authority.empty() || authority.front() == ':') throw_bad_url("it has no host");
    strict += authority;
    if (rest.size() > authority.size() + 1)
        strict += '/' + escape_delimiters(rest.substr(authority.size() + 1));

    amqp_connection_info parts{};
    if (amqp_parse_url(strict.data(), &parts) != AMQP_STATUS_OK)
        throw_bad_url("a port or a % escape is wrong");
    return {.address = {parts.host, static_cast<std::uint16_t>(parts.port)},
            .security = scheme == "amqps" ? Endpoint::Security::tls : Endpoint::Security::plain,
            .login = at == std::string_view::npos ? Endpoint::Login::unnamed : Endpoint::Login::named,
            .user = parts.user,
            .password = parts.password,
            .vhost = parts.vhost};
}

// A password may hold a comma, so only one before a scheme separates.
std::size_t end_of_first_url(std::string_view urls) {
    for (auto comma = urls.find(','); comma != std::string_view::npos; comma = urls.find(',', comma + 1)) {
        const std::string next = io::ascii_lower(io::trim(urls.substr(comma + 1)));
        if (next.empty() || next.starts_with("amqp://") || next.starts_with("amqps://")) return comma;
    }
    return urls.size();
}

// A password may hold a #, but hardly one after a space.
std::string_view without_comment(std::string_view line) {
    if (line.starts_with('#')) return {};
    return io::trim(line.substr(0, std::min(line.find(" #"), line.find("\t#"))));
}

QueueType parse_queue_type(std::string_view text) {
    const std::string name = io::ascii_lower(io::trim(text));
    if (name == "classic") return QueueType::classic;
    if (name == "quorum") return QueueType::quorum;
    throw io::BadValue(fmt::format("{} is not classic or quorum", io::quote(text)));
}

}  // namespace

std::vector<Endpoint> parse_urls(std::string_view urls) {
    std::vector<Endpoint> endpoints;
    for (std::string_view line : io::split(urls, '\n')) {
        for (line = without_comment(line); !line.empty();) {
            const std::size_t end = end_of_first_url(line);
            endpoints.push_back(parse_url(io::trim(line.substr(0, end))));
            line = io::trim(line.substr(std::min(end + 1, line.size())));
        }
    }
    if (endpoints.empty()) throw_bad_url("it is empty");
    return endpoints;
}

bool any_uses_tls(const std::vector<Endpoint>& endpoints) {
    return std::any_of(endpoints.begin(), endpoints.end(),
                       [](const Endpoint& each) { return each.security == Endpoint::Security::tls; });
}

QueueType queue_type_from_environment() try {
    const std::string type = io::environment("WARREN_QUEUE_TYPE");
    return type.empty() ? QueueType::broker_default : parse_queue_type(type);
} catch (const io::BadValue& error) {
    throw io::BadValue(fmt::format("WARREN_QUEUE_TYPE: {}", error.what()));
}

void check_name(std::string_view what, std::string_view name, std::size_t max_bytes) {
    io::check_name(what, name, max_bytes);
    // RabbitMQ strips them from a name that is declared, but not from one that is published to.
    if (name.find_first_of("\r\n") != std::string_view::npos)
        throw io::BadValue(fmt::format("the {} {} has a line break", what, io::quote(name)));
}

void BrokerOptions::add_flags(io::Flags& flags) {
    io::check_usage([this] { queue_type = queue_type_from_environment(); });
    // An empty value, as from an unset variable, must not lead to some other broker.
    const auto not_empty = [](std::string& target) {
        return [&target](const std::string& value) {
            if (value.empty()) throw io::BadValue("it is empty");
            target = value;
        };
    };
    flags.add("--url URL", "", not_empty(url));
    flags.add("--url-file FILE", "", not_empty(url_file));
    flags.add("--connect-timeout D", "", connect_timeout);
    flags.add("--heartbeat D", "", heartbeat);
    flags.add("--queue-type TYPE", "",
              [this](const std::string& text) { queue_type = parse_queue_type(text); });
    flags.add_tls(tls);
}

std::vector<Endpoint> BrokerOptions::endpoints() const {
    std::vector<Endpoint> found = parse_urls(urls());
    if (!(tls.cacert.empty() && tls.cert.empty()) && !any_uses_tls(found))
        io::throw_usage("--cacert and --cert need a URL with amqps://; amqp:// is not encrypted");
    return found;
}

void BrokerOptions::connect_within(io::Duration limit) {
    if (limit > io::Duration::zero())
        connect_timeout = std::min(connect_timeout, std::max(limit, shortest_broker_wait));
}

std::string BrokerOptions::urls() const {
    if (!url.empty()) return url;
    if (!url_file.empty()) return io::read_setting(url_file);
    if (std::string named = io::environment("AMQP_URL"); !named.empty()) return named;
    for (const std::string& path :
         {io::home_folder() + "/.config/warren/url", std::string("/etc/warren/url")}) {
        if (access(path.c_str(), F_OK) == 0) return io::read_setting(path);
    }
    throw io::Failure(io::ExitCode::usage,
                      "no broker is set; give --url or --url-file, set AMQP_URL, or write the URL into "
                      "~/.config/warren/url or /etc/warren/url; to try things out, run: warren-local start");
}

}  // namespace warren::amqp
