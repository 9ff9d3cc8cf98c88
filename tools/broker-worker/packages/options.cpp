#include "packages/options.h"

#include <fmt/core.h>

#include "archive/client.h"
#include "warren/io/cli/flags.h"

namespace warren::worker {

void PackageOptions::add_flags(io::Flags& flags) {
    flags.add("--repository WHERE", "run packages from a folder or grpc://HOST:PORT",
              [this](const std::string& text) {
                  if (text.starts_with("grpc://")) archive::parse_archive_address(text);
                  repository = text;
              });
    const auto add_driver = [&](std::string_view spelling, std::string_view help, Dialect dialect) {
        flags.add(spelling, help, [this, dialect](const std::string& text) {
            const auto equals = text.find('=');
            const std::string path =
                equals == std::string::npos ? "" : tree::clean_path(text.substr(equals + 1));
            if (equals == 0 || path.empty())
                throw io::BadValue(fmt::format("{} is not NAME=PATH, such as run=bin/run", io::quote(text)));
            drivers.insert_or_assign(text.substr(0, equals), Driver{path, dialect});
        });
    };
    add_driver("--driver NAME=PATH", "the package's program for tasks whose worker is NAME", Dialect::plain);
    add_driver("--json-driver NAME=PATH", "", Dialect::json);
    add_driver("--proto-driver NAME=PATH", "", Dialect::proto);
    flags.add("--tmpdir DIR", "", tmpdir);
    flags.add("--cache DIR", "", cache);
    flags.add_size("--cache-size SIZE", "", cache_size);
    bounds.add_flags(flags);
    flags.add("--memory SIZE", "", [this](const std::string& text) {
        memory = io::parse_size(text);
        if (*memory < (1U << 20U))
            throw io::BadValue("no program runs in less than 1M; write a unit, as in 256M");
    });
    flags.add("--cpu-time D", "", [this](const std::string& text) {
        cpu_time = std::chrono::ceil<std::chrono::seconds>(io::parse_duration(text));
        if (cpu_time->count() == 0) cpu_time.reset();
    });
    flags.add("--max-files N", "", [this](const std::string& text) {
        max_files = static_cast<std::uint64_t>(io::parse_integer(text, 5, 1 << 30));
    });
    flags.add("--sandbox", "", sandbox);
    flags.add("--sandbox-bind PATH", "", sandbox_binds);
    flags.add("--secret-file FILE", "", protection.secret_file);
    flags.add("--grpc-cacert FILE", "", protection.tls.cacert);
    flags.add("--grpc-cert FILE", "", protection.tls.cert);
    flags.add("--grpc-key FILE", "", protection.tls.key);
}

bool PackageOptions::needs_repository() const {
    return drivers.size() > 1 || !tmpdir.empty() || !cache.empty() || memory || cpu_time || max_files ||
           sandbox || !sandbox_binds.empty();
}

}  // namespace warren::worker
