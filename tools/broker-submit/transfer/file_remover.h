// Deletes the queues of files that have served their purpose. What it misses will expire.
#pragma once

#include "warren/files/transfers.h"

namespace warren::submit {

class FileRemover {
public:
    FileRemover(io::Loop& loop, const amqp::BrokerOptions& broker)
        : broker_(broker), transfers_(std::in_place, loop, broker) {}

    void remove(const std::vector<std::string>& queues) {
        waiting_.insert(waiting_.end(), queues.begin(), queues.end());
        if (waiting_.empty() || !removing_.empty() || !transfers_) return;
        removing_.swap(waiting_);
        transfers_->add([this](files::Store& store, const std::stop_token&) { store.remove(removing_); },
                        [this](const std::exception_ptr&) {
                            removing_.clear();
                            remove({});
                        });
    }

    /// Once the loop has stopped.
    void finish() {
        transfers_.reset();
        remove(std::exchange(removing_, {}));
        if (!waiting_.empty()) files::Store(broker_).remove(std::exchange(waiting_, {}));
    }

private:
    const amqp::BrokerOptions& broker_;
    std::vector<std::string> waiting_;
    std::vector<std::string> removing_;
    std::optional<files::Transfers> transfers_;
};

}  // namespace warren::submit
