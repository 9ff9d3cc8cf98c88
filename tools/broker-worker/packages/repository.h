// Where a worker's packages come from. Calls block, and any thread may make them.
// archive::NotFound and BadValue (damage) are verdicts on a task; Unavailable is none.
#pragma once

#include <memory>

#include "archive/revision.h"
#include "warren/io/net/tls.h"

namespace warren::worker {

/// Ask again later. Without a message nothing is wrong: the package changed while it was read.
class Unavailable : public io::Failure {
public:
    explicit Unavailable(const std::string& message) : Failure(io::ExitCode::unreachable, message) {}
};

class Repository {
public:
    /// `location` is grpc://ADDRESS, an archive's store, or a folder of packages.
    static std::unique_ptr<Repository> open(const std::string& location, const io::Protection& protection,
                                            const tree::Bounds& bounds);
    virtual ~Repository() = default;

    /// The hash of the newest revision, as of now.
    virtual std::string resolve(const std::string& name, const std::stop_token& stop) = 0;
    /// Unpacks that revision into the new `folder`, and returns the package's root there.
    virtual std::string fetch(const std::string& name, const std::string& hash, const std::string& folder,
                              const std::stop_token& stop) = 0;
};

}  // namespace warren::worker
