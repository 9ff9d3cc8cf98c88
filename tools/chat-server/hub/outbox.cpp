#include "hub/outbox.h"

namespace warren::chat {
namespace {

constexpr std::size_t chunk_bytes = std::size_t{64} << 10U;
constexpr std::size_t idle_slices = 4;

}  // namespace

Slice SharedText::append(std::string_view text) {
    auto chunk = chunk_.lock();
    if (!chunk || chunk->size() >= chunk_bytes) chunk_ = chunk = std::make_shared<std::string>();
    const std::size_t begin = chunk->size();
    chunk->append(text);
    return {std::move(chunk), begin, begin + text.size()};
}

void Outbox::take(std::string& batch) {
    batch.clear();
    while (first_ < slices_.size() && batch.size() < chunk_bytes) {
        const Slice slice = std::move(slices_[first_++]);
        batch.append(*slice.chunk, slice.begin, slice.end - slice.begin);
    }
    bytes_ -= batch.size();
    if (first_ * 2 < slices_.size()) return;
    slices_.erase(slices_.begin(), slices_.begin() + static_cast<std::ptrdiff_t>(first_));
    first_ = 0;
    if (slices_.empty() && slices_.capacity() > idle_slices) slices_.shrink_to_fit();
}

}  // namespace warren::chat
