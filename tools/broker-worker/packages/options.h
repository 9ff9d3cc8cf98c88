// The flags of a worker that runs packages.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "tree/entry.h"
#include "warren/io/base/clock.h"
#include "warren/io/net/tls.h"

namespace warren::worker {

enum class Dialect { plain, proto, json };

struct Driver {
    /// Inside the package.
    std::string path;
    Dialect dialect;
};

struct PackageOptions {
    static constexpr io::Duration default_timeout = std::chrono::minutes(10);

    void add_flags(io::Flags& flags);
    /// Whether a flag was given that means nothing without --repository.
    [[nodiscard]] bool needs_repository() const;

    std::string repository;
    std::map<std::string, Driver> drivers{{"bacs_single", {"bin/bacs_system_single_worker", Dialect::proto}}};
    std::string tmpdir;
    std::string cache;
    std::size_t cache_size = std::size_t{10} << 30U;
    tree::Bounds bounds;
    io::Protection protection;
    std::optional<std::size_t> memory;
    std::optional<std::chrono::seconds> cpu_time;
    std::optional<std::uint64_t> max_files;
    bool sandbox = false;
    std::vector<std::string> sandbox_binds;
};

}  // namespace warren::worker
