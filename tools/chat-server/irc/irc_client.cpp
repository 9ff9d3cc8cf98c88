#include "irc/irc_client.h"

#include <fmt/format.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "irc/capabilities.h"
#include "irc/chat_history.h"
#include "irc/format.h"
#include "irc/line.h"
#include "irc/replies.h"
#include "state/names.h"
#include "warren/io/base/bytes.h"
#include "warren/io/base/text.h"

namespace warren::chat::irc {
namespace {

using namespace std::chrono_literals;

constexpr io::Duration registration_time = 30s;
constexpr io::Duration ping_after = 90s;
constexpr const char* disk_failed = "The server cannot write its history";

SessionId random_session() {
    return std::max<SessionId>(io::random_number(), 1);
}

std::string remark(const Parameters& parameters, std::size_t index) {
    return index < parameters.size() ? std::string(io::utf8_prefix(parameters[index], max_remark_bytes)) : "";
}

bool is_irc_nick(const std::string& nick) {
    const bool starts_well = nick.front() != '-' && (nick.front() < '0' || nick.front() > '9');
    return starts_well && nick.size() <= max_name_bytes && irc_word(nick) == nick;
}

class IrcClient final : public Client {
public:
    IrcClient(Hub& hub, std::unique_ptr<io::Stream> stream, const io::TlsContext* tls)
        : hub_(hub),
          replica_(hub.replica()),
          stream_(std::move(stream)),
          server_(server_word(replica_.server_name(replica_.self()))),
          registration_(std::make_unique<Registration>()) {
        set_dialect(Dialect::irc);
        set_hears_itself(false);
        const std::string host = stream_->peer().host;
        registration_->user.who.host = host.starts_with(':') ? '0' + host : host;
        if (tls == nullptr) {
            start();
        } else {
            stream_->secure_as_server(
                *tls, [this] { start(); },
                [this](const io::NetError&) { hub_.discard(*this, {}, Hub::Departure::final); });
        }
    }

    [[nodiscard]] std::string render(const Event& event) const override {
        return format_event(event, server_, capabilities_.tags());
    }

    void resume() override {
        while (is_open() && (waiting_ || (waiting_ = reader_.next()))) {
            if (reads_history(*waiting_) && !replica_.caught_up(io::Clock::now())) {
                hub_.resume_later(*this);
                return stream_->pause_reading();
            }
            if (!hub_.admit(*this)) return stream_->pause_reading();
            execute(*std::exchange(waiting_, std::nullopt));
        }
        heard_ = io::Clock::now();
        pinged_ = false;
        stream_->resume_reading();
    }

    void tick(io::Instant now) override {
        if (registration_ && now > registration_->deadline) return close("Registration timed out");
        if (replica_.history().failure() && std::exchange(last_said_, 0) > replica_.stored())
            replies().send_command(
                fmt::format("NOTICE {} :{}; your last messages may be lost", own_nick(), disk_failed));
        if (waiting_ || now - heard_ < ping_after) return;
        if (now - heard_ > 2 * ping_after) return close("Ping timeout");
        if (!std::exchange(pinged_, true)) send_line("PING :" + server_);
    }

    void announce_close(CloseReason why) override {
        if (why == CloseReason::server_is_full) return send_line("ERROR :The server is full");
        send_line(why == CloseReason::network_stops ? "ERROR :The network was shut down"
                                                    : "ERROR :The server is leaving");
    }

    [[nodiscard]] bool can_transmit() const override { return started_ && stream_->backlog() == 0; }

    void transmit(std::string_view bytes) override {
        stream_->write(bytes);
        stream_->flush();
    }

    /// Closing with input unread would reset the connection, and could cost the client our last words.
    void hang_up() override {
        ::shutdown(stream_->descriptor(), SHUT_WR);
        hung_up_ = true;
        if (input_ended_) return hub_.discard(*this, {}, Hub::Departure::final);
        stream_->resume_reading();
    }

private:
    struct Registration {
        User user;
        std::string password;
        bool negotiating = false;
        io::Instant deadline = io::Clock::now() + registration_time;
    };
    using Complain = std::function<void(Numeric, std::string_view rest)>;
    enum class When : std::uint8_t { always, unregistered, registered };
    struct Command {
        std::string_view name;
        When when;
        std::size_t parameters;
        void (IrcClient::*action)(const Parameters&);
    };

    void start() {
        started_ = true;
        stream_->start({
            .on_data = [this](std::string_view bytes) { on_data(bytes); },
            .on_closed = [this](const io::NetError& error) { on_closed(error); },
            .on_drained = [this] { hub_.wake(*this); },
        });
    }

