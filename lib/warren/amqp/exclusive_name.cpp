#include "warren/amqp/exclusive_name.h"

#include <utility>

#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::amqp {

ExclusiveName::ExclusiveName(io::Loop& loop, Connection& connection, std::string queue, io::Duration timeout,
                             std::string taken)
    : connection_(connection),
      queue_(std::move(queue)),
      timeout_(timeout),
      taken_(std::move(taken)),
      retry_(loop, std::chrono::milliseconds(100), std::chrono::milliseconds(200)) {}

void ExclusiveName::acquire(const io::Callback& done) {
    retry_.cancel();
    if (!first_try_) first_try_ = io::Clock::now();
    Channel channel = connection_.open_channel([this, done](const ChannelError& error) {
        if (error.code != ChannelError::Code::resource_locked) return connection_.fail(error);
        const io::Duration waited = io::Clock::now() - *first_try_;
        if (!was_acquired_ && waited >= timeout_) throw io::Failure(io::ExitCode::try_again, taken_);
        if (was_acquired_ && waited >= std::chrono::seconds(5) && !std::exchange(has_warned_, true)) {
            io::warn(io::quote(queue_) +
                     " is still taken, by our lost connection or by another process; waiting for it");
        }
        retry_.schedule([this, done] { acquire(done); });
    });
    channel.declare_queue({.name = queue_, .life = QueueSpec::Life::exclusive, .type = QueueType::classic},
                          [this, done](const QueueInfo&) {
                              was_acquired_ = true;
                              has_warned_ = false;
                              first_try_.reset();
                              done();
                          });
}

}  // namespace warren::amqp
