#include "diagram/space_time.h"

#include <fmt/core.h>

namespace lamport {
namespace {

constexpr std::size_t label_width = 170;
constexpr std::size_t column_width = 30;
constexpr std::size_t lane_height = 90;
constexpr std::size_t legend_height = 40;
constexpr std::size_t max_label_bytes = 24;

std::size_t x_of(std::size_t column) {
    return label_width + column * column_width;
}

std::size_t y_of(std::size_t lane) {
    return legend_height + lane_height / 2 + lane * lane_height;
}

std::string xml(std::string_view text) {
    std::string escaped;
    for (const char letter : io::visible(text)) {
        escaped += letter == '<'   ? "&lt;"
                   : letter == '>' ? "&gt;"
                   : letter == '&' ? "&amp;"
                                   : std::string(1, letter);
    }
    return escaped;
}

std::string_view colour_of(std::string_view type) {
    return type == "REQUEST"   ? "#c2410c"
           : type == "REPLY"   ? "#1d4ed8"
           : type == "RELEASE" ? "#15803d"
                               : "#737373";
}

std::uint64_t required_count(const io::Record& record, std::string_view key) {
    const std::optional<std::int64_t> count = record.integer(key);
    if (!count || *count < 0) throw io::BadValue(io::quote(key) + " is missing or negative");
    return static_cast<std::uint64_t>(*count);
}

}  // namespace

void SpaceTime::read(const io::Record& record) {
    const std::string event = record.required_text("event");
    const std::optional<std::string> lock = record.text("name");
    if (event == "sent" || event == "received") {
        const bool sent = event == "sent";
        add({sent ? site::Lock::Direction::sent : site::Lock::Direction::received,
             record.required_text("site"), record.required_text("type"),
             sent ? record.text("to") : record.required_text("from"), required_count(record, "time"),
             required_count(record, "clock"), lock});
    }
    if (event == "locked" && record.integer("depth") == 1) mark(lock, true);
    if (event == "lost" || (event == "unlocked" && record.integer("depth") == 0)) mark(lock, false);
}

std::size_t SpaceTime::lane_of(const std::string& site, const std::optional<std::string>& lock) {
    for (std::size_t index = 0; index < lanes_.size(); ++index) {
        // Numbered sites have one lock, whatever their commands call it.
        if (lanes_[index].site == site && (lanes_[index].lock == lock || !lanes_[index].lock)) return index;
    }
    lanes_.push_back({site, lock});
    return lanes_.size() - 1;
}

void SpaceTime::add(const TraceLine& line) {
    const bool sent = line.direction == site::Lock::Direction::sent;
    const std::string message = fmt::format("{}\n{}\n{}\n{}", sent ? line.site : *line.peer,
                                            line.lock.value_or(""), line.type, line.time);
    const std::size_t lane = lane_of(line.site, line.lock);
    lanes_[lane].points.push_back(
        {sent ? Point::Kind::sent : Point::Kind::received, line.type, message, line.clock});
    if (sent) origins_.emplace(message, Origin{lane});
    latest_site_ = line.site;
}

void SpaceTime::mark(const std::optional<std::string>& lock, bool inside) {
    if (!latest_site_) return;
    std::vector<Point>& points = lanes_[lane_of(*latest_site_, lock)].points;
    // The reply to `unlock` is printed after the RELEASE that ends the critical section.
    const bool released = !inside && !points.empty() && points.back().type == "RELEASE";
    points.insert(points.end() - (released ? 1 : 0), {inside ? Point::Kind::entered : Point::Kind::left});
}

/// Puts each point to the right of all that happened before it. Returns the number of columns.
std::size_t SpaceTime::lay_out() {
    std::vector<std::size_t> placed(lanes_.size());
    std::size_t columns = 0;
    for (bool force = false, waiting = true; waiting;) {
        bool moved = false;
        waiting = false;
        for (std::size_t lane = 0; lane < lanes_.size(); ++lane) {
            std::vector<Point>& points = lanes_[lane].points;
            for (std::size_t& next = placed[lane]; next < points.size(); ++next) {
                Point& point = points[next];
                const auto origin = origins_.find(point.message);
                std::size_t after = next == 0 ? 0 : points[next - 1].column;
                if (point.kind == Point::Kind::received && origin != origins_.end()) {
                    if (origin->second.column == 0 && !std::exchange(force, false)) break;
                    after = std::max(after, origin->second.column);
                }
                columns = std::max(columns, point.column = after + 1);
                if (point.kind == Point::Kind::sent) origin->second.column = point.column;
                moved = true;
            }
            waiting |= placed[lane] < points.size();
        }
        // Traces of different runs can wait for each other.
        force = !moved;
    }
    return columns;
}

std::string SpaceTime::draw_lane(std::size_t index, std::size_t columns) const {
    const Lane& lane = lanes_[index];
    const std::size_t y = y_of(index);
    std::string svg = fmt::format(R"(<text x="8" y="{}" font-size="13">{}</text><text x="8" y="{}">{}</text>)"
                                  R"(<path d="M{} {}H{}" stroke="black"/>)"
                                  "\n",
                                  y + 4, xml(io::utf8_prefix(lane.site, max_label_bytes)), y + 18,
                                  xml(io::utf8_prefix(lane.lock.value_or(""), max_label_bytes)), x_of(0), y,
                                  x_of(columns + 1));
    std::size_t entered = 0;  // Columns start at 1.
    const auto close_section = [&](std::size_t column) {
        if (entered == 0) return;
        svg += fmt::format(R"(<path class="held" d="M{} {}H{}" stroke="#eab308" stroke-width="10"/>)"
                           "\n",
                           x_of(std::exchange(entered, 0)), y, x_of(column));
    };
    for (const Point& point : lane.points) {
        if (point.kind == Point::Kind::entered) entered = point.column;
        if (point.kind == Point::Kind::left) close_section(point.column);
        if (point.message.empty()) continue;
        const auto origin = origins_.find(point.message);
        if (point.kind == Point::Kind::received && origin != origins_.end()) {
            svg += fmt::format(
                R"svg(<path class="message" d="M{} {}L{} {}" stroke="{}" marker-end="url(#tip)"/>)svg"
                "\n",
                x_of(origin->second.column), y_of(origin->second.lane), x_of(point.column), y,
                colour_of(point.type));
        }
        svg += fmt::format(R"(<circle cx="{0}" cy="{1}" r="3" fill="{2}"><title>{3}</title></circle>)"
                           R"(<text x="{0}" y="{4}" text-anchor="middle">{5}</text>)"
                           "\n",
                           x_of(point.column), y, colour_of(point.type), xml(point.type), y - 9, point.clock);
    }
    close_section(columns + 1);
    return svg;
}

std::string SpaceTime::svg() {
    const std::size_t columns = std::max<std::size_t>(lay_out(), 12);
    std::string svg = fmt::format(
        R"(<svg xmlns="http://www.w3.org/2000/svg" width="{}" height="{}" font-family="sans-serif" font-size="10">)"
        "\n"
        R"(<marker id="tip" viewBox="0 0 8 6" refX="11" refY="3" markerWidth="8" markerHeight="6" orient="auto">)"
        R"(<path d="M0 0L8 3L0 6z"/></marker><rect width="100%" height="100%" fill="white"/>)"
        "\n",
        x_of(columns + 2), legend_height + lanes_.size() * lane_height);
    std::size_t column = 0;
    for (const std::string_view type : {"REQUEST", "REPLY", "RELEASE", "other", "held"}) {
        svg += fmt::format(R"(<text x="{}" y="20" fill="{}">{}</text>)"
                           "\n",
                           x_of(std::exchange(column, column + 2)),
                           type == "held" ? "#a16207" : colour_of(type), type);
    }
    for (std::size_t lane = 0; lane < lanes_.size(); ++lane) svg += draw_lane(lane, columns);
    return svg + "</svg>\n";
}

}  // namespace lamport
