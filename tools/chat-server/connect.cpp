#include <fmt/format.h>
#include <pwd.h>
#include <unistd.h>

#include "client/readable.h"
#include "client/session.h"
#include "client/terminal.h"
#include "password.h"
#include "state/names.h"
#include "subcommands.h"
#include "warren/io/lines/input.h"
#include "warren/mesh/options.h"

namespace warren::chat {
namespace {

constexpr io::Duration goodbye_time = std::chrono::seconds(2);

struct ConnectOptions {
    Session::Options session;
    std::string room{common_room};
    bool lines = false;
    bool follow = false;
    io::Style style = io::Style::json;
    std::size_t max_record = io::default_max_record;
};

std::string login_name() {
    const passwd* user = ::getpwuid(::geteuid());
    if (user == nullptr) io::throw_usage("give a nickname with --nick");
    return user->pw_name;
}

ConnectOptions parse_connect(const io::Arguments& arguments) {
    ConnectOptions options;
    Uplink::Options& uplink = options.session.uplink;
    std::vector<std::string> addresses;
    std::optional<std::string> password_file;
    bool tls = false;
    io::TlsFiles tls_files;
    io::Flags flags({
        .usage = "chat-server connect [flags] ADDR [SPARE...]",
        .purpose = "Joins the chat, prints what is said, and reads commands on standard input:\n"
                   "say TEXT, tell NICK TEXT, join ROOM, part ROOM, clients, servers, quit.",
        .example = "echo 'backup done' | chat-server connect --nick cron --lines 7001 7002",
    });
    flags.add("--nick NAME", "your nickname (your login name)", [&](const std::string& nick) {
        check_nick(nick);
        options.session.nick = nick;
    });
    flags.add("--room ROOM", "join this room too, and speak there (#all)",
              [&](const std::string& room) { options.room = room_named(room); });
    flags.add("--lines", "every line of input is text to say", options.lines);
    flags.add("--follow", "keep listening after the end of input", options.follow);
    flags.add("--password-file FILE", "the clients' password", password_file);
    flags.add("--tls", "use TLS, and verify the server", tls);
    flags.add("--cacert FILE", "as --tls, trusting these certificates", tls_files.cacert);
    flags.add("--link-timeout D", "leave a server that is silent this long (3s)", uplink.timeout);
    flags.add("--connect-timeout D", "give up after this long without any server (10s)",
              uplink.connect_timeout);
    flags.add_style(options.style);
    flags.add_max_record(options.max_record);
    flags.operands(addresses);
    flags.parse(arguments);

    if (addresses.empty()) io::throw_usage("give the address of a server");
    if (uplink.timeout < std::chrono::milliseconds(250))
        io::throw_usage("--link-timeout must be at least 250ms");
    io::check_usage([&] {
        for (const auto& address : addresses) uplink.servers.push_back(mesh::parse_peer(address));
    });
    if (options.session.nick.empty()) options.session.nick = login_name();
    options.session.rooms = {std::string(common_room), options.room};
    if (password_file) uplink.password = read_password(*password_file);
    if (tls || !tls_files.cacert.empty()) uplink.tls = io::TlsContext::client(tls_files);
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
                       .on_end = [this] { finish(io::ExitCode::ok); },
                   }),
          deadline_(loop) {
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
                                           [this] { options_.follow ? void() : quit(); }});
        input_->pause();
    }

private:
    void on_record(io::Record& record) {
        Request request = read_request(record, plain_, options_.room);
        if (quitting_) return;
        quitting_ = request.op == Request::Op::quit;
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
        if (input_) paused ? input_->pause() : input_->resume();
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
        if (deadline_.armed()) return finish(io::ExitCode::try_again);
        if (input_ && !quitting_ && !options_.follow) input_cut_by_ = signal.number;
        deadline_.start(goodbye_time, [this] { finish(io::ExitCode::try_again); });
        quit();
    }

    void finish(io::ExitCode if_unconfirmed) {
        if (const std::size_t count = session_.unconfirmed_messages(); count != 0) {
            io::warn(fmt::format("{} of our messages were not accepted in time; send them again", count));
            return loop_.stop(if_unconfirmed);
        }
        if (terminal_) return loop_.stop();
        // Lines may be unread, and a script takes 0 to mean that they were said.
        if (input_cut_by_) return loop_.stop(io::status_of_signal(*input_cut_by_));
        if (input_->saw_bad_records()) return loop_.stop(io::ExitCode::bad_input);
        loop_.stop(session_.saw_refusal() ? io::ExitCode::said_no : io::ExitCode::ok);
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
    std::optional<int> input_cut_by_;
    bool quitting_ = false;
    bool held_back_ = false;
};

}  // namespace

int connect(const io::Arguments& arguments) {
    ConnectOptions options = parse_connect(arguments);
    io::Loop loop;
    io::Output output(loop, options.style);
    const int status = [&] {
        Conversation conversation(loop, output, std::move(options));
        return loop.run();
    }();
    output.finish();
    return status;
}

}  // namespace warren::chat
