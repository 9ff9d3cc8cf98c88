// AMQP 0-9-1 frames to and from our types, through rabbitmq-c's encoders. Private to this folder.
#pragma once

#if __has_include(<rabbitmq-c/amqp.h>)
#include <rabbitmq-c/amqp.h>
#include <rabbitmq-c/framing.h>
#else
#include <amqp.h>
#include <amqp_framing.h>
#endif

#include <memory>
#include <stdexcept>
#include <vector>

#include "warren/amqp/message.h"

namespace warren::amqp {

inline constexpr std::uint32_t largest_frame = 131072;
inline constexpr std::size_t frame_overhead = 8;

enum class ChannelNumber : std::uint16_t { connection = 0 };

/// The peer does not speak AMQP 0-9-1.
class ProtocolError : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;
};

inline amqp_bytes_t bytes_of(std::string_view text) {
    return {text.size(), const_cast<char*>(text.data())};
}

inline std::string text_of(amqp_bytes_t bytes) {
    return bytes.len == 0 ? std::string() : std::string(static_cast<const char*>(bytes.bytes), bytes.len);
}

/// Points into `table`, which must outlive it.
class TableView {
public:
    explicit TableView(const Table& table);
    void add_table(std::string_view key, amqp_table_t table);
    amqp_table_t get() { return {static_cast<int>(entries_.size()), entries_.data()}; }

private:
    std::vector<amqp_table_entry_t> entries_;
};

Table table_of(const amqp_table_t& table);

struct Frame {
    /// The frame at the start of `bytes`, if it is all there.
    static std::optional<Frame> first_of(std::string_view bytes);

    std::uint8_t type;
    ChannelNumber channel;
    std::string_view payload;
};

struct Method {
    template <typename Fields>
    [[nodiscard]] const Fields& as() const {
        return *static_cast<const Fields*>(fields);
    }

    amqp_method_number_t id;
    const void* fields;
};

struct ContentHeader {
    std::uint64_t body_size;
    Properties properties;
};

class Codec {
public:
    Codec();
    Codec(const Codec&) = delete;
    ~Codec();

    /// Valid until the next decoding, and while `payload` is.
    Method decode_method(std::string_view payload);
    ContentHeader decode_header(std::string_view payload);

    // Each gives a whole frame, valid until the next encoding.
    std::string_view encode_method(ChannelNumber channel, amqp_method_number_t id, void* fields);
    std::string_view encode_header(ChannelNumber channel, const Properties& properties,
                                   std::size_t body_size);
    std::string_view encode_body(ChannelNumber channel, std::string_view part);
    std::string_view encode_heartbeat();

private:
    char* payload();
    amqp_bytes_t room_after(std::size_t used);
    std::string_view finish_frame(std::uint8_t type, ChannelNumber channel, std::size_t payload_size);

    amqp_pool_t pool_{};
    std::unique_ptr<char[]> frame_;
};

}  // namespace warren::amqp
