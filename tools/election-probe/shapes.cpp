#include "shapes.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <map>

#include "warren/io/cli/flags.h"
#include "warren/io/lines/input.h"
#include "warren/mesh/wire.h"

namespace warren::probe {
namespace {

using algo::mesh::Topology;

constexpr std::size_t max_simulated_nodes = 10'000;
constexpr std::size_t max_complete_nodes = 1'000;
constexpr std::size_t max_simulated_links = max_complete_nodes * max_complete_nodes / 2;

class LinkList {
public:
    /// "a b", "a,b", "a-b", "a -- b", or one node alone.
    void add_line(std::string line) {
        line.erase(std::min(line.find('#'), line.size()));
        std::replace_if(
            line.begin(), line.end(),
            [](char byte) { return std::string_view("\t,;\"").find(byte) != std::string_view::npos; }, ' ');
        std::vector<std::string_view> words = io::split(line, ' ');
        std::erase_if(words,
                      [](std::string_view word) { return word.empty() || word == "-" || word == "--"; });
        if (words.size() == 1) words = io::split(words.front(), '-');
        if (words.size() > 2)
            throw io::BadValue(io::quote(line) + " is not a link; give two ids, such as: a b");
        if (!words.empty()) add_link(words.front(), words.back());
    }

    /// The output of `status`, to try a real network's shape.
    void add_status(const io::Record& record) {
        const std::optional<io::Json> links = record.json("links");
        if (!links) throw io::BadValue("an object needs \"links\", as election-probe status prints it");
        for (const io::Json& member : record.json("members").value_or(io::Json()).items())
            index_of(member.bare());
        for (const io::Json& link : links->items()) {
            const std::vector<io::Json> ends = link.items();
            if (ends.size() != 2) throw io::BadValue(io::quote(link.text()) + " is not a list of two ids");
            add_link(ends[0].bare(), ends[1].bare());
        }
    }

    Topology finish() {
        if (topology_.ids.empty()) throw io::BadValue("the list of links is empty");
        topology_.simplify();
        return std::move(topology_);
    }

private:
    void add_link(std::string_view first, std::string_view second) {
        if (topology_.links.size() == max_simulated_links) too_many(max_simulated_links, "links");
        const std::size_t from = index_of(first);
        topology_.links.emplace_back(from, index_of(second));
    }

    std::size_t index_of(std::string_view id) {
        io::check_name("id", id, mesh::max_id_bytes);
        const auto [place, added] = indices_.emplace(id, indices_.size());
        if (indices_.size() > max_simulated_nodes) too_many(max_simulated_nodes, "nodes");
        if (added) topology_.ids.emplace_back(id);
        return place->second;
    }

    [[noreturn]] static void too_many(std::size_t limit, std::string_view what) {
        throw io::Failure(io::ExitCode::bad_input, fmt::format("the list has more than {} {}", limit, what));
    }

    Topology topology_;
    std::map<std::string, std::size_t> indices_;
};

Topology read_link_file(const std::string& path) {
    LinkList list;
    io::Loop loop;
    const auto on_record = [&](io::Record& record) {
        record.plain() ? list.add_line(*record.plain()) : list.add_status(record);
    };
    const io::Input input(loop, nullptr, {.files = {path}, .framing = io::Framing::commands},
                          {on_record, [&] { loop.stop(); }});
    loop.run();
    // Another network than the one meant would give a wrong answer, so nothing is simulated.
    if (input.saw_bad_records()) throw io::Failure(io::ExitCode::bad_input, "");
    return list.finish();
}

using Shapes = std::map<std::string_view, std::function<Topology(std::size_t)>>;

Shapes known_shapes(algo::Random& random) {
    return {{"line", Topology::line},
            {"ring", Topology::ring},
            {"star", Topology::star},
            {"grid", Topology::grid},
            {"complete", Topology::complete},
            {"random", [&random](std::size_t nodes) { return Topology::random(nodes, random); }}};
}

Topology named_shape(const Shapes& shapes, std::string_view name, std::string_view size) {
    const auto shape = shapes.find(name);
    if (shape == shapes.end() || size.empty()) {
        throw io::BadValue(
            "give line, ring, star, grid, complete or random with a size (ring:100), figure-eight, "
            "links (a-b,b-c) or a file of them");
    }
    const auto most =
        static_cast<std::int64_t>(name == "complete" ? max_complete_nodes : max_simulated_nodes);
    return shape->second(static_cast<std::size_t>(io::parse_integer(size, 1, most)));
}

// Without a comma, only a pair of plain words: "figure-8" and "my-links.txt" are slips, not networks.
bool is_inline_list(std::string_view text) {
    if (text.find(',') != std::string_view::npos) return true;
    return text.find('-') != std::string_view::npos && text.find_first_of("./:") == std::string_view::npos &&
           !text.starts_with("figure");
}

// "ring-5" and "ring,5" are meant as "ring:5".
bool is_misspelt_shape(const Shapes& shapes, std::string_view text) {
    const std::size_t mark = text.find_last_not_of("0123456789");
    return mark != std::string_view::npos && shapes.contains(text.substr(0, mark));
}

Topology inline_list(std::string_view text) {
    LinkList list;
    for (const std::string_view item : io::split(text, ',')) {
        // "a-b b-c" could be two links, or one between two ids with a hyphen.
        const std::string_view link = io::trim(item);
        const std::size_t gap = link.find_first_of(" \t;");
        const bool hyphens_on_both_sides =
            link.find('-') < gap && link.find('-', gap) != std::string_view::npos;
        if (hyphens_on_both_sides && link.find(" -- ") == std::string_view::npos) {
            throw io::BadValue(
                "put commas between links (a-b,b-c), or -- between ids with a hyphen (web-1 -- web-2)");
        }
        list.add_line(std::string(link));
    }
    return list.finish();
}

}  // namespace

Topology read_topology(const std::string& text, algo::Random& random) {
    if (text == "figure-eight") return Topology::figure_eight();
    const bool is_path = text.find_first_of("./") != std::string::npos && !is_inline_list(text);
    if (text == "-" || is_path || ::access(text.c_str(), F_OK) == 0) return read_link_file(text);
    try {
        const Shapes shapes = known_shapes(random);
        if (is_inline_list(text) && !is_misspelt_shape(shapes, text)) return inline_list(text);
        const std::size_t colon = text.find(':');
        return named_shape(shapes, text.substr(0, colon),
                           colon == std::string::npos ? "" : text.substr(colon + 1));
    } catch (const io::BadValue& bad) {
        io::throw_usage(fmt::format("--topology {}: {}", io::quote(text), bad.what()));
    }
}

}  // namespace warren::probe
