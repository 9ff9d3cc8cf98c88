#include "region/archive_writer.h"

#include "region/log_codec.h"

namespace warren::courier {

using namespace std::chrono_literals;

ArchiveWriter::ArchiveWriter(Runtime& runtime, const Region& region, algo::region::Incarnation incarnation)
    : stream_(runtime, region.archive(), archive_bytes,
              {.on_retry = [this] { not_before_ = {}; },
               .on_unusable = [this](const std::string& why) { fail(why); },
               .on_forbidden = [this](const std::string& why) { fail(why); }}),
      due_at_(1000 + static_cast<std::uint64_t>(incarnation) % 3000) {}

std::optional<algo::region::Archived> ArchiveWriter::advance(const algo::region::State& state) {
    constexpr io::Duration confirm_timeout = 3s;
    if (confirmed_) return std::exchange(confirmed_, std::nullopt);
    const auto& recent = state.now().recent;
    const std::size_t archived = starts_over_ ? 0 : state.now().archived;
    if (recent.size() - archived < due_at_ || io::Clock::now() < not_before_) return std::nullopt;

    // One order of overlap shows a reader that nothing is missing in between.
    const auto first = recent.begin() + static_cast<std::ptrdiff_t>(std::max<std::size_t>(archived, 1) - 1);
    const EndedOrders ended{std::chrono::ceil<std::chrono::seconds>(std::chrono::system_clock::now()),
                            archived == 0 && !state.has_forgotten(),
                            {first, recent.end()}};
    if (std::exchange(is_writing_, true) || !stream_.is_open()) stream_.open();
    not_before_ = io::Clock::now() + confirm_timeout;
    stream_.append(encode_ended(ended), [this, last = recent.back().id_digest](amqp::Confirm confirm) {
        if (confirm != amqp::Confirm::accepted)
            return stream_.name_trouble("the broker did not take a message");
        stream_.end_trouble();
        confirmed_ = {last};
        starts_over_ = has_warned_ = is_writing_ = false;
        not_before_ = {};
    });
    return std::nullopt;
}

void ArchiveWriter::fail(const std::string& why) {
    if (!std::exchange(has_warned_, true)) io::warn(why + "; the region may forget finished orders early");
}

}  // namespace warren::courier
