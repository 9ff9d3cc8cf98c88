#include "warren/amqp/exclusive_name.h"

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
        if (!was_acquired_ && io::Clock::now() - *first_try_ >= timeout_)
            throw io::Failure(io::ExitCode::try_again, taken_);
        retry_.schedule([this, done] { acquire(done); });
    });
    channel.declare_queue({.name = queue_, .life = QueueSpec::Life::exclusive, .type = QueueType::classic},
                          [this, done](const QueueInfo&) {
                              was_acquired_ = true;
                              done();
                          });
}

}  // namespace warren::amqp
