#include "execute.h"

#include <fmt/core.h>

namespace lamport {
namespace {

using Access = site::Lock::Access;
using site::Result;

/// For the ops that take time.
site::Lock::Done reply_when_done(site::Lock& lock, const Command& command, const OnReply& reply) {
    return [&lock, command, reply](Result result) {
        using Op = Command::Op;
        if (result == Result::lost) {
            return reply(
                reply_to(command.id, "error")
                    .add("name", command.name)
                    .add("lost", true)
                    .add("message",
                         fmt::format("the lock {} was lost, and the broker may or may not have its changes",
                                     io::quote(command.name))));
        }
        const std::size_t depth = lock.depth(the_owner);
        if (command.op == Op::unlock) {
            return reply(reply_to(command.id, "unlocked").add("name", command.name).add("depth", depth));
        }
        const bool waited = command.op == Op::wait;
        io::Object event = reply_to(command.id, result != Result::done ? "timeout"
                                                : waited               ? "woken"
                                                                       : "locked");
        event.add("name", command.name);
        if (result == Result::no_answer) event.add("unanswered", true);
        if (waited) event.add("cond", command.subject);
        if (waited || result == Result::done) event.add("token", lock.token()).add("depth", depth);
        reply(event);
    };
}

io::Object value_reply(const Command& command, const std::optional<io::Json>& value) {
    io::Object event = reply_to(command.id, "value");
    event.add("name", command.name).add("var", command.subject).add("value", value);
    return value ? event : event.add("missing", true);
}

/// For the ops that are done at once.
io::Object perform(site::Lock& lock, const Command& command) {
    using Op = Command::Op;
    const site::Path path{command.subject, command.part};
    const auto* index = std::get_if<std::int64_t>(&command.part);
    const auto write = [&]() -> site::Variables& { return lock.variables(the_owner, Access::write); };
    io::Object ok = reply_to(command.id, "ok").add("name", command.name);
    switch (command.op) {
    case Op::pop:
        return value_reply(command, write().pop(path.variable, index ? *index : 0));
    case Op::set:
        write().set(path, *command.value);
        return ok;
    case Op::del:
        write().erase(path);
        return ok;
    case Op::push:
    case Op::insert:
        write().insert(path.variable, index ? std::optional(*index) : std::nullopt, *command.value);
        return ok;
    case Op::signal:
    case Op::broadcast:
        lock.signal(the_owner, command.subject,
                    command.op == Op::signal ? locks::LockMachine::Wake::one : locks::LockMachine::Wake::all);
        return ok;
    case Op::done:
        write().mark_done(command.subject, command.done_by.value_or(""));
        return ok;
    case Op::forget:
        write().clear();
        return ok;
    default:
        return read_variables(lock.variables(the_owner, Access::read), command);
    }
}

}  // namespace

bool only_reads(const Command& command) {
    return command.op == Command::Op::get || command.op == Command::Op::len ||
           command.op == Command::Op::dump;
}

io::Object read_variables(const site::Variables& variables, const Command& command) {
    const site::Path path{command.subject, command.part};
    if (command.op == Command::Op::get) return value_reply(command, variables.get(path));
    if (command.op == Command::Op::len) {
        const std::optional<std::size_t> length = variables.length(path);
        return value_reply(command, length ? std::optional<io::Json>(*length) : std::nullopt);
    }
    std::string lines;
    for (const std::string& name : variables.names())
        lines += io::event("variable").add("var", name).add("value", variables.get({name})).text() + '\n';
    return reply_to(command.id, "ok").add("name", command.name).add("lines", lines);
}

void execute(site::LockManager& manager, const Command& command, const OnReply& reply) {
    using Op = Command::Op;
    if (command.op == Op::status) {
        const auto name = command.name.empty() ? std::nullopt : std::optional(command.name);
        const auto give_up = [id = command.id, reply](const std::string& why) {
            reply(reply_to(id, "error").add("message", "cannot read the locks: " + why));
        };
        return manager.status(name, give_up,
                              [id = command.id, reply](const std::vector<site::LockStatus>& all) {
                                  std::vector<io::Json> described;
                                  described.reserve(all.size());
                                  for (const site::LockStatus& status : all) {
                                      if (status.is_in_use()) described.emplace_back(describe(status));
                                  }
                                  reply(reply_to(id, "status").add("locks", described));
                              });
    }
    site::Lock& lock = manager.lock(command.name);
    switch (command.op) {
    case Op::lock:
        return lock.acquire(the_owner, command.mode, command.timeout, reply_when_done(lock, command, reply));
    case Op::unlock:
        return lock.release(the_owner, reply_when_done(lock, command, reply));
    case Op::wait:
        return lock.wait(the_owner, command.subject, command.timeout, reply_when_done(lock, command, reply));
    default:
        return reply(perform(lock, command));
    }
}

}  // namespace lamport