    void on_data(std::string_view bytes) {
        if (!is_open()) return;
        reader_.feed(bytes);
        resume();
    }

    void on_closed(const io::NetError& error) {
        input_ended_ = true;
        if (error.kind == io::NetError::Kind::closed && !hung_up_) {
            hub_.close(*this, "Connection closed", Hub::Departure::final);
        } else {
            hub_.discard(*this, "Connection closed", Hub::Departure::final);
        }
    }

    void send_line(std::string_view line) { hub_.send(*this, finish_line(line)); }

    void close(const std::string& reason) {
        send_line("ERROR :Closing link: " + reason);
        hub_.close(*this, reason, Hub::Departure::final);
    }

    [[nodiscard]] const User& user() const {
        return registration_ ? registration_->user : *replica_.directory().find(session());
    }
    [[nodiscard]] std::string own_nick() const { return user().who.nick.empty() ? "*" : user().who.nick; }
    Replies replies() { return {hub_, *this, server_, own_nick()}; }
    ChatHistory history() { return {hub_, *this, replies(), user(), capabilities_}; }

    [[nodiscard]] bool reads_history(const Line& line) const {
        return line.command == "CHATHISTORY" ||
               (line.command == "JOIN" && capabilities_.wants_replay_on_join());
    }

    template <void (Replies::*query)(const Parameters&)>
    void ask(const Parameters& parameters) {
        (replies().*query)(parameters);
    }

    static const Command* find_command(std::string_view name) {
        static constexpr std::array<Command, 23> commands{{
            {"PRIVMSG", When::registered, 0, &IrcClient::speak<Message::Kind::irc_message>},
            {"NOTICE", When::registered, 0, &IrcClient::speak<Message::Kind::irc_notice>},
            {"TAGMSG", When::registered, 0, &IrcClient::speak<Message::Kind::irc_tags>},
            {"CHATHISTORY", When::registered, 0, &IrcClient::chat_history},
            {"PING", When::always, 0, &IrcClient::ping},
            {"PONG", When::always, 0, nullptr},
            {"CAP", When::always, 1, &IrcClient::cap},
            {"PASS", When::unregistered, 1, &IrcClient::pass},
            {"USER", When::unregistered, 4, &IrcClient::set_login},
            {"NICK", When::always, 0, &IrcClient::set_nick},
            {"QUIT", When::always, 0, &IrcClient::quit},
            {"JOIN", When::registered, 1, &IrcClient::join},
            {"PART", When::registered, 1, &IrcClient::part},
            {"TOPIC", When::registered, 1, &IrcClient::topic},
            {"AWAY", When::registered, 0, &IrcClient::away},
            {"NAMES", When::registered, 0, &IrcClient::ask<&Replies::names>},
            {"LIST", When::registered, 0, &IrcClient::ask<&Replies::list>},
            {"WHO", When::registered, 0, &IrcClient::ask<&Replies::who>},
            {"WHOIS", When::registered, 0, &IrcClient::ask<&Replies::whois>},
            {"MOTD", When::registered, 0, &IrcClient::ask<&Replies::motd>},
            {"LUSERS", When::registered, 0, &IrcClient::ask<&Replies::lusers>},
            {"LINKS", When::registered, 0, &IrcClient::ask<&Replies::links>},
            {"MODE", When::registered, 1, &IrcClient::ask<&Replies::mode>},
        }};
        const auto* found = std::find_if(commands.begin(), commands.end(),
                                         [&](const Command& command) { return command.name == name; });
        return found == commands.end() ? nullptr : found;
    }

    void execute(const Line& line) {
        const Command* command = find_command(line.command);
        client_tags_ = line.client_tags;
        // Scripts rely on longer lines, which are split on the way out; a client that knows tags knows the
        // limits.
        const bool is_strict = capabilities_.has(Capability::message_tags);
        if (line.length == Line::Length::beyond_buffer || (is_strict && line.length != Line::Length::legal)) {
            replies().send(Numeric::line_too_long, ":Input line was too long");
        } else if (command == nullptr) {
            replies().complain(Numeric::unknown_command, line.command, "Unknown command");
        } else if (command->when == When::registered && registration_) {
            replies().send(Numeric::not_registered, ":You have not registered");
        } else if (command->when == When::unregistered && !registration_) {
            replies().send(Numeric::already_registered, ":You may not reregister");
        } else if (line.parameters.size() < command->parameters ||
                   (command->parameters != 0 && line.parameters[0].empty())) {
            replies().complain(Numeric::need_more_parameters, line.command, "Not enough parameters");
        } else if (command->action != nullptr) {
            (this->*command->action)(line.parameters);
        }
        if (registration_ && is_open()) try_to_register();
    }

