#include "common/runtime.h"
#include "warren/io/base/environment.h"

namespace warren::courier {

void CommonOptions::add_flags(io::Flags& flags) {
    flags.add_style(style);
    broker.add_flags(flags);
}

void add_region_flag(io::Flags& flags, std::string_view help, std::optional<Region>& target) {
    flags.add("--region NAME", help, [&target](const std::string& text) { target = Region::parse(text); });
}

void add_name_flag(io::Flags& flags, std::string_view spelling, std::string_view help, std::string& target) {
    flags.add(spelling, help, [&target](const std::string& text) {
        amqp::check_name("name", text, max_name_bytes);
        target = text;
    });
}

Runtime::Runtime(const CommonOptions& options, amqp::Connection::AtStart at_start)
    : broker(options.broker),
      output(loop, options.style),
      connection(loop, broker, at_start,
                 {.on_open =
                      [this] {
                          answer_publisher.reset();
                          opened_();
                      }}),
      answer_publisher(loop, connection),
      on_signal([this](int number) { exit(io::status_of_signal(number)); }),
      signals_(loop,
               [this](io::Signal signal) { status_ ? loop.stop(*status_) : on_signal(signal.number); }) {}

int Runtime::run(io::Callback opened) {
    opened_ = std::move(opened);
    const int status = loop.run();
    // A service's output is only a report.
    if (!announced_) return output.finish(status);
    output.finish();
    return status;
}

void Runtime::exit(int status) {
    if (status_) return;
    status_ = status;
    connection.close([this] { loop.stop(*status_); });
}

void Runtime::announce(const io::Object& ready) {
    if (std::exchange(announced_, true)) return;
    output.warn_of_stalls();
    output.emit(ready);
    io::notify_ready();
}

}  // namespace warren::courier
