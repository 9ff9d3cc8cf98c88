#include "router/archive_reader.h"

#include <fmt/core.h>

namespace warren::courier {

using namespace std::chrono_literals;

ArchiveReader::ArchiveReader(Runtime& runtime, RegionLog& log, io::Duration remember)
    : runtime_(runtime),
      log_(log),
      remember_(remember),
      stream_(
          runtime, log.region().archive(), archive_bytes,
          {.on_retry = [this] { open(); },
           .on_message = [this](region::Offset offset, const std::string& body) { receive(offset, body); },
           .on_unusable = [this](const std::string& why) { fail(why); },
           .on_forbidden = [this](const std::string& why) { fail(why); }}),
      reopen_(runtime.loop) {
    open();
}

void ArchiveReader::reopen() {
    waiting_since_.reset();
    has_asked_ = false;
    open();
}

void ArchiveReader::open() {
    // A message may have a megabyte.
    constexpr std::uint16_t archive_prefetch = 8;
    reopen_.cancel();
    stream_.open();
    stream_.read_from(last_offset_ ? amqp::Field(static_cast<std::int64_t>(*last_offset_ + 1))
                                   : amqp::Field(std::string("first")),
                      archive_prefetch);
}

ArchiveReader::Memory ArchiveReader::check() {
    constexpr io::Duration ask_after = 2s;
    constexpr io::Duration give_up_after = 90s;
    // All that has left the window came before its oldest order, in the archive too.
    const bool is_current = index_->has(log_.state().now().recent.front());
    if (is_current) {
        waiting_since_.reset();
        has_asked_ = false;
    } else if (failure_.empty()) {
        if (!waiting_since_ || runtime_.connection.is_blocked()) waiting_since_ = io::Clock::now();
        const io::Duration waited = io::Clock::now() - *waiting_since_;
        if (waited >= ask_after && !std::exchange(has_asked_, true)) {
            log_.archive_again();
            open();
        }
        if (waited < give_up_after) return Memory::loading;
        fail("nothing comes from " + io::quote(log_.region().archive()));
    }
    if (is_current && index_->whole_since() < horizon()) {
        has_warned_ = false;
        return Memory::whole;
    }
    if (!std::exchange(has_warned_, true)) {
        io::warn(fmt::format(
            "region {} may have forgotten orders {}; one that is sent again may be delivered again",
            io::quote(log_.region().name),
            is_current ? "that ended before " + io::format_time(index_->whole_since())
                       : "before its latest 10,000: " + failure_));
    }
    return Memory::doubtful;
}

std::optional<region::Finished> ArchiveReader::find(std::uint64_t id_digest,
                                                    std::uint64_t exchange_digest) const {
    return index_->find(id_digest, exchange_digest, horizon());
}

void ArchiveReader::receive(region::Offset offset, const std::string& body) {
    stream_.end_trouble();
    failure_.clear();
    waiting_since_.reset();
    last_offset_ = offset;
    index_->add(decode_ended(body));
    log_.poke();
    // The stream drops its oldest messages, and a new index is how ours does the same.
    if (indexed_bytes_ += body.size(); indexed_bytes_ < 2 * archive_bytes) return;
    index_.emplace();
    indexed_bytes_ = 0;
    last_offset_.reset();
    open();
}

void ArchiveReader::fail(const std::string& why) {
    failure_ = why;
    reopen_.start(10s, [this] {
        log_.archive_again();
        open();
    });
}

ArchiveIndex::Seconds ArchiveReader::horizon() const {
    return std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()) -
           std::chrono::ceil<std::chrono::seconds>(remember_);
}

}  // namespace warren::courier