    void try_to_register() {
        User& user = registration_->user;
        if (registration_->negotiating || user.who.nick.empty() || user.who.login.empty()) return;
        if (!hub_.password_matches(registration_->password)) {
            replies().send(Numeric::bad_password, ":Password incorrect");
            return close("Bad password");
        }
        if (replica_.directory().find_nick(user.who.nick) != nullptr) {
            const std::string taken = std::exchange(user.who.nick, {});
            return replies().complain(Numeric::nick_in_use, taken, "Nickname is already in use");
        }
        user.who.session = random_session();
        user.since = replica_.tick();
        hub_.enter(*this, user, user.since);
        registration_.reset();
        replies().welcome(this->user().who);
    }

    void ping(const Parameters& parameters) {
        if (parameters.empty() || parameters[0].empty())
            return replies().send(Numeric::no_origin, ":No origin specified");
        send_line(fmt::format(":{0} PONG {0} :{1}", server_, parameters[0]));
    }

    void cap(const Parameters& parameters) {
        const std::string verb = io::ascii_lower(parameters[0]);
        const auto answer = [&](std::string_view word, std::string_view names) {
            replies().send_command(fmt::format("CAP {} {} :{}", own_nick(), word, names));
        };
        if (verb == "ls") {
            answer("LS", Capabilities::offered());
        } else if (verb == "list") {
            return answer("LIST", capabilities_.enabled());
        } else if (verb == "req" && parameters.size() == 1) {
            return replies().complain(Numeric::need_more_parameters, "CAP", "Not enough parameters");
        } else if (verb == "req") {
            answer(capabilities_.request(parameters[1]) ? "ACK" : "NAK", parameters[1]);
            set_hears_itself(capabilities_.has(Capability::echo_message));
            set_dialect(capabilities_.dialect());
        } else if (verb != "end") {
            return replies().complain(Numeric::bad_cap_command, parameters[0], "Invalid CAP command");
        }
        if (registration_) registration_->negotiating = verb != "end";
    }

    void pass(const Parameters& parameters) { registration_->password = parameters[0]; }

    void set_login(const Parameters& parameters) {
        registration_->user.who.login = irc_word(io::utf8_prefix(parameters[0], max_login_bytes));
        registration_->user.real_name = remark(parameters, 3);
    }

    void set_nick(const Parameters& parameters) {
        if (parameters.empty() || parameters[0].empty()) {
            return replies().send(Numeric::no_nick_given, ":No nickname given");
        }
        const std::string& nick = parameters[0];
        if (!is_irc_nick(nick)) return replies().complain(Numeric::bad_nick, nick, "Erroneous nickname");
        // Before the password is checked, nothing is given away about who is here.
        const bool may_know = !registration_ || hub_.password_matches(registration_->password);
        const User* owner = may_know ? replica_.directory().find_nick(nick) : nullptr;
        if (owner != nullptr && owner->who.session != session()) {
            return replies().complain(Numeric::nick_in_use, nick, "Nickname is already in use");
        }
        if (registration_) {
            registration_->user.who.nick = nick;
            return;
        }
        User renamed = user();
        renamed.who.nick = nick;
        if (owner == nullptr) renamed.since = replica_.tick();
        replica_.put_user(std::move(renamed));
    }

    void quit(const Parameters& parameters) { close("Quit: " + remark(parameters, 0)); }

    void join(const Parameters& parameters) {
        if (parameters[0] == "0") {
            for (const auto& room : std::vector(user().rooms)) hub_.part(*this, room, {});
            return;
        }
        for (const auto name : io::split(parameters[0], ',')) {
            if (Hub::is_in(*this, name)) continue;
            try {
                hub_.join(*this, std::string(name));
            } catch (const io::BadValue& error) {
                const bool full = user().rooms.size() >= max_rooms_per_user;
                const auto bad_name =
                    name.starts_with('#') ? Numeric::bad_channel_name : Numeric::no_such_channel;
                replies().complain(full ? Numeric::too_many_channels : bad_name, name, error.what());
                continue;
            }
            const auto& room = *replica_.directory().find_room(name);
            if (!room.topic.text.empty()) replies().topic_of(room);
            replies().names_in(name);
            if (capabilities_.wants_replay_on_join()) history().replay_recent(room.name);
        }
    }

