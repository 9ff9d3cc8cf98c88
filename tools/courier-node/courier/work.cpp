#include "courier/work.h"

#include "warren/algo/region/identity.h"

namespace warren::courier {

io::Object Work::line() const {
    return order_event("work", id)
        .add("from", from)
        .add("to", to)
        .add("parcel", parcel)
        .add("attempt", attempt)
        .add("customer", customer);
}

io::Object order_event(std::string_view name, const std::string& id) {
    return io::event(name).add("id", algo::region::plain_id(id));
}

std::optional<std::string> meant_order(const std::optional<std::string>& order,
                                       std::initializer_list<std::string> candidates) {
    for (const std::string& id : candidates) {
        if (!id.empty() && order == algo::region::plain_id(id)) return id;
    }
    return order;
}

Op Op::parse(io::Record& record) {
    const std::string name = record.op({"free", "busy", "quit"});
    if (name == "free") {
        record.name_words({"order"});
        record.allow_only({"op", "id", "order"});
        return {Kind::free, record.id(), record.text("order")};
    }
    record.name_words({});
    record.allow_only({"op", "id"});
    return {name == "busy" ? Kind::busy : Kind::quit, record.id()};
}

io::Object Op::reply(std::string_view name, const std::string& concerned) const {
    io::Object line = io::event(name).add_if("id", id);
    if (!concerned.empty()) line.add("order", algo::region::plain_id(concerned));
    return line;
}

}  // namespace warren::courier
