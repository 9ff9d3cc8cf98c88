// lamport-site without a subcommand: a site that stays, and takes its commands as lines.
#include <fmt/core.h>

#include <array>

#include "execute.h"
#include "fixed_site.h"
#include "subcommands.h"

namespace lamport {
namespace {

class LineSite {
public:
    LineSite(const site::Settings& settings, const ConsoleOptions& options)
        : console_(loop_, options,
                   {[this](io::Record& record) { on_command(record); }, [this] { release_all(); }}),
          signals_(loop_, [this](io::Signal signal) { loop_.stop(io::status_of_signal(signal.number)); }),
          manager_(loop_, settings, handlers(options)) {}

    int serve() {
        const int status = run_then_leave(loop_, manager_, [this] { console_.close(); });
        return console_.finish(lost_any_ ? io::status_of(io::ExitCode::try_again) : status);
    }

private:
    site::LockManager::Handlers handlers(const ConsoleOptions& options) {
        site::LockManager::Handlers handlers;
        handlers.on_ready = [this, watch = options.watch] {
            const site::Settings& settings = manager_.settings();
            if (watch) console_.emit(describe(settings.who, io::event("ready")).add("group", settings.group));
            console_.open();
        };
        handlers.locks.on_lost = [this](const site::Lock& lock, site::Owner) {
            lost_any_ = true;
            io::warn(fmt::format("lost the lock {}: {}", io::quote(lock.name()), describe(lock.why_lost())));
            console_.emit(io::event("lost").add("name", lock.name()));
        };
        if (options.watch) {
            handlers.on_joined = [this](const auto& who) {
                console_.emit_if_read(describe(who, io::event("joined")));
            };
            handlers.on_left = [this](const auto& who) {
                console_.emit_if_read(describe(who, io::event("left")));
            };
        }
        if (options.trace) handlers.locks.on_message = std::bind_front(&LineSite::trace, this);
        return handlers;
    }

    void trace(const site::Lock& lock, site::Lock::Direction direction, const locks::Message& message,
               const locks::Identity* receiver) {
        static constexpr std::array types{"HELLO", "REQUEST", "REPLY", "RELEASE", "PROBE", "NOTICE", "LEAVE"};
        const bool sent = direction == site::Lock::Direction::sent;
        const locks::Identity* peer = sent ? receiver : &message.sender;
        console_.trace({direction, manager_.settings().who.name,
                        types.at(static_cast<std::size_t>(message.kind)),
                        peer ? std::optional(peer->name) : std::nullopt, message.clock,
                        sent ? message.clock : lock.clock(), lock.name()});
    }

    void on_command(io::Record& record) {
        execute(manager_, Command::parse(record, Command::Source::user),
                [this](const io::Object& event) { console_.reply(event); });
    }

    void release_all() {
        const auto count_down = [this](site::Result) {
            if (--releasing_ == 0) loop_.stop();
        };
        releasing_ = 1;
        for (const std::string& name : manager_.held_by(the_owner)) {
            site::Lock& lock = manager_.lock(name);
            if (lock.depth(the_owner) == 0) continue;
            ++releasing_;
            lock.release_and_leave(the_owner, count_down);
        }
        count_down(site::Result::done);
    }

    io::Loop loop_;
    Console console_;
    io::Signals signals_;
    site::LockManager manager_;
    std::size_t releasing_ = 0;
    bool lost_any_ = false;
};

}  // namespace

int line_site(const io::Arguments& arguments) {
    io::Flags flags({.usage = "lamport-site run [flags] NAME [--] CMD...\n"
                              "lamport-site status [flags] [NAME]\n"
                              "lamport-site history|acquire|release [flags] NAME\n"
                              "lamport-site break [flags] NAME [SITE]\n"
                              "lamport-site diagram [flags] [TRACE...]\n"
                              "lamport-site get|len|set|del|push|insert|pop [flags] VAR [VALUE]\n"
                              "lamport-site wait|signal|broadcast [flags] COND\n"
                              "lamport-site dump|restore|forget|accept-loss [flags] NAME\n"
                              "lamport-site [flags] < COMMANDS",
                     .purpose =
                         "flock across machines, with conditions and shared variables.\n"
                         "Each subcommand has its own --help. Without one, commands are read as lines.",
                     .example = "printf 'lock printer\\nunlock printer\\n' | lamport-site"});
    site::Settings settings;
    ConsoleOptions options;
    FixedNumbers numbers;
    flags.add("--watch", "also print ready, joined and left", options.watch);
    flags.add("--trace", "also print each protocol message", options.trace);
    flags.add_number("--id I", "be site I of a fixed set, beside other programs", numbers.id, 1,
                     max_fixed_sites);
    flags.add_number("--sites N", "the size of that set", numbers.sites, 1, max_fixed_sites);
    flags.add_style(options.style);
    flags.add_max_record(options.max_record);
    add_site_flags(flags, settings);
    flags.parse(arguments);

    if (numbers.id != 0 || numbers.sites != 0) {
        if (numbers.id == 0 || numbers.id > numbers.sites)
            io::throw_usage("give --id I and --sites N, with I from 1 to N");
        if (!settings.group.empty()) io::throw_usage("--id has no groups; use a virtual host in the URL");
        return serve_fixed_site(settings.broker, numbers, options);
    }
    io::check_usage([&] { settings.complete(); });
    return LineSite(settings, options).serve();
}

}  // namespace lamport
