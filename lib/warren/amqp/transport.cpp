#include "warren/amqp/transport.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <utility>

#include "warren/amqp/channel_state.h"
#include "warren/io/base/environment.h"
#include "warren/io/base/text.h"
#include "warren/io/base/tool.h"

namespace warren::amqp {
namespace {

constexpr std::string_view protocol_header{"AMQP\0\0\x09\x01", 8};
// We beat twice a period. Counting beats rather than time keeps our own freeze from blaming the broker.
constexpr int most_silent_beats = 4;
// A broker refuses a client that asks for more than it would have offered.
constexpr std::uint16_t guessed_channels = 32;

BrokerVersion version_in(const Table& properties) {
    BrokerVersion version;
    const std::string text = field<std::string>(properties, "version").value_or("");
    std::sscanf(text.c_str(), "%4d.%4d", &version.major, &version.minor);
    return version;
}

}  // namespace

TransportError TransportError::from(const io::NetError& error) {
    if (error.kind == io::NetError::Kind::untrusted) {
        const bool is_about_dates = error.message.find("expired") != std::string::npos ||
                                    error.message.find("not yet valid") != std::string::npos;
        return {Kind::configuration,
                error.message + (is_about_dates ? "; renew it, or check this machine's clock"
                                                : "; check the URL's host name and --cacert")};
    }
    if (error.kind != io::NetError::Kind::tls) return {Kind::passing, error.message};
    const auto mentions = [&](std::string_view words) {
        return error.message.find(words) != std::string::npos;
    };
    // A node that is starting or stopping may send other alerts.
    const bool refused_us = mentions("alert") && (mentions("certificate") || mentions("unknown ca") ||
                                                  mentions("handshake failure") || mentions("decrypt error"));
    return refused_us ? TransportError{Kind::credentials, error.message + "; check --cert and --key"}
                      : TransportError{Kind::passing, error.message + "; is that port for amqp://?"};
}

Transport::Transport(io::Loop& loop, io::Duration heartbeat, Events events)
    : heartbeat_(std::clamp(std::chrono::ceil<std::chrono::seconds>(heartbeat), std::chrono::seconds(1),
                            std::chrono::seconds(UINT16_MAX))),
      events_(std::move(events)),
      beat_timer_(loop),
      flush_acks_(loop, [this] { flush_acks(); }) {}

void Transport::attach(std::unique_ptr<io::Stream> stream, Endpoint endpoint, Login login) {
    stream_ = std::move(stream);
    endpoint_ = std::move(endpoint);
    login_ = login;
    stream_->start({.on_data = [this](std::string_view bytes) { receive(bytes); },
                    .on_closed = [this](const io::NetError& error) { end(TransportError::from(error)); }});
    stream_->write(protocol_header);
    login_step_at_ = io::Clock::now();
    round_trip_ = io::Duration::max();
}

void Transport::detach() {
    beat_timer_.cancel();
    stream_.reset();
    unread_.clear();
    read_up_to_ = 0;
}

void Transport::shut() {
    phase_ = Phase::shut;
    beat_timer_.cancel();
    stream_.reset();
    for (const auto& [number, channel] : std::exchange(channels_, {})) channel->abandon();
}

void Transport::end(const TransportError& error) {
    const auto alive = shared_from_this();
    is_ahead() ? detach() : shut();
    events_.on_end(error);
}

void Transport::say_goodbye() {
    flush_acks();
    for (const auto& [number, channel] : std::exchange(channels_, {})) channel->abandon();
    phase_ = Phase::closing;
    send(ChannelNumber::connection, AMQP_CONNECTION_CLOSE_METHOD,
         amqp_connection_close_t{.reply_code = AMQP_REPLY_SUCCESS});
}

Channel Transport::open_channel(Connection::OnChannelError closed) {
    if (!is_open()) return {};
    if (channels_.size() == most_channels_) {
        throw io::Failure(io::ExitCode::system,
                          fmt::format("the broker allows only {} channels", most_channels_));
    }
    // Numbers go round, so that a late frame of a closed channel finds no new one.
    do {
        last_channel_ = static_cast<std::uint16_t>(last_channel_ % most_channels_ + 1);
    } while (channels_.contains(ChannelNumber{last_channel_}));
    const ChannelNumber number{last_channel_};
    send(number, AMQP_CHANNEL_OPEN_METHOD, amqp_channel_open_t{});
    return Channel(channels_[number] = std::make_shared<ChannelState>(*this, number, std::move(closed)));
}

void Transport::send_content(ChannelNumber channel, const Properties& properties, std::string_view body) {
    write(codec_.encode_header(channel, properties, body.size()));
    const std::size_t part = frame_size_ - frame_overhead;
    // With room for the small frames that follow.
    if (stream_ && body.size() > part) stream_->reserve(body.size() + body.size() / 64);
    for (std::size_t at = 0; at < body.size(); at += part)
        write(codec_.encode_body(channel, body.substr(at, part)));
}

void Transport::write(std::string_view frame) {
    if (is_ahead()) *sent_ahead_ += frame;
    if (stream_ && (!is_ahead() || login_ == Login::pipelined)) stream_->write(frame);
}

void Transport::receive(std::string_view bytes) {
    const auto alive = shared_from_this();
    silent_beats_ = 0;
    unread_ += bytes;
    try {
        while (phase_ != Phase::shut) {
            const std::optional<Frame> frame = Frame::first_of(std::string_view(unread_).substr(read_up_to_));
            if (!frame) break;
            read_up_to_ += frame->payload.size() + frame_overhead;
            dispatch(*frame);
        }
    } catch (const ProtocolError& error) {
        end({TransportError::Kind::passing, error.what()});
    }
    unread_.erase(0, std::exchange(read_up_to_, 0));
}

void Transport::dispatch(const Frame& frame) {
    if (frame.channel == ChannelNumber::connection) {
        if (frame.type == AMQP_FRAME_METHOD) on_connection_method(codec_.decode_method(frame.payload));
        return;
    }
    const auto found = channels_.find(frame.channel);
    if (found == channels_.end()) return;
    const std::shared_ptr<ChannelState> channel = found->second;
    if (frame.type == AMQP_FRAME_METHOD) channel->on_method(codec_.decode_method(frame.payload));
    if (frame.type == AMQP_FRAME_HEADER) ++messages_received_;
    if (frame.type == AMQP_FRAME_HEADER) channel->on_header(codec_.decode_header(frame.payload));
    if (frame.type == AMQP_FRAME_BODY) channel->on_body(frame.payload);
}

void Transport::on_connection_method(const Method& method) {
    if (phase_ == Phase::logging_in) {
        const io::Instant now = io::Clock::now();
        round_trip_ = std::min(round_trip_, now - std::exchange(login_step_at_, now));
    }
    switch (method.id) {
    case AMQP_CONNECTION_START_METHOD:
        return log_in(method.as<amqp_connection_start_t>());
    case AMQP_CONNECTION_TUNE_METHOD:
        return on_tune(method.as<amqp_connection_tune_t>());
    case AMQP_CONNECTION_OPEN_OK_METHOD:
        return on_logged_in();
    case AMQP_CONNECTION_BLOCKED_METHOD:
        return events_.on_blocked(alarm_.emplace(text_of(method.as<amqp_connection_blocked_t>().reason)));
    case AMQP_CONNECTION_UNBLOCKED_METHOD:
        return alarm_.reset();
    case AMQP_CONNECTION_CLOSE_METHOD:
        return on_broker_close(method.as<amqp_connection_close_t>());
    case AMQP_CONNECTION_CLOSE_OK_METHOD:
        return end({TransportError::Kind::passing, "closed"});
    default:
        return;
    }
}

void Transport::log_in(const amqp_connection_start_t& offer) {
    version_ = version_in(table_of(offer.server_properties));
    const Table abilities{{"authentication_failure_close", true},
                          {"basic.nack", true},
                          {"connection.blocked", true},
                          {"consumer_cancel_notify", true},
                          {"publisher_confirms", true}};
    const Table identity{
        {"product", std::string("Warren")},
        {"version", std::string(io::version())},
        {"connection_name", fmt::format("{} {}:{}", io::tool_name(), io::host_name(), getpid())}};
    TableView capabilities(abilities);
    TableView properties(identity);
    properties.add_table("capabilities", capabilities.get());

    // A broker offers EXTERNAL to take the user's name from the client certificate.
    const bool by_certificate = endpoint_.login == Endpoint::Login::unnamed && stream_->tls() != nullptr &&
                                text_of(offer.mechanisms).find("EXTERNAL") != std::string::npos;
    const std::string response = by_certificate ? "" : '\0' + endpoint_.user + '\0' + endpoint_.password;
    say(AMQP_CONNECTION_START_OK_METHOD,
        amqp_connection_start_ok_t{properties.get(), bytes_of(by_certificate ? "EXTERNAL" : "PLAIN"),
                                   bytes_of(response), bytes_of("en_US")});
    if (login_ == Login::stepwise) return;
    most_channels_ = guessed_channels;
    open_vhost();
    sent_ahead_.emplace();
    events_.on_open();
}

void Transport::on_tune(const amqp_connection_tune_t& offer) {
    if (login_ == Login::pipelined) {
        if ((offer.channel_max != 0 && offer.channel_max < most_channels_) ||
            (offer.frame_max != 0 && offer.frame_max < frame_size_))
            end({TransportError::Kind::wrong_guess, "its channel_max or frame_max is low"});
        return;
    }
    if (offer.channel_max != 0) most_channels_ = offer.channel_max;
    if (offer.frame_max != 0)
        frame_size_ = std::clamp<std::uint32_t>(offer.frame_max, AMQP_FRAME_MIN_SIZE, largest_frame);
    open_vhost();
}

void Transport::on_logged_in() {
    if (phase_ != Phase::logging_in) return;
    phase_ = Phase::open;
    events_.on_logged_in();
    if (!sent_ahead_) return events_.on_open();
    if (login_ == Login::stepwise) write(*sent_ahead_);
    sent_ahead_.reset();
}

void Transport::open_vhost() {
    say(AMQP_CONNECTION_TUNE_OK_METHOD,
        amqp_connection_tune_ok_t{most_channels_, frame_size_,
                                  static_cast<std::uint16_t>(heartbeat_.count())});
    say(AMQP_CONNECTION_OPEN_METHOD, amqp_connection_open_t{.virtual_host = bytes_of(endpoint_.vhost)});
    beat_timer_.start(io::Duration(heartbeat_) / 2, [this] { beat(); });
}

void Transport::on_broker_close(const amqp_connection_close_t& close) {
    TransportError error{TransportError::Kind::passing, text_of(close.reply_text)};
    const auto mentions = [&](std::string_view words) { return error.why.find(words) != std::string::npos; };
    if (phase_ == Phase::logging_in && close.reply_code == AMQP_ACCESS_REFUSED && mentions("EXTERNAL")) {
        error = {TransportError::Kind::credentials,
                 "the login by certificate, for a URL without a user, was refused; give a --cert that names "
                 "one of the broker's users, "
                 "or put a user and password into the URL"};
    } else if (phase_ == Phase::logging_in && close.reply_code == AMQP_ACCESS_REFUSED &&
               endpoint_.login == Endpoint::Login::unnamed) {
        error = {TransportError::Kind::credentials,
                 "the URL has no user, and guest was refused; write USER:PASSWORD@ before the host, or give "
                 "--cert if the broker takes that as a login"};
    } else if (phase_ == Phase::logging_in && close.reply_code == AMQP_ACCESS_REFUSED) {
        error = {TransportError::Kind::credentials,
                 fmt::format("the login of user {} was refused; check the name and password",
                             io::quote(endpoint_.user))};
    } else if (phase_ == Phase::logging_in && close.reply_code == AMQP_NOT_ALLOWED &&
               mentions("refused for user") && !mentions("connection limit")) {
        // The same words come with a virtual host that is down or full, and that passes.
        error = {TransportError::Kind::credentials, error.why + "; see rabbitmqctl set_permissions"};
    } else if (phase_ == Phase::logging_in && mentions("not found")) {
        error = {TransportError::Kind::configuration,
                 fmt::format("it has no virtual host {}; check the URL's path", io::quote(endpoint_.vhost))};
    }
    say(AMQP_CONNECTION_CLOSE_OK_METHOD, amqp_connection_close_ok_t{});
    stream_->flush();
    end(error);
}

void Transport::beat() {
    if (++silent_beats_ > most_silent_beats) {
        return end({TransportError::Kind::passing,
                    fmt::format("it was silent for {}", io::format_duration(heartbeat_ * 2))});
    }
    if (stream_->backlog() == 0) stream_->write(codec_.encode_heartbeat());
    beat_timer_.start(io::Duration(heartbeat_) / 2, [this] { beat(); });
}

void Transport::flush_acks() {
    for (const auto& [number, channel] : channels_) channel->flush_acks();
}

}  // namespace warren::amqp
