// A courier on the broker. It holds its name, so that no two processes are one courier; runs a
// region::Courier on the region's log; and answers a job's customers. The work itself is behind a
// Frontend: lines, a command or an app.
//
// An answer is sent again whenever the state is loaded afresh, since the last may have been lost with the
// connection. The key in it is computed and not stored, so it is the same each time.
#pragma once

#include "courier/keyring.h"
#include "courier/work.h"
#include "region/region_log.h"
#include "warren/algo/region/courier.h"
#include "warren/amqp/exclusive_name.h"

namespace warren::courier {

using LeaveMode = region::Courier::LeaveMode;

class Frontend {
public:
    enum class End { delivered, returned, revoked };

    virtual ~Frontend() = default;
    /// Whether it would take a job, once any that it has finished is off its hands.
    [[nodiscard]] virtual bool is_free() const = 0;
    /// The node is in its region, and has shown any job from an earlier run.
    virtual void joined() {}
    virtual void started(const Work& work) = 0;
    virtual void ended(const std::string& id, End how) = 0;
    /// SIGINT or SIGTERM: it must lead to Node::leave.
    virtual void interrupted() = 0;
};

class Node {
public:
    Node(Runtime& runtime, region::CourierSettings settings, const std::string& state_folder);

    /// `grpc` is for the `ready` line.
    int run(Frontend& frontend, const std::optional<io::Address>& grpc = {});
    /// At most once, before or during `run`.
    void join(const Region& region);

    /// Frontend::is_free may have changed.
    void poke();
    void finish(region::JobResult result, std::string_view reason = {});
    void leave(LeaveMode parting, int status = 0);

    [[nodiscard]] const region::CourierSettings& settings() const { return courier_.settings(); }
    [[nodiscard]] const Region* region() const { return log_ ? &log_->region() : nullptr; }
    [[nodiscard]] bool has_delivered(const std::string& id) const;

private:
    void leave_now();
    void enter_region();
    void announce();
    std::optional<Operations> take_turn();
    void handle(const region::Courier::News& news);
    void answer();

    Runtime& runtime_;
    Keyring keyring_;
    region::Courier courier_;
    std::optional<RegionLog> log_;
    Frontend* frontend_ = nullptr;
    std::optional<io::Address> grpc_;

    amqp::ExclusiveName name_;
    bool entered_ = false;
    bool answer_due_ = false;
    std::optional<int> status_;
    io::Timer parting_;
};

}  // namespace warren::courier
