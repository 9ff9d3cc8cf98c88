// Text that may be too long to hold at once, such as a large result with each byte escaped.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

namespace warren::io {

/// Each call appends the next piece, and returns whether more follow. A copy goes on by itself.
using Pieces = std::function<bool(std::string& text)>;

/// About this much is made at a time. A multiple of 3 and of 4, so that base64 can be cut there.
inline constexpr std::size_t piece_bytes = std::size_t{48} << 10U;

Pieces pieces_of(std::string bytes);
/// `before`, the bytes in base64, and `after`.
Pieces in_base64(std::string before, Pieces bytes, std::string after);

/// Stands for a text of any length: its start, and a hash of what does not fit there.
class Abridged {
public:
    static constexpr std::size_t longest_start = std::size_t{1} << 20U;

    void append(std::string_view piece);
    void clear();

    /// The text itself, unless it is longer than `longest_start`.
    [[nodiscard]] std::string text() const;
    [[nodiscard]] std::size_t size() const { return size_; }

private:
    std::string start_;
    std::uint64_t hash_ = 0;
    std::size_t size_ = 0;
};

}  // namespace warren::io
