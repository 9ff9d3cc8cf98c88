#include <fmt/format.h>
#include <unistd.h>

#include "client/cursor_keeper.h"
#include "client/readable.h"
#include "client/session.h"
#include "client/terminal.h"
#include "client_flags.h"
#include "state/names.h"
#include "state/replay.h"
#include "state/times.h"
#include "subcommands.h"
#include "warren/io/lines/input.h"

namespace warren::chat {
namespace {

constexpr io::Duration goodbye_time = std::chrono::seconds(2);
constexpr io::Duration last_look_time = std::chrono::milliseconds(50);

struct ConnectOptions {
    Session::Options session;
    std::string room{common_room};
    std::optional<CursorFile> cursor_file;
    bool lines = false;
    bool follow = false;
    io::Style style = io::Style::json;
    std::size_t max_record = io::default_max_record;
};

/// A cursor that has been used says where to go on, so `start` is for its first run alone.
void choose_start(ConnectOptions& options, Cursor start, const std::optional<std::string>& cursor_path) {
    if (start.since > wall_stamp())
        io::warn("--since is in the future, so there is nothing to replay; is its zone right?");
    if (cursor_path) {
        if (auto saved = options.cursor_file.emplace(*cursor_path).load(options.room))
            start = std::move(*saved);
    }
    start.room = options.room;
    options.session.cursor = std::move(start);
    options.session.uplink.needs_history = true;
    options.session.uplink.purpose = "read the history";
}

ConnectOptions parse_connect(const io::Arguments& arguments) {
    ConnectOptions options;
    ClientFlags common;
    int rooms = 0;
    std::optional<Stamp> since;
    std::optional<std::uint64_t> last;
    std::optional<std::string> cursor_path;
    io::Flags flags({
        .usage = "chat-server connect [flags] ADDR [SPARE...]",
        .purpose = "Joins the chat, prints what is said, and reads commands on standard input:\n"
                   "say TEXT, tell NICK TEXT, join ROOM, part ROOM, clients, servers, quit.",
        .example = "chat-server connect --nick oncall --room alerts --since 12h 7001 7002",
    });
    flags.add("--room ROOM", "join this room too, and speak there (#all)", [&](const std::string& room) {
        options.room = room_named(room);
        ++rooms;
    });
    flags.add("--lines", "every line of input is text to say", options.lines);
    flags.add("--follow", "keep listening after the end of input", options.follow);
    flags.add("--since WHEN", "first replay the room from a time, or a duration ago",
              [&](const std::string& text) { since = parse_since(text, wall_stamp()); });
    flags.add("--last N", "first replay the room's last N messages", [&](const std::string& text) {
        last = static_cast<std::uint64_t>(io::parse_integer(text, 0, RoomReplay::max_last));
    });
    flags.add("--cursor FILE", "first replay what no earlier run with this file printed", cursor_path);
    common.add_to(flags);
    flags.add_style(options.style);
    flags.add_max_record(options.max_record);
    flags.parse(arguments);

    options.session.uplink = common.uplink();
    options.session.nick = common.nick();
    options.session.rooms = {std::string(common_room), options.room};
    if (!since && !last && !cursor_path) return options;
    if (rooms > 1) io::throw_usage("a replay is of one room; give --room once");
    choose_start(options, {.since = since.value_or(0), .last = last}, cursor_path);
    return options;
}

/// Joins standard input and output to a session.
class Conversation {
public:
    Conversation(io::Loop& loop, io::Output& output, ConnectOptions options)
        : loop_(loop),
          output_(output),
          options_(std::move(options)),
          signals_(loop, [this](io::Signal signal) { on_signal(signal); }),
          session_(loop, options_.session,
                   {
                       .on_event = [this](const io::Object& event) { show(event); },
                       .on_refused = [this](const std::string& why) { terminal_ ? void() : io::warn(why); },
                       .on_progress = [this] { regulate_input(); },
                       .on_end = [this] { on_session_end(); },
                       .on_cursor = [this] { keeper_ ? keeper_->schedule() : void(); },
                   }),
          deadline_(loop) {
        if (options_.cursor_file) keeper_.emplace(loop, output, *options_.cursor_file, *session_.cursor());
        const bool typed = ::isatty(STDIN_FILENO) == 1;
        plain_ = options_.lines ? PlainLines::text : typed ? PlainLines::typed : PlainLines::commands;
        if (Terminal::is_available()) {
            terminal_.emplace(
                loop, output,
                Terminal::Handlers{[this](auto line) { on_typed(std::move(line)); }, [this] { quit(); }});
            return;
        }
        io::InputOptions input{
            .framing = plain_ == PlainLines::commands ? io::Framing::commands : io::Framing::lines,
            .max_record = options_.max_record,
            .in_background = io::InputOptions::InBackground::end_input};
        input_.emplace(loop, &output, input,
                       io::Input::Handlers{[this](io::Record& record) { on_record(record); },
                                           [this] { on_input_end(); }});
        input_->pause();
    }