    /// Null, after a complaint, unless we are in it.
    const Directory::Room* own_room(std::string_view name, Numeric outside) {
        const auto* room = replies().existing_room(name);
        if (room == nullptr || Hub::is_in(*this, name)) return room;
        replies().complain(outside, name, "You're not on that channel");
        return nullptr;
    }

    void part(const Parameters& parameters) {
        for (const auto name : io::split(parameters[0], ',')) {
            if (own_room(name, Numeric::not_on_channel))
                hub_.part(*this, std::string(name), remark(parameters, 1));
        }
    }

    void topic(const Parameters& parameters) {
        if (parameters.size() == 1) {
            if (const auto* room = replies().existing_room(parameters[0])) replies().topic_of(*room);
        } else if (const auto* room = own_room(parameters[0], Numeric::not_on_channel)) {
            replica_.set_topic({room->name, remark(parameters, 1), user().who});
        }
    }

    void away(const Parameters& parameters) {
        User changed = user();
        changed.away = remark(parameters, 0);
        if (changed.away.empty()) {
            replies().send(Numeric::no_longer_away, ":You are no longer marked as being away");
        } else {
            replies().send(Numeric::now_away, ":You have been marked as being away");
        }
        replica_.put_user(std::move(changed));
    }

    void chat_history(const Parameters& parameters) { history().answer(parameters); }

    template <Message::Kind kind>
    void speak(const Parameters& parameters) {
        // A NOTICE never gets an automatic answer: that is what keeps two programs out of a loop.
        const Complain complain = [&](Numeric numeric, std::string_view rest) {
            if (kind != Message::Kind::irc_notice) replies().send(numeric, rest);
        };
        constexpr bool has_text = kind != Message::Kind::irc_tags;
        if (parameters.empty() || parameters[0].empty())
            return complain(Numeric::no_recipient,
                            has_text ? ":No recipient given (PRIVMSG)" : ":No recipient given (TAGMSG)");
        if (has_text && (parameters.size() < 2 || parameters[1].empty()))
            return complain(Numeric::no_text, ":No text to send");
        const auto targets = io::split(parameters[0], ',');
        if (targets.size() > max_targets) {
            return complain(Numeric::too_many_targets,
                            parameter(targets[max_targets]) + " :Too many recipients");
        }
        for (const auto target : targets) {
            Message message{.from = user().who,
                            .number = ++said_,
                            .text = has_text ? parameters[1] : "",
                            .kind = kind,
                            .time = wall_stamp()};
            if (capabilities_.has(Capability::message_tags)) message.tags = client_tags_;
            target.starts_with('#') ? say(std::move(message), target, complain)
                                    : tell(std::move(message), target, complain);
        }
    }

    void say(Message message, std::string_view target, const Complain& complain) {
        const auto* room = replica_.directory().find_room(target);
        if (room == nullptr)
            return complain(Numeric::no_such_channel, parameter(target) + " :No such channel");
        if (!room->members.contains(session()))
            return complain(Numeric::cannot_send, room->name + " :Cannot send to channel");
        if (replica_.history().failure())
            return complain(Numeric::cannot_send, room->name + " :" + disk_failed);
        message.target = room->name;
        replica_.say(std::move(message));
        last_said_ = replica_.published();
    }

    void tell(Message message, std::string_view target, const Complain& complain) {
        const User* recipient = find_user(replica_.directory(), target);
        if (recipient == nullptr)
            return complain(Numeric::no_such_nick, parameter(target) + " :No such nick");
        message.target = recipient->who.nick;
        message.recipient = recipient->who.session;
        if (hears_itself()) hub_.send(*this, render({.what = message}));
        if (!recipient->away.empty() && message.kind == Message::Kind::irc_message)
            complain(Numeric::away, irc_word(message.target) + " :" + recipient->away);
        replica_.say(std::move(message));
    }

    Hub& hub_;
    Replica& replica_;
    std::unique_ptr<io::Stream> stream_;
    std::string server_;
    std::unique_ptr<Registration> registration_;
    LineReader reader_;
    std::optional<Line> waiting_;
    io::Instant heard_ = io::Clock::now();
    Capabilities capabilities_;
    /// Of the line that is being carried out.
    std::string client_tags_;
    std::uint64_t said_ = 0;
    /// The update of its last message to a room.
    std::uint64_t last_said_ = 0;
    bool started_ = false;
    bool pinged_ = false;
    bool input_ended_ = false;
    bool hung_up_ = false;
};

}  // namespace

std::unique_ptr<Client> make_client(Hub& hub, std::unique_ptr<io::Stream> stream, const io::TlsContext* tls) {
    return std::make_unique<IrcClient>(hub, std::move(stream), tls);
}

}  // namespace warren::chat::irc
