#include "packages/options.h"

#include <fmt/core.h>
#include <unistd.h>

#include "archive/client.h"
#include "tree/folder.h"
#include "tree/scratch.h"
#include "warren/io/base/environment.h"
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
    flags.add("--sandbox", "", sandbox);
    flags.add("--sandbox-bind PATH", "", sandbox_binds);
    flags.add("--secret-file FILE", "", protection.secret_file);
    flags.add("--grpc-cacert FILE", "", protection.tls.cacert);
    flags.add("--grpc-cert FILE", "", protection.tls.cert);
    flags.add("--grpc-key FILE", "", protection.tls.key);
}

bool PackageOptions::needs_repository() const {
    return drivers.size() > 1 || sandbox || !sandbox_binds.empty();
}

std::string PackageOptions::task_folders() const {
    return tmpdir.empty() ? io::temporary_folder() : tmpdir;
}

std::string PackageOptions::make_task_prefix() const {
    tree::make_folders(task_folders(), S_IRWXU);
    return tree::real_path(task_folders()) + "/warren-task-";
}

// A service's user may have no home that it can write to.
std::string PackageOptions::cache_folder() const {
    if (!cache.empty()) return cache;
    if (const std::string caches = io::environment("XDG_CACHE_HOME"); !caches.empty())
        return caches + "/warren/packages";
    if (const std::string home = io::environment("HOME"); access(home.c_str(), W_OK) == 0)
        return home + "/.cache/warren/packages";
    std::string folder = fmt::format("{}/warren-cache-{}", io::temporary_folder(), geteuid());
    tree::make_folders(folder, S_IRWXU);
    if (!tree::hold_folder(folder, tree::Hold::shared))
        throw io::Failure(io::ExitCode::write_failed,
                          folder + " is another user's; give a --cache of your own");
    return folder;
}

}  // namespace warren::worker
