#include "warren/files/store.h"

#include <fmt/core.h>

#include "warren/io/base/text.h"
#include "warren/task/queues.h"

namespace warren::files {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t piece_bytes = std::size_t{256} << 10U;
constexpr std::size_t most_unconfirmed_pieces = 32;
constexpr std::size_t inline_bytes_of_one = std::size_t{64} << 10U;
constexpr std::size_t inline_bytes_of_all = std::size_t{512} << 10U;
// Another reader may have the queue for this long, by the broker's usual consumer_timeout.
constexpr io::Duration longest_stall = 30min;
constexpr io::Duration longest_removal_stall = 3s;
constexpr io::Duration watch_period = 50ms;
constexpr io::Duration end_check_period = 500ms;

constexpr std::string_view policy_advice =
    "keep warren.file.* out of policies with message-ttl, max-length or expires";

}  // namespace

std::size_t largest_inline(std::size_t files) {
    return std::min(inline_bytes_of_one, inline_bytes_of_all / std::max<std::size_t>(files, 1));
}

void throw_damaged(const task::File& file) {
    throw io::BadValue(fmt::format("the content of {} does not match its hash", io::quote(file.name)));
}

class Store::Upload {
public:
    Upload(Store& store, Packer& packer, std::string queue)
        : store_(store), packer_(packer), queue_(std::move(queue)) {}
    Upload(const Upload&) = delete;
    ~Upload() { channel_.close(); }

    void begin() {
        amqp::Connection& connection = store_.connection_.value();
        if (!publisher_) publisher_.emplace(store_.loop_, connection, amqp::Publisher::Destination::several);
        channel_ = connection.open_channel(std::bind_front(&Store::fail, &store_));
        channel_.declare_queue(task::file_queue(queue_, connection.version()),
                               [this](const amqp::QueueInfo&) {
                                   publisher_->open();
                                   send_more();
                               });
    }

private:
    void send_more() {
        while (sent_ < packer_.size() && publisher_->messages() < most_unconfirmed_pieces) {
            amqp::Outgoing piece{
                // The count at the end shows a missing queue, and costs less than to watch for returns.
                {.key = queue_},
                {.persistence = amqp::Persistence::persistent, .message_id = std::to_string(sent_)},
                packer_.read(piece_bytes)};
            sent_ += piece.body.size();
            ++pieces_;
            publisher_->publish(std::move(piece), std::bind_front(&Upload::on_published, this));
        }
        if (publisher_->messages() > 0) return;
        channel_.inspect_queue(queue_, [this](const amqp::QueueInfo& queue) {
            if (queue.messages < pieces_)
                throw io::BadValue(fmt::format("the broker drops the pieces of files; {}", policy_advice));
            store_.loop_.stop();
        });
    }

    void on_published(amqp::Publisher::Result published, const amqp::Outgoing&) {
        if (published == amqp::Publisher::Result::too_large) {
            throw io::BadValue(fmt::format("the broker's max_message_size is {}, and files need {}",
                                           publisher_->size_limit(), piece_bytes));
        }
        if (published != amqp::Publisher::Result::confirmed) {
            throw io::BadValue(fmt::format(
                "the broker has refused a piece of a file, since its node failed or its queue is limited; {}",
                policy_advice));
        }
        store_.note_progress();
        send_more();
    }

    Store& store_;
    Packer& packer_;
    std::string queue_;
    amqp::Channel channel_;
    std::optional<amqp::Publisher> publisher_;
    std::uint64_t sent_ = 0;
    std::uint64_t pieces_ = 0;
};

class Store::Download {
public:
    Download(Store& store, const task::File& file, const Take& take)
        : store_(store), file_(file), take_(take) {}
    Download(const Download&) = delete;
    ~Download() { channel_.close(); }

    void begin() {
        next_.cancel();
        channel_ = store_.connection_.value().open_channel(std::bind_front(&Download::on_error, this));
        channel_.consume({.queue = file_.queue,
                          .access = amqp::Consumer::Access::exclusive,
                          .on_delivery = std::bind_front(&Download::on_piece, this),
                          .on_started = [this] { watch_for_end(); }});
    }

private:
    void on_piece(const amqp::Delivery& piece) {
        // After a lost connection, its own or the sender's, pieces come again.
        if (piece.properties.message_id != std::to_string(received_)) return;
        received_ += piece.body.size();
        if (received_ > file_.size) throw_damaged(file_);
        take_(piece.body);
        store_.note_progress();
        if (received_ == file_.size) store_.loop_.stop();
    }

