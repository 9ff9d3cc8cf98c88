// A courier whose app calls in over gRPC. Calls wait on gRPC's threads; all else happens on the loop.
#include <atomic>
#include <condition_variable>
#include <deque>
#include <mutex>

#include "courier/availability.h"
#include "courier/frontends.h"
#include "courier_app.grpc.pb.h"
#include "warren/rpc/rpc.h"

namespace warren::courier {
namespace {

/// Fewer may be chance, and leave the job its parcel.
constexpr int restarts_per_loss = 3;

/// What the loop has for the thread of one call.
class Call {
public:
    void send(::Work work) {
        const std::lock_guard lock(mutex_);
        outbox_.push_back(std::move(work));
        changed_.notify_one();
    }

    void end(const grpc::Status& status) {
        const std::lock_guard lock(mutex_);
        if (!status_) status_ = status;
        changed_.notify_one();
    }

    /// The next message, or else how the call ends.
    std::variant<::Work, grpc::Status> await(const grpc::ServerContext& context,
                                             const std::atomic<bool>& closing) {
        // A synchronous call cannot wait for its own cancellation.
        constexpr std::chrono::milliseconds poll_period{50};
        std::unique_lock lock(mutex_);
        while (!changed_.wait_for(lock, poll_period, [&] { return status_ || !outbox_.empty(); })) {
            if (closing) return grpc::Status(grpc::StatusCode::UNAVAILABLE, "the node is stopping");
            if (context.IsCancelled()) return grpc::Status::CANCELLED;
        }
        if (outbox_.empty()) return *status_;
        ::Work work = std::move(outbox_.front());
        outbox_.pop_front();
        return work;
    }

private:
    std::mutex mutex_;
    std::condition_variable changed_;
    std::deque<::Work> outbox_;
    std::optional<grpc::Status> status_;
};
using CallPtr = std::shared_ptr<Call>;

class AppFrontend : public Frontend {
public:
    enum class Way { stream, poll };

    AppFrontend(Runtime& runtime, Node& node)
        : output_(runtime.output), node_(node), availability_(node), absence_(runtime.loop) {}

    [[nodiscard]] bool is_free() const override { return app_ && availability_.is_free(); }
    void interrupted() override { node_.leave(LeaveMode::keep_job); }

    void joined() override {
        joined_ = true;
        see_off();
        if (app_) welcome();
    }

    void started(const Work& work) override {
        availability_.started(work);
        shown_ = false;
        app_restarts_ = 0;
        output_.emit(work.line());
        if (app_ && joined_) show(work);
        watch_absence();
    }

    void ended(const std::string& id, End how) override {
        availability_.ended(id, how);
        if (app_ && joined_ && how == End::revoked) tell_revoked(id);
        see_off();
    }

    void attach(const CallPtr& call, const ::Connection& request, Way way) {
        if (const grpc::Status refusal = enter_region(request.region()); !refusal.ok())
            return call->end(refusal);
        // On a bad network the old call may well be this app's own, dead without our knowing.
        if (app_) app_->end({grpc::StatusCode::ABORTED, "another app has connected to this courier"});
        app_ = call;
        request_ = request;
        way_ = way;
        absence_.cancel();
        if (request.has_busy() || way == Way::stream) availability_.set_busy(request.busy());
        if (joined_) welcome();
        node_.poke();
    }

    void detach(const CallPtr& call) {
        std::erase(leaving_, call);
        if (app_ != call) return;
        app_.reset();
        watch_absence();
        node_.poke();
    }

    void free(const CallPtr& call, const ::Void& request) {
        watch_absence();
        if (!joined_ && !request.order().empty()) {
            return call->end({grpc::StatusCode::UNAVAILABLE, "the node has not joined its region yet"});
        }
        // A job that the app has not seen cannot be the one that it means.
        std::optional<std::string> order;
        if (request.has_order() || (!shown_ && !availability_.revoked())) order = request.order();
        availability_.free(order, [call](Availability::Decision decision, const std::string& id) {
            if (decision == Availability::Decision::refused) {
                return call->end(
                    {grpc::StatusCode::ABORTED, "order " + io::quote(id) + " is not this courier's now"});
            }
            ::Work delivered;
            delivered.set_id(id);
            call->send(delivered);
        });
    }

    void busy(const CallPtr& call) {
        watch_absence();
        availability_.set_busy(true);
        call->end(grpc::Status::OK);
    }

    void disconnect(const CallPtr& call) {
        if (app_) std::exchange(app_, nullptr)->end(grpc::Status::OK);
        availability_.forget_revoked();
        availability_.set_busy(false);
        leaving_.push_back(call);
        see_off();
    }

private:
    /// Answers `disconnect` once the region has the job back. Only joining shows a job of an earlier run.
    void see_off() {
        if (leaving_.empty() || (node_.region() && !joined_)) return;
        availability_.give_back(region::JobResult::returned);
        if (availability_.has_job()) return;
        for (const CallPtr& call : std::exchange(leaving_, {})) call->end(grpc::Status::OK);
    }

    grpc::Status enter_region(const std::string& spelling) {
        const Region* ours = node_.region();
        if (ours && spelling.empty()) return grpc::Status::OK;
        try {
            const Region wanted = Region::parse(spelling);
            if (!ours) node_.join(wanted);
            if (!ours || ours->key == wanted.key) return grpc::Status::OK;
            return {grpc::StatusCode::FAILED_PRECONDITION,
                    "this courier serves " + io::quote(ours->name) + ", not " + io::quote(wanted.name)};
        } catch (const io::BadValue& bad) {
            return {grpc::StatusCode::INVALID_ARGUMENT, bad.what()};
        }
    }

