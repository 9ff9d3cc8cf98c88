#include "warren/mesh/probe_server.h"

namespace warren::mesh {
namespace {

constexpr std::size_t max_probes = 256;
constexpr std::size_t max_probe_backlog = std::size_t{1} << 20U;

}  // namespace

FramedSocket& ProbeServer::add(std::unique_ptr<FramedSocket> socket) {
    if (probes_.size() >= max_probes) probes_.pop_front();
    const auto probe = probes_.insert(probes_.end(), std::move(socket));
    (*probe)->start({.on_close = [this, probe](const io::Failure&) { probes_.erase(probe); }});
    (*probe)->keep_alive(timeout_);
    return **probe;
}

void ProbeServer::publish(const wire::Status& status) {
    probes_.remove_if([](const auto& probe) { return probe->queued() > max_probe_backlog; });
    if (probes_.empty()) return;
    const std::string frame = wire::encode(status);
    for (const auto& probe : probes_) probe->send(frame);
}

}  // namespace warren::mesh
