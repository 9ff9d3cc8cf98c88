// What a node keeps across its restarts: the greatest term that it has seen, and what it may have
// promised with its vote.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "warren/algo/mesh/leader_lease.h"

namespace warren::mesh {

inline constexpr std::chrono::hours max_lease{1};

/// A node's file in a state directory, which nodes may share.
std::string state_path(const std::string& folder, const std::string& id, const std::string& suffix);

class TermFile {
public:
    /// With no folder, nothing is kept. Nodes may share one. Throws Failure.
    TermFile(const std::string& folder, const std::string& id);

    [[nodiscard]] std::uint64_t term() const { return term_; }
    [[nodiscard]] const algo::mesh::VoteRecord& votes() const { return votes_; }
    /// Returns once both are on disk; at once if neither is new. Throws Failure.
    void store(std::uint64_t term, const algo::mesh::VoteRecord& votes);

private:
    struct Stored {
        std::uint64_t term = 0;
        algo::mesh::VoteRecord votes;
        bool operator==(const Stored&) const = default;
    };

    [[nodiscard]] Stored read() const;
    void write();

    std::string path_;
    std::uint64_t term_ = 0;
    algo::mesh::VoteRecord votes_;
    /// What we last saw in the file, and the longest lease that another process has put there.
    Stored stored_;
    decltype(algo::mesh::VoteRecord::length) others_lease_{};
};

}  // namespace warren::mesh
