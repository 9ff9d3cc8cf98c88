// What a node keeps across its restarts: the greatest term that it has seen, and for how long it may
// have promised its vote, which a restart with a shorter lease must still honour.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>

namespace warren::mesh {

inline constexpr std::chrono::hours max_lease{1};

class TermFile {
public:
    /// With no folder, nothing is kept. Nodes may share one. Throws Failure.
    TermFile(const std::string& folder, const std::string& id);

    [[nodiscard]] std::uint64_t term() const { return term_; }
    /// 0 if it is not known.
    [[nodiscard]] std::chrono::milliseconds lease() const { return lease_; }
    /// Returns once both are on disk; at once if neither is new. Throws Failure.
    void store(std::uint64_t term, std::chrono::milliseconds lease);

private:
    void read();
    void write() const;

    std::string path_;
    std::uint64_t term_ = 0;
    std::chrono::milliseconds lease_{};
};

}  // namespace warren::mesh
