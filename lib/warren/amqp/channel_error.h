// Why the broker closed a channel. One code stands for several causes, which only its text tells
// apart. Those texts differ between versions, so they are read here and nowhere else.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace warren::amqp {

struct ChannelError {
    enum class Code : std::uint16_t {
        access_refused = 403,
        not_found = 404,
        resource_locked = 405,
        precondition_failed = 406,
    };

    /// A queue whose node is down is "not found" too, but its messages are still there.
    [[nodiscard]] bool is_missing_queue() const;
    [[nodiscard]] bool is_missing_exchange() const;
    [[nodiscard]] bool is_node_down() const;
    /// The queue exists with settings other than those declared; with this argument, if one is named.
    [[nodiscard]] bool is_mismatch(std::string_view argument = {}) const;
    [[nodiscard]] bool is_stream_instead() const;
    /// The virtual host, or the node, may have no more queues.
    [[nodiscard]] bool is_queue_limit() const;
    /// A stream cannot be read through this node. Also if a long name has cut the cause from the text.
    [[nodiscard]] bool may_lack_replica() const;
    [[nodiscard]] bool has_exclusive_consumer() const;
    /// The broker's max_message_size, if a message has passed it.
    [[nodiscard]] std::optional<std::size_t> size_limit() const;

    Code code;
    /// For people.
    std::string text;
};

}  // namespace warren::amqp
