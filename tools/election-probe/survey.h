// What several nodes said of the network, what that amounts to, and the ways to show it.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "warren/io/lines/json.h"
#include "warren/mesh/wire.h"

namespace warren::probe {

/// The exit statuses of a monitoring plugin.
enum class Health { ok = 0, warning = 1, critical = 2, unknown = 3 };

/// A monitoring plugin's line, up to its performance data.
std::string plugin_summary(Health health, std::string text);

struct Survey {
    struct Reply {
        std::string address;
        std::optional<mesh::wire::Status> status;
        /// Why there is no status; empty while one may still come.
        std::string failure;
    };

    [[nodiscard]] bool complete() const;
    [[nodiscard]] bool electing() const;
    [[nodiscard]] bool agrees() const;
    /// Whether there is a command, and no member runs it.
    [[nodiscard]] bool runs_nowhere() const;
    /// Whether the leader has started the command, and it is too early to say that it is up.
    [[nodiscard]] bool awaits_proof() const;
    [[nodiscard]] Health health() const;

    [[nodiscard]] io::Object event() const;
    [[nodiscard]] std::string plugin_line() const;
    [[nodiscard]] std::string dot() const;
    [[nodiscard]] std::string metrics() const;

    std::vector<Reply> replies;
    std::size_t expected_members = 0;
};

}  // namespace warren::probe
