// The gate that every entry passes on its way to a disk or a peer. It lets through only what stays
// inside the package and within its bounds, each folder before its content, and hashes all of it.
#pragma once

#include <map>

#include "tree/entry.h"
#include "warren/io/base/sha256.h"

namespace warren::tree {

struct Summary {
    /// Of paths, kinds and content, whatever their order, times and owners.
    std::string hash;
    std::uint64_t bytes = 0;
    std::uint64_t files = 0;
    /// package.json as a compact object, or empty.
    std::string metadata;
};

class Inspector final : public Sink {
public:
    /// `next` may be null.
    Inspector(const Bounds& bounds, Sink* next, std::stop_token stop)
        : bounds_(bounds), next_(next), stop_(std::move(stop)) {}

    /// A file that comes again replaces the earlier one, as in tar.
    void begin(const Entry& entry) override;
    void write(std::string_view bytes) override;
    /// Counts an entry that is left out, since getting past it takes time too.
    void skip(std::uint64_t size) { bounds_.count(totals_, size); }
    /// Refuses a `path` that is not an earlier file.
    void require_file(const std::string& path) const;
    Summary finish();

private:
    struct Seen {
        Kind kind;
        /// The hash of a file's content, or a link's target.
        std::string content;
    };
    using Listing = std::map<std::string, Seen>;

    void admit(const Entry& entry);
    void end_file();

    Bounds bounds_;
    Sink* next_;
    std::stop_token stop_;
    Totals totals_;
    Listing seen_;
    std::size_t name_bytes_ = 0;
    Listing::value_type* file_ = nullptr;
    std::uint64_t missing_ = 0;
    io::Sha256 hash_;
    std::string metadata_;
};

}  // namespace warren::tree
