#include "warren/mesh/events.h"

namespace warren::mesh {

io::Json leader_id(const algo::View& view) {
    const algo::Member* leader = view.leader();
    return leader == nullptr ? io::Json() : io::Json(leader->id);
}

io::Object link_event(const Neighbour& neighbour, LinkState state, std::string_view why) {
    io::Object event = io::event("link");
    event.add("peer", neighbour.id).add("state", state == LinkState::up ? "up" : "down");
    return why.empty() ? event : event.add("reason", why);
}

io::Object leader_event(const algo::View& view) {
    return io::event("leader").add("id", leader_id(view)).add("term", view.term).add("members", view.ids());
}

io::Object status_event(const algo::View& view) {
    std::vector<std::vector<std::string>> links;
    for (const auto& [first, second] : view.links()) links.push_back({first, second});
    return io::event("status")
        .add("leader", leader_id(view))
        .add("term", view.term)
        .add("members", view.ids())
        .add("links", links);
}

io::Object elected_event(const algo::View& view, io::Duration took) {
    const auto microseconds = std::chrono::duration_cast<std::chrono::microseconds>(took).count();
    return io::event("elected")
        .add("leader", leader_id(view))
        .add("term", view.term)
        .add("members", view.ids())
        .add("ms", static_cast<double>(microseconds) / 1e3)
        .add("messages", view.messages);
}

}  // namespace warren::mesh