    void watch_for_end() {
        next_.start(end_check_period, [this] {
            task::count_waiting(channel_, {file_.queue}, [this, before = received_](std::size_t waiting) {
                if (waiting == 0 && received_ == before) throw_lost();
                watch_for_end();
            });
        });
    }

    void on_error(const amqp::ChannelError& error) {
        if (error.is_missing_queue()) throw_lost();
        if (!error.has_exclusive_consumer()) return store_.fail(error);
        next_.start(turn_.next(), [this] {
            if (store_.connection_.value().is_open()) begin();
        });
    }

    [[noreturn]] void throw_lost() const {
        throw io::BadValue(
            fmt::format("the broker has lost {}: it was unread for {} days, or was dropped; {}",
                        io::quote(file_.name), task::file_queue_life.count(), policy_advice));
    }

    Store& store_;
    const task::File& file_;
    const Take& take_;
    amqp::Channel channel_;
    io::Timer next_{store_.loop_};
    io::Backoff turn_{10ms, 500ms};
    std::uint64_t received_ = 0;
};

Store::~Store() {
    if (!connection_) return;
    try {
        connection_->close([this] { loop_.stop(); });
        loop_.run();
    } catch (const io::Failure&) {
        // The goodbye only spares the broker's log a warning.
    }
}

task::File Store::put(Packer& packer, std::size_t inline_bytes) {
    task::File file{.size = packer.size()};
    if (file.size <= inline_bytes) {
        file.content = packer.read(inline_bytes);
    } else {
        file.queue = task::new_file_queue_name();
        try {
            Upload upload(*this, packer, file.queue);
            run([&upload] { upload.begin(); }, longest_stall);
        } catch (const io::Failure&) {
            Store(broker_).remove({file.queue});
            throw;
        }
    }
    file.hash = packer.hash();
    return file;
}

void Store::get(const task::File& file, const Take& take) {
    if (file.queue.empty()) return take(file.content);
    if (!task::is_file_queue(file.queue) || file.size == 0 || file.size > max_packed_bytes)
        throw_damaged(file);
    Download download(*this, file, take);
    run([&download] { download.begin(); }, longest_stall);
}

void Store::unpack(const task::File& file, const std::filesystem::path& target,
                   Unpacker::Durability durability) {
    Unpacker unpacker(target, durability);
    get(file, [&](std::string_view bytes) { unpacker.write(bytes); });
    if (!unpacker.finish(file.hash)) throw_damaged(file);
}

void Store::remove(const std::vector<std::string>& queues) try {
    if (queues.empty()) return;
    auto next = queues.begin();
    amqp::Channel channel;
    io::Callback step = [&] {
        next = std::find_if(next, queues.end(), task::is_file_queue);
        if (next == queues.end()) return loop_.stop();
        const auto done = [&](const auto&...) {
            note_progress();
            ++next;
            step();
        };
        if (!channel.is_open()) channel = connection_.value().open_channel(done);
        channel.delete_queue(*next, done);
    };
    run(step, longest_removal_stall);
    channel.close();
} catch (const io::Failure&) {
    // Its callbacks refer to what has just gone.
    connection_.reset();
}

void Store::run(io::Callback begin, io::Duration patience) {
    const std::unique_ptr<Store, void (*)(Store*)> at_end(this, [](Store* store) {
        store->watch_.cancel();
        store->begin_ = [] {};
    });
    begin_ = std::move(begin);
    note_progress();
    watch(patience);
    if (!connection_) {
        connection_.emplace(loop_, broker_, amqp::Connection::AtStart::keep_trying,
                            amqp::Connection::Handlers{[this] { begin_(); }},
                            amqp::Connection::Logging::lasting_trouble);
    } else if (connection_->is_open()) {
        // From inside the loop, where it may stop that.
        loop_.post([this] { begin_(); });
    }
    loop_.run();
}

void Store::check_stop() const {
    if (stop_.stop_requested()) throw io::Failure(io::ExitCode::try_again, "interrupted");
}

void Store::watch(io::Duration patience) {
    check_stop();
    if (io::Clock::now() - last_progress_ > patience) {
        throw io::Failure(
            io::ExitCode::try_again,
            fmt::format("the broker has moved no part of a file for {}", io::format_duration(patience)));
    }
    watch_.start(watch_period, [this, patience] { watch(patience); });
}

void Store::fail(const amqp::ChannelError& error) {
    if (error.is_node_down() || error.code == amqp::ChannelError::Code::access_refused)
        return connection_.value().fail(error);
    throw io::BadValue("the broker has ended the transfer of a file: " + error.text);
}

}  // namespace warren::files
