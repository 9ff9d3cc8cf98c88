// A package's content as a stream of entries, from a folder or an archive file to any Sink.
// Content that breaks a rule throws BadValue.
#pragma once

#include <cstdint>
#include <stop_token>
#include <string>
#include <string_view>

#include "warren/io/base/clock.h"
#include "warren/io/base/failure.h"

namespace warren::io {
class Flags;
}

namespace warren::tree {

inline constexpr std::size_t block_size = std::size_t{128} << 10U;
inline constexpr std::size_t max_name_bytes = 200;
inline constexpr std::size_t max_path_bytes = 1024;
inline constexpr std::size_t max_depth = 64;

/// The letters go into a revision's hash.
enum class Kind : char { folder = 'd', file = 'f', program = 'x', link = 'l' };

struct Entry {
    [[nodiscard]] bool has_content() const { return kind == Kind::file || kind == Kind::program; }

    std::string path;
    Kind kind = Kind::file;
    std::uint64_t size = 0;
    std::string target;
};

class Sink {
public:
    virtual ~Sink() = default;

    virtual void begin(const Entry& entry) = 0;
    /// Content of the latest entry.
    virtual void write(std::string_view bytes) = 0;
};

struct Totals {
    bool operator==(const Totals&) const = default;

    std::uint64_t bytes = 0;
    std::uint64_t entries = 0;
};

/// How large a package may be once it is unpacked.
struct Bounds {
    /// --max-size and --max-entries.
    void add_flags(io::Flags& flags);
    /// Adds one entry to `totals`, unless that passes a bound.
    void count(Totals& totals, std::uint64_t size) const;

    std::size_t bytes = std::size_t{4} << 30U;
    std::uint64_t entries = 100'000;
};

/// The path without "./" and doubled slashes; empty for the root. Refuses one that could leave the root.
std::string clean_path(std::string_view path);
/// Refuses a link that could lead out of the root, whatever other links there are.
void check_link(const Entry& link);
void check_package_name(std::string_view name);

class Stopped : public io::Failure {
public:
    Stopped() : Failure(io::ExitCode::try_again, "interrupted") {}
};

inline void check_stop(const std::stop_token& stop) {
    if (stop.stop_requested()) throw Stopped();
}

/// Throws Stopped at once if it is stopped.
void pause_for(io::Duration duration, const std::stop_token& stop);

}  // namespace warren::tree
