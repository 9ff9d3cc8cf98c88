// The flags of a worker that runs packages. Tasks with files use the same folders and cache.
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
    /// Where tasks get their folders.
    [[nodiscard]] std::string task_folders() const;
    /// Makes that, and returns the prefix for a tree::Scratch in it.
    [[nodiscard]] std::string make_task_prefix() const;
    [[nodiscard]] std::string cache_folder() const;

    std::string repository;
    std::map<std::string, Driver> drivers{{"bacs_single", {"bin/bacs_system_single_worker", Dialect::proto}}};
    std::string tmpdir;
    std::string cache;
    std::size_t cache_size = std::size_t{10} << 30U;
    tree::Bounds bounds;
    io::Protection protection;
    bool sandbox = false;
    std::vector<std::string> sandbox_binds;
};

}  // namespace warren::worker
