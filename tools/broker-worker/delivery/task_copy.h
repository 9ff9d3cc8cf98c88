// What a worker writes on a task when it publishes it again, to a holding queue or to the work queue.
#pragma once

#include "scheduler/attempts.h"
#include "warren/amqp/publisher.h"

namespace warren::worker {

Attempts attempts_behind(const amqp::Delivery& delivery);
amqp::Outgoing copy_of(const amqp::Delivery& delivery, const std::string& queue, Attempts attempts);

/// Tells apart the copies in one holding queue.
struct CopyMark {
    static CopyMark on(const amqp::Delivery& copy);
    void write_on(amqp::Outgoing& copy) const;

    JobId job;
    Time stamp;
};

}  // namespace warren::worker
