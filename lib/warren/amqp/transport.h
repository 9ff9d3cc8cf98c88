// One life of a connection, from login to its end: frames, heartbeats and the table of channels.
// Private to this folder.
#pragma once

#include <map>
#include <memory>

#include "warren/amqp/codec.h"
#include "warren/amqp/connection.h"
#include "warren/io/net/stream.h"

namespace warren::amqp {

struct TransportError {
    enum class Kind { passing, credentials, configuration, wrong_guess };

    static TransportError from(const io::NetError& error);

    Kind kind;
    std::string why;
};

class Transport : public std::enable_shared_from_this<Transport> {
public:
    struct Events {
        /// Channels may be opened.
        io::Callback on_open;
        io::Callback on_logged_in;
        /// The transport has lost its socket by then, and has shut itself unless it `is_ahead`.
        std::function<void(const TransportError&)> on_end;
        std::function<void(const std::string& reason)> on_blocked;
    };

    /// `pipelined` opens on the broker's first word, and guesses the limits that it will offer.
    enum class Login { stepwise, pipelined };

    Transport(io::Loop& loop, io::Duration heartbeat, Events events);
    ~Transport() { shut(); }

    /// Once, and again after each end while it `is_ahead`: what was sent so far then follows the login.
    void attach(std::unique_ptr<io::Stream> stream, Endpoint endpoint, Login login);
    void detach();
    /// Closes the socket and all channels at once. No event follows.
    void shut();
    /// Closes all channels, and ends with `on_end` once the broker agrees.
    void say_goodbye();

    [[nodiscard]] bool is_open() const { return phase_ == Phase::open || is_ahead(); }
    /// It has opened, but the broker has yet to accept the login.
    [[nodiscard]] bool is_ahead() const { return phase_ == Phase::logging_in && sent_ahead_; }
    [[nodiscard]] const std::optional<std::string>& alarm() const { return alarm_; }
    [[nodiscard]] std::uint64_t messages_received() const { return messages_received_; }
    [[nodiscard]] BrokerVersion version() const { return version_; }
    [[nodiscard]] io::Duration round_trip() const { return round_trip_; }

    Channel open_channel(Connection::OnChannelError closed);
    void forget_channel(ChannelNumber number) { channels_.erase(number); }
    void flush_acks_soon() { flush_acks_.schedule(); }
    void end(const TransportError& error);

    template <typename Fields>
    void send(ChannelNumber channel, amqp_method_number_t id, Fields fields) {
        write(codec_.encode_method(channel, id, &fields));
    }
    void send_content(ChannelNumber channel, const Properties& properties, std::string_view body);

private:
    enum class Phase { logging_in, open, closing, shut };

    void write(std::string_view frame);
    void receive(std::string_view bytes);
    void dispatch(const Frame& frame);
    void on_connection_method(const Method& method);
    void log_in(const amqp_connection_start_t& offer);
    void on_tune(const amqp_connection_tune_t& offer);
    void open_vhost();
    void on_logged_in();
    /// For the connection's own methods, which are never repeated.
    template <typename Fields>
    void say(amqp_method_number_t id, Fields fields) {
        stream_->write(codec_.encode_method(ChannelNumber::connection, id, &fields));
    }
    void on_broker_close(const amqp_connection_close_t& close);
    void beat();
    void flush_acks();

    std::unique_ptr<io::Stream> stream_;
    Endpoint endpoint_;
    std::chrono::seconds heartbeat_;
    Events events_;
    Codec codec_;
    io::Timer beat_timer_;
    io::Deferred flush_acks_;
    Phase phase_ = Phase::logging_in;
    Login login_ = Login::stepwise;
    std::optional<std::string> sent_ahead_;
    std::string unread_;
    /// A member, so that no frame is seen twice after a callback has thrown.
    std::size_t read_up_to_ = 0;
    std::map<ChannelNumber, std::shared_ptr<ChannelState>> channels_;
    std::uint16_t last_channel_ = 0;
    std::uint16_t most_channels_ = UINT16_MAX;
    std::uint32_t frame_size_ = largest_frame;
    int silent_beats_ = 0;
    std::optional<std::string> alarm_;
    std::uint64_t messages_received_ = 0;
    BrokerVersion version_;
    io::Instant login_step_at_;
    io::Duration round_trip_{};
};

}  // namespace warren::amqp
