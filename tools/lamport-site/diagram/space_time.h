// A space-time diagram: a lane for each site, with time from left to right and messages as arrows.
#pragma once

#include <map>

#include "console.h"

namespace lamport {

class SpaceTime {
public:
    /// Takes a line that a site printed with --trace. Each site's lines must come in their order; the sites
    /// may come in any. Throws BadValue.
    void read(const io::Record& record);

    [[nodiscard]] bool empty() const { return lanes_.empty(); }
    std::string svg();

private:
    struct Point {
        enum class Kind { sent, received, entered, left };
        Kind kind;
        std::string type;
        /// The sender, the lock, the type and the time stamp.
        std::string message;
        std::uint64_t clock = 0;
        std::size_t column = 0;
    };
    struct Lane {
        std::string site;
        std::optional<std::string> lock;
        std::vector<Point> points;
    };
    struct Origin {
        std::size_t lane;
        std::size_t column = 0;
    };

    void add(const TraceLine& line);
    /// The site of the latest line enters or leaves a critical section.
    void mark(const std::optional<std::string>& lock, bool inside);
    std::size_t lane_of(const std::string& site, const std::optional<std::string>& lock);
    std::size_t lay_out();
    [[nodiscard]] std::string draw_lane(std::size_t index, std::size_t columns) const;

    std::vector<Lane> lanes_;
    std::map<std::string, Origin> origins_;
    std::optional<std::string> latest_site_;
};

}  // namespace lamport
