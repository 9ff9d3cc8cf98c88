// Keeps a packed file on the broker, in pieces, in a classic queue of its own.
//
// A reader takes the queue for itself, acknowledges nothing, and so leaves all for the next. The queue is
// deleted by whoever reads the task's result, and else expires.
//
// The calls block, so they belong on Transfers. They have a connection of their own, which they make
// again as needed: on the tool's, a large file would hold up results and leases. What the broker has lost
// or will not take throws BadValue; a stop, and a broker that does nothing for too long, Failure (try_again).
#pragma once

#include <stop_token>

#include "warren/amqp/connection.h"
#include "warren/files/pack.h"
#include "warren/task/protocol.h"

namespace warren::files {

/// A file up to this size may go inside a task or result that has `files` of them.
std::size_t largest_inline(std::size_t files);

class Store {
public:
    using Take = std::function<void(std::string_view)>;

    explicit Store(const amqp::BrokerOptions& broker) : broker_(broker) {}
    Store(const Store&) = delete;
    ~Store();

    /// For the calls from now on.
    void obey(std::stop_token stop) { stop_ = std::move(stop); }
    void check_stop() const;

    /// Returns all but the name. One of up to `inline_bytes` stays off the broker.
    task::File put(Packer& packer, std::size_t inline_bytes);
    /// The caller checks the hash.
    void get(const task::File& file, const Take& take);
    /// Gets it, and checks it.
    void unpack(const task::File& file, const std::filesystem::path& target, Unpacker::Durability durability);
    /// Never throws, and gives up soon: the rest will expire.
    void remove(const std::vector<std::string>& queues);

private:
    class Upload;
    class Download;

    /// Runs the loop until it is stopped. `begin` comes now and after each lost connection.
    void run(io::Callback begin, io::Duration patience);
    void watch(io::Duration patience);
    void note_progress() { last_progress_ = io::Clock::now(); }
    /// The connection is made again for a node that is down, and else this throws.
    void fail(const amqp::ChannelError& error);

    const amqp::BrokerOptions& broker_;
    std::stop_token stop_;
    io::Loop loop_;
    io::Timer watch_{loop_};
    io::Callback begin_;
    io::Instant last_progress_;
    std::optional<amqp::Connection> connection_;
};

[[noreturn]] void throw_damaged(const task::File& file);

}  // namespace warren::files
