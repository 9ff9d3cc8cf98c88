// Frames on a byte stream: a length of four bytes, most significant first, then that many bytes.
// The two greatest lengths stand alone, for ping and pong.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace warren::mesh {

inline constexpr std::uint32_t ping_length = 0xffffffff;
inline constexpr std::uint32_t pong_length = 0xfffffffe;

std::string frame_header(std::uint32_t length);

class FrameReader {
public:
    enum class Kind { frame, ping, pong };
    struct Item {
        Kind kind;
        std::string_view bytes;  ///< Valid until the next call on the reader.
    };

    explicit FrameReader(std::size_t limit) : limit_(limit) {}

    void set_limit(std::size_t limit) { limit_ = limit; }
    void append(std::string_view bytes) { buffer_.append(bytes); }
    /// Throws BadValue as soon as a header is past the limit.
    std::optional<Item> next();

private:
    std::optional<Item> wait_for_more();

    std::size_t limit_;
    std::string buffer_;
    std::size_t used_ = 0;
};

}  // namespace warren::mesh
