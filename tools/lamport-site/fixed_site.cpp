#include "fixed_site.h"

#include <fmt/core.h>

#include "command.h"
#include "fixed_wire.h"

namespace lamport {
namespace {

constexpr io::Duration complain_after = std::chrono::seconds(2);
/// How long a site that must leave waits for its turn, since it cannot take a request back.
constexpr io::Duration last_turn_timeout = std::chrono::seconds(2);

class FixedSite {
public:
    FixedSite(const warren::amqp::BrokerOptions& broker, FixedNumbers numbers, const ConsoleOptions& options)
        : numbers_(numbers),
          options_(options),
          mutex_(numbers.id, numbers.sites),
          console_(loop_, options,
                   {[this](io::Record& record) { on_command(record); }, [this] { let_go(); }}),
          signals_(loop_, [this](io::Signal) { leaving_ ? loop_.stop() : leave(); }),
          wire_(loop_, broker, numbers,
                {[this] { on_ready(); }, std::bind_front(&FixedSite::receive, this), [this] { on_lost(); }}) {
    }

    int serve() {
        try {
            return console_.finish(loop_.run());
        } catch (const io::Failure& failure) {
            if (!failure.is_of_output()) throw;
            leave();
            loop_.run();
            throw;
        }
    }

private:
    struct Asker {
        std::optional<io::Json> id;
        std::optional<std::string> name;
    };
    struct HeldBack {
        FixedMessage message;
        std::string reply_to;
    };

    void on_ready() {
        if (options_.watch)
            console_.emit(io::event("ready").add("site", numbers_.id).add("sites", numbers_.sites));
        if (!leaving_) console_.open();
    }

    void on_lost() {
        if (depth_ > 0) console_.emit(io::event("lost").add_if("name", asker_.name));
        throw io::Failure(io::ExitCode::unreachable,
                          "lost the broker: a message may be lost too, so start all numbered sites again (" +
                              wire_.why_lost() + ")");
    }

    void on_command(io::Record& record) {
        const std::string op = record.op({"lock", "unlock", "status"});
        record.name_words({"name", "timeout"});
        if (record.plain() && record.text("name").value_or("").starts_with("timeout=")) {
            record =
                io::Record::from_json(io::Object().add("timeout", record.text("name")->substr(8)).text());
        }
        record.allow_only({"op", "id", "name", "timeout"});
        const std::optional<io::Duration> timeout = record.duration("timeout");
        asker_ = {record.id(), record.text("name")};
        if (op == "lock") return lock(timeout);
        if (op == "status") {
            io::Object event =
                reply("status").add("site", numbers_.id).add("clock", mutex_.clock()).add("depth", depth_);
            return console_.reply(event.add("queue", mutex_.queue()).add("silent", mutex_.silent()));
        }
        if (depth_ == 0) throw io::BadValue("the lock is not held");
        if (--depth_ == 0) release();
        console_.reply(reply("unlocked").add("depth", depth_));
    }

    [[nodiscard]] io::Object reply(std::string_view event) const {
        return reply_to(asker_.id, event).add_if("name", asker_.name);
    }

    void lock(std::optional<io::Duration> timeout) {
        waiting_ = true;
        // A request that timed out is still in every queue, and serves again.
        if (!mutex_.requested()) broadcast(mutex_.request());
        if (timeout) {
            timeout_.start(*timeout, [this] {
                stop_waiting();
                console_.reply(reply("timeout").add("silent", mutex_.silent()));
            });
        }
        complaint_.start(complain_after, [this] {
            for (const auto site : mutex_.silent())
                io::warn(fmt::format("waiting for site {}, which is silent", site));
        });
        take_turn();
    }

    void stop_waiting() {
        waiting_ = false;
        timeout_.cancel();
        complaint_.cancel();
    }

    void take_turn() {
        if (!mutex_.may_enter()) return;
        if (waiting_) {
            stop_waiting();
            console_.reply(reply("locked").add("token", mutex_.token()).add("depth", ++depth_));
        } else if (depth_ == 0) {
            release();
        }
    }

    void release() {
        broadcast(mutex_.release());
        for (const HeldBack& each : std::exchange(held_back_, {})) receive(each.message, each.reply_to);
        if (leaving_) close();
    }

    void receive(const FixedMessage& message, const std::string& reply_to) {
        // Only a site that has started again can ask ahead of a holder. Its reply waits for our release.
        if (depth_ > 0 && (!held_back_.empty() || mutex_.would_displace(message))) {
            return held_back_.push_back({message, reply_to});
        }
        const std::uint64_t clock = std::max(mutex_.clock(), message.time) + 1;
        const std::optional<FixedMessage> answer = mutex_.receive(message);
        trace(site::Lock::Direction::received, message, message.site, clock);
        if (answer) {
            wire_.reply(*answer, reply_to);
            trace(site::Lock::Direction::sent, *answer, message.site, answer->time);
        }
        take_turn();
    }

    void broadcast(const FixedMessage& message) {
        wire_.broadcast(message);
        trace(site::Lock::Direction::sent, message, std::nullopt, message.time);
    }

    void trace(site::Lock::Direction direction, const FixedMessage& message,
               std::optional<std::uint32_t> peer, std::uint64_t clock) {
        if (!options_.trace) return;
        console_.trace({direction, std::to_string(numbers_.id), type_of(message),
                        peer ? std::optional(std::to_string(*peer)) : std::nullopt, message.time, clock});
    }

    void let_go() {
        stop_waiting();
        depth_ = 0;
        take_turn();
    }

    void leave() {
        leaving_ = true;
        console_.close();
        if (!mutex_.requested()) return close();
        let_go();
        if (!mutex_.requested()) return;
        timeout_.start(last_turn_timeout, [this] {
            io::warn("leaving with a request that cannot be taken back; start all numbered sites again");
            close();
        });
    }

    void close() {
        timeout_.cancel();
        wire_.close([this] { loop_.stop(); });
    }

    FixedNumbers numbers_;
    ConsoleOptions options_;
    warren::algo::LamportMutex mutex_;
    io::Loop loop_;
    Console console_;
    io::Signals signals_;
    FixedWire wire_;
    io::Timer timeout_{loop_};
    io::Timer complaint_{loop_};
    Asker asker_;
    std::vector<HeldBack> held_back_;
    std::size_t depth_ = 0;
    bool waiting_ = false;
    bool leaving_ = false;
};

}  // namespace

int serve_fixed_site(const warren::amqp::BrokerOptions& broker, FixedNumbers numbers,
                     const ConsoleOptions& options) {
    return FixedSite(broker, numbers, options).serve();
}

}  // namespace lamport
