#include "warren/mesh/framed_socket.h"

#include <sys/socket.h>

#include <algorithm>

#include "warren/mesh/framing.h"

namespace warren::mesh {
namespace {

constexpr int pings_per_timeout = 4;
constexpr std::chrono::seconds finish_timeout{5};

}  // namespace

struct FramedSocket::State : std::enable_shared_from_this<State> {
    enum class Phase { dialling, open, finishing, closed };

    explicit State(io::Loop& loop) : timer(loop), catch_up(loop, [this] { deliver(); }) {}

    void read();
    void deliver();
    void write(std::string_view bytes);
    void tick();
    void drained();
    void on_stream_closed(const io::NetError& error);
    void close(const std::string& why, io::ExitCode code = io::ExitCode::unreachable);
    void shut();

    Phase phase = Phase::dialling;
    std::shared_ptr<const Handlers> handlers;
    std::optional<ClientHandshake> handshake;
    std::unique_ptr<io::Stream> stream;
    std::string early;  ///< Sent while dialling.
    FrameReader reader{default_frame_limit};
    bool paused = false;
    bool heard_anything = false;
    io::Duration timeout{};
    io::Instant last_heard;
    io::Instant next_tick;
    io::Timer timer;
    io::Deferred catch_up;
};

void FramedSocket::State::read() {
    stream->start({.on_data =
                       [this](std::string_view bytes) {
                           last_heard = io::Clock::now();
                           heard_anything = true;
                           if (phase != Phase::open) return;
                           reader.append(bytes);
                           deliver();
                       },
                   .on_closed = [this](const io::NetError& error) { on_stream_closed(error); },
                   .on_drained = [this] { drained(); }});
    if (paused) stream->pause_reading();
}

void FramedSocket::State::deliver() {
    const auto keep = shared_from_this();
    while (phase == Phase::open && !paused) {
        try {
            const auto item = reader.next();
            if (!item) return;
            if (item->kind == FrameReader::Kind::ping) write(frame_header(pong_length));
            const auto current = handlers;
            if (item->kind == FrameReader::Kind::frame && current->on_frame) current->on_frame(item->bytes);
        } catch (const io::BadValue& bad) {
            close(bad.what());
        }
    }
}

void FramedSocket::State::write(std::string_view bytes) {
    if (phase == Phase::dialling) early.append(bytes);
    if (phase != Phase::open) return;
    stream->write(bytes);
    if (stream->backlog() > max_queued) {
        phase = Phase::finishing;
        timer.start({}, [this] { close("it does not read what is sent to it"); });
    }
}

void FramedSocket::State::tick() {
    const io::Instant now = io::Clock::now();
    const io::Duration interval = timeout / pings_per_timeout;
    // If we ourselves were held up, what the other end said meanwhile may be waiting unread.
    if (paused || now - next_tick > interval) last_heard = std::max(last_heard, now - timeout + 2 * interval);
    if (now - last_heard >= timeout) return close("silent for " + io::format_duration(timeout));
    next_tick = std::min(now + interval, last_heard + timeout);
    timer.start_at(next_tick, [this] { tick(); });
    write(frame_header(ping_length));
}

void FramedSocket::State::drained() {
    // Closing outright would reset the connection if anything were unread, and our last frames with it.
    if (phase == Phase::finishing) ::shutdown(stream->descriptor(), SHUT_WR);
    if (const auto current = handlers; phase == Phase::open && current->on_drained) current->on_drained();
}

// In TLS 1.3 a client learns only after its handshake that its certificate was refused.
void FramedSocket::State::on_stream_closed(const io::NetError& error) {
    if (handshake && stream->tls() != nullptr && !heard_anything && error.kind == io::NetError::Kind::tls) {
        return close(error.message + "; check the certificates at both ends", io::ExitCode::refused);
    }
    close(error.kind == io::NetError::Kind::closed ? "it closed the connection" : error.message);
}

void FramedSocket::State::close(const std::string& why, io::ExitCode code) {
    if (phase == Phase::closed) return;
    const io::Failure failure(code, why);
    const auto last = handlers;
    shut();
    if (last && last->on_close) last->on_close(failure);
}

void FramedSocket::State::shut() {
    phase = Phase::closed;
    timer.cancel();
    handshake.reset();
    stream.reset();
}

std::unique_ptr<FramedSocket> FramedSocket::dial(io::Loop& loop, const io::Address& address, Service service,
                                                 Tls tls, io::Duration timeout, Handlers handlers) {
    auto socket = std::make_unique<FramedSocket>(loop, nullptr);
    State* state = socket->state_.get();
    socket->start(std::move(handlers));
    const auto opened = [state](std::unique_ptr<io::Stream> stream) {
        state->stream = std::move(stream);
        state->phase = State::Phase::open;
        state->read();
        if (!state->early.empty()) state->write(std::exchange(state->early, {}));
        state->last_heard = state->next_tick = io::Clock::now();
        if (state->timeout != io::Duration{}) state->tick();
        if (const auto current = state->handlers; current->on_open) current->on_open();
    };
    state->handshake.emplace(loop, address, service, std::move(tls), timeout, opened,
                             [state](const io::Failure& why) { state->close(why.what(), why.code()); });
    return socket;
}

FramedSocket::FramedSocket(io::Loop& loop, std::unique_ptr<io::Stream> stream)
    : state_(std::make_shared<State>(loop)) {
    if (!stream) return;
    state_->phase = State::Phase::open;
    state_->stream = std::move(stream);
}

FramedSocket::~FramedSocket() {
    state_->shut();
}

void FramedSocket::start(Handlers handlers) {
    const bool first = !state_->handlers;
    state_->handlers = std::make_shared<const Handlers>(std::move(handlers));
    if (first && state_->stream) state_->read();
}

void FramedSocket::send(std::string_view frame) {
    state_->write(frame_header(static_cast<std::uint32_t>(frame.size())));
    state_->write(frame);
}

std::size_t FramedSocket::queued() const {
    return state_->stream ? state_->stream->backlog() : state_->early.size();
}

int FramedSocket::descriptor() const {
    return state_->stream ? state_->stream->descriptor() : -1;
}

void FramedSocket::limit_frames(std::size_t bytes) {
    state_->reader.set_limit(bytes);
}

void FramedSocket::pause() {
    state_->paused = true;
    if (state_->phase == State::Phase::open) state_->stream->pause_reading();
}

void FramedSocket::resume() {
    if (!std::exchange(state_->paused, false) || !state_->stream) return;
    state_->stream->resume_reading();
    state_->catch_up.schedule();
}

void FramedSocket::keep_alive(io::Duration timeout) {
    state_->timeout = timeout;
    state_->last_heard = state_->next_tick = io::Clock::now();
    if (state_->phase == State::Phase::open) state_->tick();
}

void FramedSocket::finish() {
    State* state = state_.get();
    if (state->phase == State::Phase::dialling) {
        state->handshake.reset();
        state->timer.start({}, [state] { state->close("we closed the connection"); });
    } else if (state->phase == State::Phase::open) {
        resume();
        state->phase = State::Phase::finishing;
        state->timer.start(finish_timeout, [state] { state->close("we closed the connection"); });
        if (state->stream->backlog() == 0) state->drained();
    }
}

}  // namespace warren::mesh
