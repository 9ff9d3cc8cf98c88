// The three ways in which `serve` works. Each runs the node, and returns the exit status.
#pragma once

#include "courier/node.h"
#include "warren/io/net/tls.h"

namespace warren::courier {

struct CommandOptions {
    std::vector<std::string> command;
    /// Zero is no limit.
    io::Duration timeout{};
    io::Duration grace = std::chrono::seconds(60);
    io::Duration kill_after = std::chrono::seconds(5);
};

int serve_by_lines(Runtime& runtime, Node& node, std::size_t max_record);
int serve_by_command(Runtime& runtime, Node& node, const CommandOptions& options);
int serve_by_grpc(Runtime& runtime, Node& node, const io::Address& address, const io::Protection& protection);

}  // namespace warren::courier
