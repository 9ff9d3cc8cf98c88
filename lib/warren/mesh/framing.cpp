#include "warren/mesh/framing.h"

#include <fmt/core.h>

#include "warren/io/base/failure.h"

namespace warren::mesh {

std::string frame_header(std::uint32_t length) {
    return {static_cast<char>(length >> 24U), static_cast<char>(length >> 16U),
            static_cast<char>(length >> 8U), static_cast<char>(length)};
}

std::optional<FrameReader::Item> FrameReader::next() {
    constexpr std::size_t header_size = 4;
    const std::string_view rest = std::string_view(buffer_).substr(used_);
    if (rest.size() < header_size) return wait_for_more();
    std::uint32_t length = 0;
    for (const char byte : rest.substr(0, header_size))
        length = length << 8U | static_cast<unsigned char>(byte);
    if (length == ping_length || length == pong_length) {
        used_ += header_size;
        return Item{length == ping_length ? Kind::ping : Kind::pong, {}};
    }
    if (length > limit_) {
        throw io::BadValue(fmt::format("a frame of {} bytes is past the limit of {}", length, limit_));
    }
    if (rest.size() - header_size < length) return wait_for_more();
    used_ += header_size + length;
    return Item{Kind::frame, rest.substr(header_size, length)};
}

std::optional<FrameReader::Item> FrameReader::wait_for_more() {
    buffer_.erase(0, used_);
    used_ = 0;
    if (buffer_.empty()) buffer_.shrink_to_fit();  // An idle connection holds no buffer.
    return std::nullopt;
}

}  // namespace warren::mesh
