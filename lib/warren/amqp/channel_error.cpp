#include "warren/amqp/channel_error.h"

#include <cstdlib>

namespace warren::amqp {
namespace {

bool mentions(const ChannelError& error, std::string_view words) {
    return error.text.find(words) != std::string::npos;
}

}  // namespace

bool ChannelError::is_missing_queue() const {
    return code == Code::not_found && text.starts_with("NOT_FOUND - no queue");
}

bool ChannelError::is_missing_exchange() const {
    return code == Code::not_found && mentions(*this, "no exchange");
}

bool ChannelError::is_node_down() const {
    // RabbitMQ 4.2 does not say so, but gives up on the queue after a minute.
    return mentions(*this, "home node") || mentions(*this, "due to timeout");
}

bool ChannelError::is_mismatch(std::string_view argument) const {
    return code == Code::precondition_failed && mentions(*this, "inequivalent") && mentions(*this, argument);
}

bool ChannelError::is_stream_instead() const {
    return is_mismatch() && text.find("'stream'", text.rfind(" but current is ")) != std::string::npos;
}

bool ChannelError::is_queue_limit() const {
    return code == Code::precondition_failed &&
           text.starts_with("PRECONDITION_FAILED - cannot declare queue") &&
           (mentions(*this, "queue limit") || text.ends_with("..."));
}

bool ChannelError::may_lack_replica() const {
    return code == Code::precondition_failed &&
           (mentions(*this, "replica on the local") || text.ends_with("..."));
}

bool ChannelError::has_exclusive_consumer() const {
    return mentions(*this, "exclusive use");
}

std::optional<std::size_t> ChannelError::size_limit() const {
    // "message size 2000 is larger than configured max size 1000"
    constexpr std::string_view before_limit = "max size ";
    const auto at = text.find(before_limit);
    if (at == std::string::npos) return std::nullopt;
    return std::strtoull(text.c_str() + at + before_limit.size(), nullptr, 10);
}

}  // namespace warren::amqp