    /// Tells an app that has just come what it missed. A poll ends with the first message, and
    /// learns the rest from its next call.
    void welcome() {
        if (request_.greet()) {
            ::Work ready;
            ready.set_kind(::Work::READY);
            ready.set_courier(node_.settings().name);
            ready.set_region(node_.region()->name);
            send(ready);
            if (!app_) return;
        }
        const std::string held = request_.holding();
        const Work* job = availability_.unfinished();
        if (job && job->id == held) {
            shown_ = true;
            return;
        }
        if (!held.empty() && !availability_.is_finishing(held) && !node_.has_delivered(held)) {
            availability_.revoke(held);
            tell_revoked(held);
        } else if (!request_.busy()) {
            availability_.forget_revoked();
        }
        if (!job || !app_) return;
        // An app that knows kinds says what it holds, so this one has restarted, perhaps because of the job.
        if (shown_ && request_.events() && ++app_restarts_ >= restarts_per_loss)
            return availability_.give_back(region::JobResult::lost);
        show(*job);
    }

    void show(const Work& work) {
        ::Work message;
        message.set_addresssrc(work.from);
        message.set_addressdest(work.to);
        message.set_id(work.id);
        message.set_parcel(work.parcel);
        message.set_attempt(work.attempt);
        message.set_customer(work.customer);
        shown_ = true;
        send(message);
    }

    void tell_revoked(const std::string& id) {
        // An app that does not know kinds would take this for a job.
        if (!request_.events()) return;
        ::Work message;
        message.set_kind(::Work::REVOKED);
        message.set_id(id);
        send(message);
    }

    void send(const ::Work& message) {
        app_->send(message);
        if (way_ == Way::poll) detach(CallPtr(app_));
    }

    /// The node renews the lease, so it must also end it for an app that stays away.
    void watch_absence() {
        if (app_) return;
        absence_.start(node_.settings().lease, [this] {
            if (const Work* job = availability_.unfinished()) availability_.revoke(job->id);
            availability_.give_back(region::JobResult::lost);
        });
    }

    io::Output& output_;
    Node& node_;
    Availability availability_;
    io::Timer absence_;
    bool joined_ = false;
    bool shown_ = false;
    int app_restarts_ = 0;
    CallPtr app_;
    std::vector<CallPtr> leaving_;
    ::Connection request_;
    Way way_ = Way::stream;
};

class AppService final : public CommunicationService::Service {
public:
    AppService(io::Loop& loop, AppFrontend& frontend, const io::Protection& protection)
        : loop_(loop), frontend_(frontend), authenticator_(protection) {}

    void close() { closing_ = true; }

    grpc::Status connect(grpc::ServerContext* context, const ::Connection* request,
                         grpc::ServerWriter<::Work>* writer) override {
        return run(
            *context,
            [this, copy = *request](const CallPtr& call) {
                frontend_.attach(call, copy, AppFrontend::Way::stream);
            },
            [&](const ::Work& work) { return writer->Write(work); });
    }

    grpc::Status next(grpc::ServerContext* context, const ::Connection* request, ::Work* reply) override {
        return run(
            *context,
            [this, copy = *request](const CallPtr& call) {
                frontend_.attach(call, copy, AppFrontend::Way::poll);
            },
            [&](const ::Work& work) {
                *reply = work;
                return false;
            });
    }

    grpc::Status free(grpc::ServerContext* context, const ::Void* request, ::Void* reply) override {
        return run(
            *context, [this, copy = *request](const CallPtr& call) { frontend_.free(call, copy); },
            [&](const ::Work& delivered) {
                if (!delivered.id().empty()) reply->set_order(delivered.id());
                return false;
            });
    }

    grpc::Status busy(grpc::ServerContext* context, const ::Void* /*request*/, ::Void* /*reply*/) override {
        return run(*context, [this](const CallPtr& call) { frontend_.busy(call); }, {});
    }

    grpc::Status disconnect(grpc::ServerContext* context, const ::Void* /*request*/,
                            ::Void* /*reply*/) override {
        return run(*context, [this](const CallPtr& call) { frontend_.disconnect(call); }, {});
    }

private:
    /// Runs `begin` on the loop, and passes messages to `take` for as long as that returns true.
    grpc::Status run(const grpc::ServerContext& context, const std::function<void(const CallPtr&)>& begin,
                     const std::function<bool(const ::Work&)>& take) {
        if (grpc::Status refusal = authenticator_.admit(context); !refusal.ok()) return refusal;
        const auto call = std::make_shared<Call>();
        loop_.post([begin, call] { begin(call); });
        auto item = call->await(context, closing_);
        while (std::holds_alternative<::Work>(item) && take(std::get<::Work>(item)))
            item = call->await(context, closing_);
        loop_.post([this, call] { frontend_.detach(call); });
        return std::holds_alternative<grpc::Status>(item) ? std::get<grpc::Status>(item) : grpc::Status::OK;
    }

    io::Loop& loop_;
    AppFrontend& frontend_;
    rpc::Authenticator authenticator_;
    std::atomic<bool> closing_ = false;
};

}  // namespace

int serve_by_grpc(Runtime& runtime, Node& node, const io::Address& address,
                  const io::Protection& protection) {
    AppFrontend frontend(runtime, node);
    AppService service(runtime.loop, frontend, protection);
    const rpc::Server server(address, protection, service);
    const int status = node.run(frontend, server.address());
    service.close();
    return status;
}

}  // namespace warren::courier