    /// Call it after the loop. Throws io::Failure.
    void save_cursor() {
        if (keeper_) keeper_->finish();
    }

private:
    void on_record(io::Record& record) {
        Request request = read_request(record, plain_, options_.room);
        if (ending_) {
            left_a_line_ = left_a_line_ || request.is_message();
            if (left_a_line_ || request.op == Request::Op::quit) on_input_end();
            return;
        }
        if (quitting_) return;
        quitting_ = input_ended_ = request.op == Request::Op::quit;
        // Nothing comes back for a private message, and the typed line is gone from the screen.
        if (terminal_ && request.op == Request::Op::tell) {
            show(io::event("message")
                     .add("from", "to " + request.target)
                     .add("to", "")
                     .add("text", request.text));
        }
        session_.submit(std::move(request));
        if (quitting_ || session_.full()) regulate_input();
    }

    void on_typed(std::string line) {
        try {
            io::Record record = io::Record::from_plain(std::move(line));
            on_record(record);
        } catch (const io::BadValue& error) {
            show(io::event("error").add("message", error.what()));
        }
    }

    void regulate_input() {
        const bool paused = quitting_ || session_.full();
        if (terminal_) terminal_->set_paused(paused);
        if (input_ && !ending_) paused ? input_->pause() : input_->resume();
    }

    void show(const io::Object& event) {
        if (terminal_) {
            terminal_->show(readable_line(event));
        } else if (options_.style == io::Style::text) {
            output_.write(readable_line(event));
        } else {
            output_.emit(event);
        }
        if (!output_.congested() || std::exchange(held_back_, true)) return;
        session_.set_paused(true);
        output_.when_written([this] { session_.set_paused(held_back_ = false); });
    }

    void quit() {
        if (!std::exchange(quitting_, true)) session_.submit({Request::Op::quit});
        regulate_input();
    }

    void on_signal(io::Signal signal) {
        if (!session_.ready()) return loop_.stop(io::status_of_signal(signal.number));
        if (signal_) return finish();
        signal_ = signal.number;
        deadline_.start(goodbye_time, [this] { finish(); });
        quit();
    }

    void on_input_end() {
        input_ended_ = true;
        if (ending_) return finish();
        if (!options_.follow) quit();
    }

    /// If we end before our input does, one look at it shows whether a line is left there.
    void on_session_end() {
        if (!input_ || input_ended_ || (signal_ && !options_.follow)) return finish();
        ending_ = true;
        input_->resume();
        deadline_.start(last_look_time, [this] { finish(); });
    }

    void finish() { loop_.stop(status()); }

    [[nodiscard]] int status() const {
        const auto try_again = io::status_of(io::ExitCode::try_again);
        const int cut_short = signal_ ? io::status_of_signal(*signal_) : try_again;
        if (const std::size_t count = session_.unconfirmed_messages(); count != 0) {
            io::warn(fmt::format("{} of our messages were not accepted in time; send them again", count));
            return try_again;
        }
        if (terminal_) return 0;
        // A script takes 0 to mean that all its lines were said, also those that it has yet to write.
        const bool expects_more = !input_ended_ && !options_.follow && (signal_ || options_.lines);
        if (left_a_line_ || expects_more || session_.is_replaying()) {
            if (!signal_) {
                io::warn(session_.is_replaying()
                             ? "the network was shut down before the end of the replay"
                             : "the network was shut down before the end of our input; lines may be unsaid");
            }
            return cut_short;
        }
        if (session_.saw_disk_failure()) return io::status_of(io::ExitCode::write_failed);
        if (input_->saw_bad_records()) return io::status_of(io::ExitCode::bad_input);
        return io::status_of(session_.saw_refusal() ? io::ExitCode::said_no : io::ExitCode::ok);
    }

    io::Loop& loop_;
    io::Output& output_;
    ConnectOptions options_;
    io::Signals signals_;
    Session session_;
    PlainLines plain_ = PlainLines::commands;
    std::optional<Terminal> terminal_;
    std::optional<io::Input> input_;
    io::Timer deadline_;
    std::optional<CursorKeeper> keeper_;
    std::optional<int> signal_;
    bool input_ended_ = false;
    /// The session is over, and the input is only looked at.
    bool ending_ = false;
    bool left_a_line_ = false;
    bool quitting_ = false;
    bool held_back_ = false;
};

}  // namespace

int connect(const io::Arguments& arguments) {
    ConnectOptions options = parse_connect(arguments);
    io::Loop loop;
    io::Output output(loop, options.style);
    std::optional<Conversation> conversation(std::in_place, loop, output, std::move(options));
    int status = 0;
    try {
        status = loop.run();
    } catch (const io::Failure& failure) {
        if (!failure.is_of_output()) conversation->save_cursor();
        throw;
    }
    conversation->save_cursor();
    conversation.reset();
    output.finish();
    return status;
}

}  // namespace warren::chat
