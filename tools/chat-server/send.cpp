#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "chat.pb.h"
#include "client/request.h"
#include "client/session.h"
#include "client_flags.h"
#include "state/names.h"
#include "subcommands.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/decoder.h"

namespace warren::chat {
namespace {

/// A server may wait for a neighbour's --link-timeout before it answers.
constexpr io::Duration least_answer_time = std::chrono::seconds(10);

/// All of standard input, as an editor or a program on any system may have written it.
std::string read_text() {
    io::Decoder decoder;
    std::string text;
    std::array<char, 16384> block{};
    while (const ssize_t got = ::read(STDIN_FILENO, block.data(), block.size())) {
        if (got < 0 && errno == EINTR) continue;
        if (got < 0) io::throw_errno(io::ExitCode::no_input, "cannot read standard input");
        text += decoder.feed({block.data(), static_cast<std::size_t>(got)});
        // Twice, since it may be all CRLF; check_text has the last word.
        if (text.size() > 2 * max_text_bytes) {
            throw io::BadValue(fmt::format("the text is longer than {}; send its end, with tail -c 60000",
                                           io::format_size(max_text_bytes)));
        }
    }
    text += decoder.finish();
    std::string lines;
    for (std::size_t at = 0; at < text.size(); ++at) {
        if (text.compare(at, 2, "\r\n") != 0) lines += text[at] == '\r' ? '\n' : text[at];
    }
    return lines.substr(0, lines.find_last_not_of(" \t\n") + 1);
}

/// Offers one message to one server after another. All get the same id, by which they drop a repeat.
class Sender {
public:
    Sender(io::Loop& loop, const Uplink::Options& options, const wire::ClientFrame& post)
        : loop_(loop),
          post_(post.SerializeAsString()),
          answer_time_(std::max(options.connect_timeout, least_answer_time)),
          deadline_(loop),
          uplink_(loop, options,
                  {
                      .on_switch = [this] { offer(); },
                      .on_lost = [] {},
                      .on_event = [this](const wire::Event& event) { on_event(event); },
                      .on_shutdown =
                          [this] {
                              reject({io::ExitCode::unreachable, "the network was shut down"});
                          },
                  }) {}

private:
    void offer() {
        uplink_.send(post_);
        if (deadline_.armed()) return;
        deadline_.start(answer_time_, [this] {
            uplink_.reject_server(
                {io::ExitCode::try_again, fmt::format("no answer in {}; it may still be delivered",
                                                      io::format_duration(answer_time_))});
        });
    }

    void on_event(const wire::Event& event) {
        if (!event.has_reply()) return;
        const wire::Reply& reply = event.reply();
        if (reply.error().empty()) return loop_.stop();
        reject({reply.disk_failed() ? io::ExitCode::write_failed : io::ExitCode::unreachable,
                io::visible(reply.error())});
    }

    void reject(const io::Failure& why) {
        deadline_.cancel();
        uplink_.reject_server(why);
    }

    io::Loop& loop_;
    std::string post_;
    io::Duration answer_time_;
    io::Timer deadline_;
    Uplink uplink_;
};

}  // namespace

int send(const io::Arguments& arguments) {
    ClientFlags common;
    std::optional<std::string> room;
    std::vector<std::string> words;
    io::Flags flags({
        .usage = "chat-server send [flags] ADDR... [-- TEXT]",
        .purpose = "Sends TEXT, or else all of standard input, as one message.\n"
                   "Exit status 0 means that it is stored.",
        .example = "backup || chat-server send --room alerts 7001 7002 -- 'backup failed'",
    });
    flags.add("--room ROOM", "where to say it (#all)", [&](const std::string& name) {
        if (room) throw io::BadValue("a message goes to one room");
        room = room_named(name);
    });
    common.add_to(flags);
    flags.command(words);
    flags.parse(arguments);
    Uplink::Options uplink = common.uplink();
    uplink.needs_history = true;
    uplink.purpose = "store the message";

    wire::ClientFrame frame;
    wire::Post& post = *frame.mutable_post();
    post.set_secret(io::random_bytes(secret_bytes));
    post.set_nick(common.nick());
    post.set_room(room.value_or(std::string(common_room)));
    // After `-- $EMPTY`, standard input is not what was meant.
    const bool has_text = std::ranges::count(arguments, "--") != 0;
    post.set_text(io::repair_utf8(has_text ? fmt::to_string(fmt::join(words, " ")) : read_text()));
    check_text(post.text());

    io::Loop loop;
    Sender sender(loop, uplink, frame);
    return loop.run();
}

}  // namespace warren::chat
