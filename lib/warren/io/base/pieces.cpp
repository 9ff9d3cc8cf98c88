#include "warren/io/base/pieces.h"

#include <memory>
#include <utility>

#include "warren/algo/fnv.h"
#include "warren/io/base/bytes.h"

namespace warren::io {

Pieces pieces_of(std::string bytes) {
    return [whole = std::make_shared<const std::string>(std::move(bytes)),
            at = std::size_t{0}](std::string& text) mutable {
        text.append(*whole, at, piece_bytes);
        return (at += piece_bytes) < whole->size();
    };
}

Pieces in_base64(std::string before, Pieces bytes, std::string after) {
    return [before = std::move(before), bytes = std::move(bytes), after = std::move(after),
            rest = std::string()](std::string& text) mutable {
        const bool has_more = bytes(rest);
        const std::size_t ready = has_more ? rest.size() / 3 * 3 : rest.size();
        text += std::exchange(before, {});
        text += to_base64(std::string_view(rest).substr(0, ready));
        rest.erase(0, ready);
        if (!has_more) text += after;
        return has_more;
    };
}

void Abridged::append(std::string_view piece) {
    size_ += piece.size();
    const std::string_view fitting = piece.substr(0, longest_start - start_.size());
    start_ += fitting;
    hash_ = algo::fnv1a_after(hash_, piece.substr(fitting.size()));
}

void Abridged::clear() {
    start_.clear();
    hash_ = size_ = 0;
}

std::string Abridged::text() const {
    return size_ <= longest_start ? start_ : start_ + std::to_string(size_) + ' ' + std::to_string(hash_);
}

}  // namespace warren::io
