#include "warren/io/base/spool.h"

#include <fcntl.h>
#include <unistd.h>

namespace warren::io {
namespace {

// A smaller item would free no more than it costs to know where it is.
constexpr std::size_t smallest_stored = 128;

// A file system frees only whole blocks.
off_t in_whole_blocks(std::size_t bytes) {
    constexpr std::size_t block = 4096;
    return static_cast<off_t>((bytes + block - 1) / block * block);
}

}  // namespace

Spool::Item Spool::put(std::string bytes) {
    const std::size_t size = bytes.size();
    const bool fits = size < smallest_stored || in_memory_ + size <= most_in_memory_ ||
                      (in_memory_ < smallest_stored && most_in_memory_ > 0);
    const off_t offset = fits ? -1 : store(bytes);
    Item item;
    item.spool_ = {this, {size, offset}};
    if (offset < 0) item.bytes_ = std::move(bytes);
    (offset < 0 ? in_memory_ : on_disk_) += size;
    return item;
}

off_t Spool::store(std::string_view bytes) try {
    if (!file_) file_ = open_nameless(content_);
    lseek(file_.get(), end_, SEEK_SET);
    write_all(file_.get(), bytes, content_ + " to TMPDIR");
    return std::exchange(end_, end_ + in_whole_blocks(bytes.size()));
} catch (const Failure& failure) {
    failure_ = failure;
    if (on_disk_ == 0) file_.reset();
    return -1;
}

void Spool::Release::operator()(Spool* spool) const {
    (offset < 0 ? spool->in_memory_ : spool->on_disk_) -= size;
    if (offset < 0) return;
    if (spool->on_disk_ == 0 && ftruncate(spool->file_.get(), 0) == 0) {
        spool->end_ = 0;
    } else {
        fallocate(spool->file_.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset,
                  in_whole_blocks(size));
    }
}

std::string Spool::Item::read() const {
    if (!is_on_disk()) return bytes_;
    std::string bytes(size(), '\0');
    if (pread(spool_->file_.get(), bytes.data(), size(), spool_.get_deleter().offset) != std::ssize(bytes))
        throw_errno(ExitCode::write_failed, "cannot read " + spool_->content_ + " back from TMPDIR");
    return bytes;
}

}  // namespace warren::io
