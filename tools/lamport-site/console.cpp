#include "console.h"

namespace lamport {
namespace {

constexpr std::size_t max_unread_events = 10'000;

}  // namespace

Console::Console(io::Loop& loop, const ConsoleOptions& options, io::Input::Handlers handlers)
    : output_(loop, options.style),
      input_(loop, &output_, {.framing = io::Framing::commands, .max_record = options.max_record},
             {[this, on_command = std::move(handlers.on_record)](io::Record& record) {
                  input_.pause();
                  try {
                      on_command(record);
                  } catch (const io::BadValue&) {
                      input_.resume();
                      throw;
                  }
              },
              std::move(handlers.on_end)}) {
    input_.pause();
}

void Console::close() {
    closed_ = true;
    input_.pause();
}

void Console::reply(const io::Object& event) {
    output_.emit(event);
    if (!closed_) input_.resume();
}

void Console::emit_if_read(const io::Object& event) {
    backlog_ = output_.congested() ? backlog_ + 1 : 0;
    if (backlog_ <= max_unread_events) return output_.emit(event);
    if (!std::exchange(warned_, true))
        io::warn("the output is not being read; dropping lines of --watch and --trace");
}

void Console::trace(const TraceLine& line) {
    const bool sent = line.direction == site::Lock::Direction::sent;
    io::Object event = io::event(sent ? "sent" : "received");
    event.add_if("name", line.lock)
        .add("site", line.site)
        .add("type", line.type)
        .add_if(sent ? "to" : "from", line.peer);
    emit_if_read(event.add("time", line.time).add("clock", line.clock));
}

int Console::finish(int status) {
    status = output_.finish(status);
    return status == 0 && input_.saw_bad_records() ? io::status_of(io::ExitCode::bad_input) : status;
}

}  // namespace lamport
