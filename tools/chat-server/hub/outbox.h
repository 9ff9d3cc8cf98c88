// What waits to be sent to one client. A room's text is stored once and its readers hold slices of
// it, so a delivery costs an addition, and a thousand slow readers cost no more memory than one.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

namespace warren::chat {

struct Slice {
    std::shared_ptr<std::string> chunk;
    std::size_t begin = 0;
    std::size_t end = 0;
};

/// Appends to a chunk for as long as a reader holds a slice of it; it holds no memory itself.
class SharedText {
public:
    Slice append(std::string_view text);

private:
    std::weak_ptr<std::string> chunk_;
};

class Outbox {
public:
    void add(const Slice& slice) {
        bytes_ += slice.end - slice.begin;
        if (!slices_.empty() && slices_.back().chunk == slice.chunk && slices_.back().end == slice.begin) {
            slices_.back().end = slice.end;
        } else {
            slices_.push_back(slice);
        }
    }
    void add(std::string_view text) { add(own_text_.append(text)); }

    /// Removes about a chunk's worth from the front, never a part of one addition.
    void take(std::string& batch);
    [[nodiscard]] std::size_t bytes() const { return bytes_; }

private:
    std::vector<Slice> slices_;
    std::size_t first_ = 0;
    std::size_t bytes_ = 0;
    SharedText own_text_;
};

}  // namespace warren::chat
