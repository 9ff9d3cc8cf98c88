#include "common/messages.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "warren/algo/region/identity.h"
#include "warren/amqp/message.h"
#include "warren/io/base/decoder.h"
#include "warren/io/base/text.h"

namespace warren::courier {
namespace {

constexpr std::array<std::string_view, 6> answer_names = {"assigned", "reassigned", "delivered",
                                                          "failed",   "cancelled",  "rejected"};

using Spellings = io::Record::Keys;

io::Record parse_body(std::string_view body) {
    if (body.size() > max_message_bytes) {
        throw io::BadValue("the message is larger than " + io::format_size(max_message_bytes));
    }
    io::Decoder decoder;
    std::string text = decoder.feed(body);
    return io::Record::from_json(text += decoder.finish());
}

/// The value under any of a key's spellings; empty if there is none.
std::string agreed_text(const io::Record& record, const Spellings& keys) {
    std::string value;
    std::string_view source;
    for (const std::string_view key : keys) {
        const std::string text = record.text(key).value_or("");
        if (text.empty()) continue;
        if (!value.empty() && text != value)
            throw io::BadValue(fmt::format("\"{}\" and \"{}\" differ", source, key));
        value = text;
        source = key;
    }
    return value;
}

/// A message about a missing key uses the first spelling.
std::string required_name(const io::Record& record, const Spellings& keys, std::size_t max_bytes) {
    std::string value = agreed_text(record, keys);
    if (io::trim(value).empty()) throw io::BadValue(fmt::format("\"{}\" is missing or empty", keys.front()));
    io::check_name(fmt::format("value of \"{}\"", keys.front()), value, max_bytes);
    return value;
}

std::string optional_name(const io::Record& record, const Spellings& keys, std::size_t max_bytes) {
    return agreed_text(record, keys).empty() ? std::string() : required_name(record, keys, max_bytes);
}

Customer customer_of(const io::Record& record) {
    return {required_name(record, {"nomeExchange"}, amqp::max_name_bytes),
            record.json("until") == io::Json("delivered"),
            optional_name(record, {"answerRoutingKey"}, amqp::max_name_bytes)};
}

void add_text(io::Object& object, std::string_view key, const std::string& value) {
    if (!value.empty()) object.add(key, value);
}

/// 0 if the text is no number.
template <typename Number>
Number number_in(std::string_view text, int base) {
    Number number = 0;
    std::from_chars(text.data(), text.data() + text.size(), number, base);
    return number;
}

}  // namespace

Request Request::from_input(const io::Record& record) {
    record.allow_only({"id", "from", "to", "region", "IDRequest", "moradaRecolha", "moradaDestino", "regiao",
                       "regioao", "nomeExchange"});
    // In steps: GCC 12 frees a nested aggregate twice if a later initialiser throws.
    Request request;
    request.order.id = optional_name(record, {"id", "IDRequest"}, max_id_bytes);
    request.order.from = required_name(record, {"from", "moradaRecolha"}, max_address_bytes);
    request.order.to = required_name(record, {"to", "moradaDestino"}, max_address_bytes);
    request.order.customer.exchange = optional_name(record, {"nomeExchange"}, amqp::max_name_bytes);
    request.region = Region::parse(required_name(record, {"region", "regiao", "regioao"}, max_address_bytes));
    return request;
}

Request Request::from_wire(std::string_view body) {
    const io::Record record = parse_body(body);
    Request request;
    request.order.id = required_name(record, {"IDRequest"}, max_id_bytes);
    request.order.from = required_name(record, {"moradaRecolha"}, max_address_bytes);
    request.order.to = required_name(record, {"moradaDestino"}, max_address_bytes);
    request.order.customer = customer_of(record);
    request.region = Region::parse(required_name(record, {"regiao", "regioao"}, max_address_bytes));
    return request;
}

std::string Request::to_wire() const {
    io::Object object;
    object.add("IDRequest", order.id).add("moradaRecolha", order.from).add("moradaDestino", order.to);
    object.add("regiao", region.name)
        .add("regioao", region.name)
        .add("nomeExchange", order.customer.exchange);
    add_text(object, "answerRoutingKey", order.customer.routing_key);
    if (order.customer.wants_delivery) object.add("until", "delivered");
    return object.text();
}

std::optional<Sender> Sender::of(std::string_view body) {
    try {
        const io::Record record = parse_body(body);
        return Sender{customer_of(record), record.json("IDRequest").value_or("").bare()};
    } catch (const io::BadValue&) {
        return std::nullopt;
    }
}

Answer Answer::from_wire(std::string_view body) {
    const io::Record record = parse_body(body);
    const auto text = [&](std::string_view key) { return record.text(key).value_or(""); };
    const std::string event = record.text("event").value_or("assigned");
    const auto* name = std::find(answer_names.begin(), answer_names.end(), event);
    if (name == answer_names.end()) throw io::BadValue("unknown event " + io::quote(event));
    Answer answer{static_cast<Kind>(name - answer_names.begin()),
                  record.required_text("IDRequest"),
                  text("region"),
                  text("courier"),
                  text("IDEncomenda"),
                  text("chave"),
                  text("reason"),
                  text("warning")};
    const auto lenient = [&](std::string_view key) { return record.json(key).value_or("").bare(); };
    const auto digests = number_in<std::uint64_t>(lenient("addressDigests"), 16);
    answer.addresses = {static_cast<std::uint32_t>(digests >> 32U), static_cast<std::uint32_t>(digests)};
    answer.attempt = number_in<std::uint32_t>(lenient("attempt"), 10);
    answer.late = lenient("late") == "true";
    // An order has an id too, and must not pass for its own assignment.
    if (answer.is_assignment() && answer.parcel.empty())
        throw io::BadValue("\"IDEncomenda\" is missing or empty");
    return answer;
}

std::string Answer::to_wire() const {
    io::Object object;
    object.add("IDRequest", id);
    add_text(object, "IDEncomenda", parcel);
    add_text(object, "chave", key);
    object.add("event", answer_names.at(static_cast<std::size_t>(kind)));
    add_text(object, "courier", courier);
    add_text(object, "region", region);
    add_text(object, "reason", reason);
    add_text(object, "warning", warning);
    if (addresses.known())
        object.add("addressDigests", fmt::format("{:08x}{:08x}", addresses.from, addresses.to));
    if (attempt > 0) object.add("attempt", attempt);
    if (late) object.add("late", true);
    return object.text();
}

io::Object Answer::line() const {
    io::Object object = io::event(answer_names.at(static_cast<std::size_t>(kind)));
    object.add("id", id);
    add_text(object, "courier", courier);
    add_text(object, "parcel", parcel);
    add_text(object, "key", key);
    add_text(object, "region", region);
    add_text(object, "reason", reason);
    add_text(object, "warning", warning);
    return object;
}

std::string parcel_text(ParcelId parcel_id) {
    return fmt::format("{:016x}", static_cast<std::uint64_t>(parcel_id));
}

std::string other_addresses(const Order& order, Addresses known, const Order* earlier) {
    const Addresses given = algo::region::addresses_of(order);
    std::string reason = "this client has used the id for another order";
    const auto name = [&](std::string_view key, const std::string Order::*address) {
        reason += fmt::format("; \"{}\" is {} now, and was {}", key, io::quote(order.*address),
                              earlier ? io::quote(earlier->*address) : "another address");
    };
    if (known.from != given.from) name("from", &Order::from);
    if (known.to != given.to) name("to", &Order::to);
    return reason;
}

}  // namespace warren::courier
