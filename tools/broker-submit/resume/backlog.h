// A resumed run reads all its input before it sends anything, since the input may turn out to differ from
// the journal's. The tasks that do not fit the window wait here meanwhile, in a temporary file.
#pragma once

#include <cstdio>
#include <memory>

#include "resume/journal.h"

namespace warren::submit {

/// Throws Failure (write_failed).
class Backlog {
public:
    struct Item {
        TaskNumber number;
        Journal::Digest digest;
        Pass pass;
        task::Task task;
    };

    /// In the order of their numbers, and all before the first `pop`.
    void push(const Item& item);
    Item pop();

    [[nodiscard]] std::uint64_t size() const { return size_; }
    /// Null if it is empty.
    [[nodiscard]] std::optional<TaskNumber> first() const {
        return size_ > 0 ? std::optional(first_.number) : std::nullopt;
    }

private:
    struct Head {
        TaskNumber number;
        Journal::Digest digest;
        std::uint64_t pass;
        std::size_t bytes;
    };

    void read(void* target, std::size_t bytes);

    std::unique_ptr<std::FILE, decltype(&std::fclose)> file_{nullptr, std::fclose};
    bool is_reading_ = false;
    std::uint64_t size_ = 0;
    Head first_{};
};

}  // namespace warren::submit
