#include "courier/work.h"

namespace warren::courier {

io::Object Work::line() const {
    return io::event("work")
        .add("id", id)
        .add("from", from)
        .add("to", to)
        .add("parcel", parcel)
        .add("attempt", attempt);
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
    if (!concerned.empty()) line.add("order", concerned);
    return line;
}

}  // namespace warren::courier
