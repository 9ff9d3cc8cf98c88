#include "server/admin_commands.h"

#include <fmt/format.h>

#include <algorithm>

#include "warren/io/base/text.h"
#include "warren/mesh/events.h"

namespace warren::chat {

AdminCommands::AdminCommands(mesh::Mesh& mesh, NetworkLock& lock, Shutdown& shutdown, io::Output& output,
                             std::function<void(io::Object&)> describe)
    : mesh_(mesh), lock_(lock), shutdown_(shutdown), output_(output), describe_(std::move(describe)) {
    contender_.on_granted = [this] {
        locked_generation_ = lock_.generation();
        report_lock(locker_, "locked");
    };
    contender_.on_lost = [this] {
        was_lost_ = true;
        report_lock(locker_, "lost");
    };
}

void AdminCommands::adopt(std::unique_ptr<mesh::FramedSocket> socket) {
    const CallerId caller = ++last_caller_;
    socket->start({
        .on_frame = [this, caller](std::string_view frame) { execute_frame(frame, caller); },
        .on_close = [this, caller](const io::Failure&) { forget(caller); },
    });
    socket->keep_alive(control_silence);
    sockets_.emplace(caller, std::move(socket));
}

void AdminCommands::forget(CallerId caller) {
    sockets_.erase(caller);
    if (locker_.from == caller && !contender_.held) lock_.release(contender_);
}

void AdminCommands::execute_frame(std::string_view frame, CallerId from) {
    try {
        io::Record record = io::Record::from_json(frame);
        execute(record, from);
    } catch (const io::BadValue& error) {
        reply({from}, io::event("error").add("message", error.what()));
    }
}

void AdminCommands::execute(io::Record& record, CallerId from) {
    const std::string op = record.op(operator_ops);
    if (op == "connect" || op == "disconnect") {
        record.name_words({"peer"});
        record.allow_only({"op", "id", "peer"});
        return change_peer(op, record, {from, record.id()});
    }
    record.name_words({});
    record.allow_only({"op", "id"});
    const Caller caller{from, record.id()};
    if (op == "elect") {
        after_election_.emplace_back([this, caller, asked = io::Clock::now()] {
            reply(caller, mesh::elected_event(mesh_.view(), io::Clock::now() - asked));
        });
        mesh_.elect();
    } else if (op == "status") {
        status(caller);
    } else if (op == "lock") {
        lock(caller);
    } else if (op == "unlock") {
        unlock(caller);
    } else {
        shutdown_.request();
        stoppers_.push_back(caller);
    }
}

void AdminCommands::change_peer(const std::string& op, io::Record& record, const Caller& caller) {
    const std::string peer = record.required_text("peer");
    if (op == "connect") {
        mesh_.connect(mesh::parse_peer(peer));
    } else if (!mesh_.disconnect(peer)) {
        throw io::BadValue(
            fmt::format("there is no peer {}; give a neighbour's id or address", io::quote(peer)));
    }
    reply(caller, io::event(op == "connect" ? "connecting" : "disconnected").add("peer", peer));
}

void AdminCommands::status(const Caller& caller) {
    if (mesh_.electing()) {
        after_election_.emplace_back([this, caller] { status(caller); });
        return;
    }
    io::Object event = mesh::status_event(mesh_.view());
    describe_(event.add("token", lock_.status()).add("locked", contender_.held));
    reply(caller, std::move(event));
}

void AdminCommands::lock(const Caller& caller) {
    if (shutdown_.draining()) throw io::BadValue("the network is shutting down");
    if (contender_.request_id) {
        throw io::BadValue(contender_.held ? "this server has the lock already"
                                           : "this server waits for the lock already");
    }
    was_lost_ = false;
    locker_ = caller;
    lock_.acquire(contender_);
}

void AdminCommands::unlock(const Caller& caller) {
    // `ctl lock` has long ended, so this is where its script learns that it was not alone.
    if (std::exchange(was_lost_, false))
        return reply(caller, io::event("lost").add("generation", locked_generation_));
    if (!contender_.request_id) throw io::BadValue("this server neither has the lock nor waits for it");
    if (contender_.held) {
        report_lock(caller, "unlocked");
    } else {
        reply(locker_, io::event("error").add("message", "the wait for the lock was ended by unlock"));
        reply(caller, io::event("unlocked"));
    }
    lock_.release(contender_);
}

void AdminCommands::revoke_lock() {
    if (contender_.held) {
        contender_.on_lost();
    } else if (contender_.request_id) {
        reply(locker_, io::event("error").add("message", "the network is shutting down"));
    }
    lock_.release(contender_);
}

void AdminCommands::on_view() {
    for (const auto& answer : std::exchange(after_election_, {})) answer();
}

void AdminCommands::report_shutdown() {
    const bool asked_here = std::any_of(stoppers_.begin(), stoppers_.end(),
                                        [](const Caller& caller) { return caller.from == standard_input; });
    if (!asked_here) stoppers_.emplace_back();
    for (const Caller& caller : stoppers_) reply(caller, io::event("shutdown"));
}

void AdminCommands::report_lock(const Caller& caller, std::string_view what) {
    const io::Object event = io::event(what).add("generation", locked_generation_);
    reply(caller, event);
    if (caller.from != standard_input) output_.emit(event);
}

void AdminCommands::reply(const Caller& caller, io::Object event) {
    event.add_if("id", caller.id);
    if (caller.from == standard_input) return output_.emit(event);
    if (const auto found = sockets_.find(caller.from); found != sockets_.end())
        found->second->send(event.text());
}

}  // namespace warren::chat
