// A connection that carries whole frames. Destroying it closes it at once, and may be done from
// inside one of its handlers. No handler runs inside a call to it.
#pragma once

#include <functional>
#include <memory>
#include <string_view>

#include "warren/mesh/handshake.h"

namespace warren::mesh {

class FramedSocket {
public:
    static constexpr std::size_t default_frame_limit = std::size_t{1} << 20U;
    /// With more than this unwritten, the socket closes.
    static constexpr std::size_t max_queued = std::size_t{64} << 20U;

    /// Each may be left out.
    struct Handlers {
        /// For a dialled socket.
        io::Callback on_open;
        /// A BadValue thrown here closes the socket.
        std::function<void(std::string_view frame)> on_frame;
        /// Once, also when dialling fails. The code is `refused` for credentials, else `unreachable`.
        /// The message is the cause alone, without the address.
        OnFailure on_close;
        io::Callback on_drained;
    };

    /// What is sent before the socket opens waits for it.
    static std::unique_ptr<FramedSocket> dial(io::Loop& loop, const io::Address& address, Service service,
                                              Tls tls, io::Duration timeout, Handlers handlers);
    /// For a stream that has finished its handshake. Call `start` next.
    FramedSocket(io::Loop& loop, std::unique_ptr<io::Stream> stream);
    FramedSocket(const FramedSocket&) = delete;
    ~FramedSocket();

    /// A later call hands the socket to other handlers.
    void start(Handlers handlers);
    /// Never blocks. The frames of one turn of the loop leave together.
    void send(std::string_view frame);
    [[nodiscard]] std::size_t queued() const;
    /// Negative unless it is connected.
    [[nodiscard]] int descriptor() const;
    void limit_frames(std::size_t bytes);
    void pause();
    void resume();
    /// Pings, and closes after `timeout` of silence. A paused end answers no ping, so it must call this too.
    void keep_alive(io::Duration timeout);
    /// Writes what is queued and waits a little for the other end to close; then on_close.
    void finish();

private:
    struct State;
    std::shared_ptr<State> state_;
};

}  // namespace warren::mesh
