// The greatest term that a node has seen, kept across its restarts.
#pragma once

#include <cstdint>
#include <string>

namespace warren::mesh {

class TermFile {
public:
    /// With no folder, nothing is kept. Nodes may share one. Throws Failure.
    TermFile(const std::string& folder, const std::string& id);

    [[nodiscard]] std::uint64_t term() const { return term_; }
    /// Returns once the term is on disk. Throws Failure.
    void store(std::uint64_t term);

private:
    std::string path_;
    std::uint64_t term_ = 0;
};

}  // namespace warren::mesh
