#include "warren/amqp/codec.h"

#include <fmt/core.h>

#include <array>

#include "warren/io/base/failure.h"

namespace warren::amqp {
namespace {

constexpr std::size_t frame_head = 7;
constexpr std::size_t method_head = 4;
constexpr std::size_t content_head = 12;
constexpr std::size_t pool_page = 4096;

struct TextProperty {
    amqp_flags_t flag;
    amqp_bytes_t amqp_basic_properties_t::*theirs;
    std::string Properties::*ours;
};
constexpr std::array<TextProperty, 6> text_properties{{
    {AMQP_BASIC_CONTENT_TYPE_FLAG, &amqp_basic_properties_t::content_type, &Properties::content_type},
    {AMQP_BASIC_CORRELATION_ID_FLAG, &amqp_basic_properties_t::correlation_id, &Properties::correlation_id},
    {AMQP_BASIC_REPLY_TO_FLAG, &amqp_basic_properties_t::reply_to, &Properties::reply_to},
    {AMQP_BASIC_MESSAGE_ID_FLAG, &amqp_basic_properties_t::message_id, &Properties::message_id},
    {AMQP_BASIC_TYPE_FLAG, &amqp_basic_properties_t::type, &Properties::type},
    {AMQP_BASIC_EXPIRATION_FLAG, &amqp_basic_properties_t::expiration, &Properties::expiration},
}};

std::uint64_t read_number(std::string_view bytes) {
    std::uint64_t number = 0;
    for (const char byte : bytes) number = number << 8U | static_cast<unsigned char>(byte);
    return number;
}

void write_number(char* at, std::size_t width, std::uint64_t number) {
    for (; width > 0; number >>= 8U) at[--width] = static_cast<char>(number);
}

std::optional<Field> field_of(const amqp_field_value_t& field) {
    switch (field.kind) {
    case AMQP_FIELD_KIND_BOOLEAN:
        return field.value.boolean != 0;
    case AMQP_FIELD_KIND_I8:
        return std::int64_t{field.value.i8};
    case AMQP_FIELD_KIND_U8:
        return std::int64_t{field.value.u8};
    case AMQP_FIELD_KIND_I16:
        return std::int64_t{field.value.i16};
    case AMQP_FIELD_KIND_U16:
        return std::int64_t{field.value.u16};
    case AMQP_FIELD_KIND_I32:
        return std::int64_t{field.value.i32};
    case AMQP_FIELD_KIND_U32:
        return std::int64_t{field.value.u32};
    case AMQP_FIELD_KIND_I64:
    case AMQP_FIELD_KIND_U64:
    case AMQP_FIELD_KIND_TIMESTAMP:
        return field.value.i64;
    case AMQP_FIELD_KIND_UTF8:
    case AMQP_FIELD_KIND_BYTES:
        return text_of(field.value.bytes);
    default:
        return std::nullopt;
    }
}

std::size_t encoded_size(int result) {
    if (result < 0)
        throw io::Failure(io::ExitCode::bad_input, "a name or a header is too long for the broker");
    return static_cast<std::size_t>(result);
}

}  // namespace

TableView::TableView(const Table& table) {
    for (const auto& [key, field] : table) {
        amqp_field_value_t& value = entries_.emplace_back(amqp_table_entry_t{.key = bytes_of(key)}).value;
        if (const auto* flag = std::get_if<bool>(&field)) {
            value = {AMQP_FIELD_KIND_BOOLEAN, {.boolean = *flag ? 1 : 0}};
        } else if (const auto* number = std::get_if<std::int64_t>(&field)) {
            value = {AMQP_FIELD_KIND_I64, {.i64 = *number}};
        } else {
            value = {AMQP_FIELD_KIND_UTF8, {.bytes = bytes_of(std::get<std::string>(field))}};
        }
    }
}

void TableView::add_table(std::string_view key, amqp_table_t table) {
    entries_.push_back({bytes_of(key), {AMQP_FIELD_KIND_TABLE, {.table = table}}});
}

Table table_of(const amqp_table_t& table) {
    Table fields;
    for (int index = 0; index < table.num_entries; ++index) {
        const amqp_table_entry_t& entry = table.entries[index];
        if (auto field = field_of(entry.value)) fields.emplace(text_of(entry.key), std::move(*field));
    }
    return fields;
}

std::optional<Frame> Frame::first_of(std::string_view bytes) {
    if (bytes.size() < frame_head) return std::nullopt;
    const auto type = static_cast<std::uint8_t>(bytes.front());
    const std::size_t size = read_number(bytes.substr(3, 4));
    const bool known = (type >= AMQP_FRAME_METHOD && type <= AMQP_FRAME_BODY) || type == AMQP_FRAME_HEARTBEAT;
    if (!known || size > largest_frame) {
        throw ProtocolError("it does not speak AMQP 0-9-1 (a wrong port, or one for amqps://?)");
    }
    if (bytes.size() < size + frame_overhead) return std::nullopt;
    if (static_cast<std::uint8_t>(bytes[frame_head + size]) != AMQP_FRAME_END)
        throw ProtocolError("a damaged frame");
    return Frame{type, static_cast<ChannelNumber>(read_number(bytes.substr(1, 2))),
                 bytes.substr(frame_head, size)};
}

Codec::Codec() : frame_(new char[largest_frame]) {
    init_amqp_pool(&pool_, pool_page);
}

Codec::~Codec() {
    empty_amqp_pool(&pool_);
}

Method Codec::decode_method(std::string_view payload) {
    recycle_amqp_pool(&pool_);
    const auto id = static_cast<amqp_method_number_t>(read_number(payload.substr(0, method_head)));
    void* fields = nullptr;
    if (payload.size() < method_head ||
        amqp_decode_method(id, &pool_, bytes_of(payload.substr(method_head)), &fields) < 0) {
        throw ProtocolError(fmt::format("method {:#x} cannot be read", id));
    }
    return {id, fields};
}

ContentHeader Codec::decode_header(std::string_view payload) {
    recycle_amqp_pool(&pool_);
    if (payload.size() < content_head) throw ProtocolError("a message's header is cut short");
    ContentHeader header{.body_size = read_number(payload.substr(4, 8))};
    void* fields = nullptr;
    // Any publisher can set properties, so those that cannot be read must not cost the connection.
    if (amqp_decode_properties(AMQP_BASIC_CLASS, &pool_, bytes_of(payload.substr(content_head)), &fields) <
        0) {
        return header;
    }
    const auto& theirs = *static_cast<const amqp_basic_properties_t*>(fields);
    for (const TextProperty& each : text_properties) {
        if ((theirs._flags & each.flag) != 0) header.properties.*each.ours = text_of(theirs.*each.theirs);
    }
    if ((theirs._flags & AMQP_BASIC_HEADERS_FLAG) != 0) header.properties.headers = table_of(theirs.headers);
    if ((theirs._flags & AMQP_BASIC_DELIVERY_MODE_FLAG) != 0 &&
        theirs.delivery_mode == AMQP_DELIVERY_PERSISTENT) {
        header.properties.persistence = Persistence::persistent;
    }
    return header;
}

std::string_view Codec::encode_method(ChannelNumber channel, amqp_method_number_t id, void* fields) {
    write_number(payload(), method_head, id);
    const std::size_t size = encoded_size(amqp_encode_method(id, fields, room_after(method_head)));
    return finish_frame(AMQP_FRAME_METHOD, channel, method_head + size);
}

std::string_view Codec::encode_header(ChannelNumber channel, const Properties& properties,
                                      std::size_t body_size) {
    amqp_basic_properties_t theirs{};
    for (const TextProperty& each : text_properties) {
        if ((properties.*each.ours).empty()) continue;
        theirs._flags |= each.flag;
        theirs.*each.theirs = bytes_of(properties.*each.ours);
    }
    TableView headers(properties.headers);
    theirs.headers = headers.get();
    if (!properties.headers.empty()) theirs._flags |= AMQP_BASIC_HEADERS_FLAG;
    theirs.delivery_mode = AMQP_DELIVERY_PERSISTENT;
    if (properties.persistence == Persistence::persistent) theirs._flags |= AMQP_BASIC_DELIVERY_MODE_FLAG;

    write_number(payload(), 4, std::uint64_t{AMQP_BASIC_CLASS} << 16U);
    write_number(payload() + 4, 8, body_size);
    const std::size_t size =
        encoded_size(amqp_encode_properties(AMQP_BASIC_CLASS, &theirs, room_after(content_head)));
    return finish_frame(AMQP_FRAME_HEADER, channel, content_head + size);
}

std::string_view Codec::encode_body(ChannelNumber channel, std::string_view part) {
    return finish_frame(AMQP_FRAME_BODY, channel, part.copy(payload(), largest_frame - frame_overhead));
}

std::string_view Codec::encode_heartbeat() {
    return finish_frame(AMQP_FRAME_HEARTBEAT, ChannelNumber::connection, 0);
}

char* Codec::payload() {
    return frame_.get() + frame_head;
}

amqp_bytes_t Codec::room_after(std::size_t used) {
    return {largest_frame - frame_overhead - used, payload() + used};
}

std::string_view Codec::finish_frame(std::uint8_t type, ChannelNumber channel, std::size_t payload_size) {
    write_number(frame_.get(), 1, type);
    write_number(frame_.get() + 1, 2, static_cast<std::uint16_t>(channel));
    write_number(frame_.get() + 3, 4, payload_size);
    write_number(payload() + payload_size, 1, AMQP_FRAME_END);
    return {frame_.get(), payload_size + frame_overhead};
}

}  // namespace warren::amqp
