// A result that waits for its turn or for a slow reader.
#pragma once

#include <utility>

#include "warren/io/base/spool.h"
#include "warren/task/protocol.h"

namespace warren::submit {

class SpooledResult {
public:
    SpooledResult(io::Spool& spool, task::Result result)
        : data_(spool.put(std::exchange(result.data, {}))),
          log_(spool.put(std::exchange(result.log, {}))),
          rest_(std::move(result)) {}

    [[nodiscard]] bool was_dropped() const { return rest_.was_dropped; }
    [[nodiscard]] task::Result peek() const { return with(rest_, data_.read(), log_.read()); }
    task::Result take() && { return with(std::move(rest_), std::move(data_).take(), std::move(log_).take()); }

private:
    static task::Result with(task::Result result, std::string data, std::string log) {
        result.data = std::move(data);
        result.log = std::move(log);
        return result;
    }

    io::Spool::Item data_;
    io::Spool::Item log_;
    task::Result rest_;
};

}  // namespace warren::submit
