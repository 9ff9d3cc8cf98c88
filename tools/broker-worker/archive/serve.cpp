#include <condition_variable>

#include "archive/client.h"
#include "archive/server.h"
#include "archive/subcommands.h"
#include "warren/io/base/environment.h"
#include "warren/io/cli/flags.h"
#include "warren/io/loop/signals.h"

namespace warren::archive {
namespace {

constexpr std::size_t most_unprinted = 1024;

std::string_view event_name(Server::Change change) {
    switch (change) {
    case Server::Change::added:
        return "added";
    case Server::Change::renamed:
        return "renamed";
    case Server::Change::removed:
        return "removed";
    case Server::Change::fetched:
        break;
    }
    return "fetched";
}

// Takes lines from the server's threads, and makes those wait for a slow reader.
class ServerLog {
public:
    ServerLog(io::Loop& loop, io::Output& output) : loop_(loop), output_(output) {}

    void print(io::Object line) {
        std::unique_lock lock(mutex_);
        room_.wait(lock, [&] { return closed_ || unprinted_ < most_unprinted; });
        ++unprinted_;
        loop_.post([this, line = std::move(line)] {
            output_.emit(line);
            output_.when_written([this] { change([&] { --unprinted_; }); });
        });
    }

    void close() {
        change([&] { closed_ = true; });
    }

private:
    void change(const io::Callback& how) {
        const std::lock_guard lock(mutex_);
        how();
        room_.notify_all();
    }

    io::Loop& loop_;
    io::Output& output_;
    std::mutex mutex_;
    std::condition_variable room_;
    std::size_t unprinted_ = 0;
    bool closed_ = false;
};

}  // namespace

int serve(const io::Arguments& arguments) {
    std::string folder;
    std::optional<io::Address> address;
    std::size_t keep = 1000;
    bool quiet = false;
    tree::Bounds bounds;
    io::Protection protection;
    io::Style style = io::Style::json;
    io::Flags flags({.usage = "broker-worker archive serve [flags] --dir DIR --listen ADDR",
                     .purpose = "Keep packages in DIR, and serve them to workers.",
                     .example = "broker-worker archive serve --dir /srv/packages --listen 7100"});
    flags.add("--dir DIR", "the store; made if it is missing", folder);
    flags.add("--listen ADDR", "HOST:PORT, or PORT on loopback",
              [&](const std::string& text) { address = parse_archive_address(text); });
    flags.add_number("--keep N", "revisions kept of each package (1000)", keep, 1, 100'000);
    flags.add("--quiet", "print no line per change or fetch", quiet);
    bounds.add_flags(flags);
    flags.add_protection(protection);
    flags.add_style(style);
    flags.parse(arguments);
    if (folder.empty() || !address) io::throw_usage("archive serve needs --dir and --listen");
    protection.check_listening_on(*address);
    io::allow_closed_output();

    io::Loop loop;
    const io::Signals signals(loop, [&](io::Signal) { loop.stop(); });
    io::Output output(loop, style);
    output.warn_of_stalls();
    ServerLog log(loop, output);
    Store store(folder, bounds, keep);
    const Server server(store, *address, protection, [&](Server::Change change, const Revision& revision) {
        if (!quiet) log.print(revision_event(event_name(change), revision));
    });
    // The server's end waits for its threads, which must not wait for the loop.
    const std::unique_ptr<ServerLog, void (*)(ServerLog*)> closer(&log,
                                                                  [](ServerLog* open) { open->close(); });
    output.emit(io::event("ready").add("listen", server.address().text()).add("dir", folder));
    io::notify_ready();
    loop.run();
    output.finish();
    return 0;
}

}  // namespace warren::archive
