// `app`: a courier's app, with the same lines as `serve`.
#include <grpcpp/channel.h>

#include <deque>

#include "common/runtime.h"
#include "common/subcommands.h"
#include "courier/work.h"
#include "courier_app.grpc.pb.h"
#include "warren/io/lines/input.h"
#include "warren/io/loop/background_job.h"
#include "warren/io/loop/retry.h"
#include "warren/rpc/rpc.h"

namespace warren::courier {
namespace {

using namespace std::chrono_literals;

constexpr io::Duration poll_deadline = 20s;
constexpr io::Duration op_deadline = 10s;
constexpr io::Duration redial_delay = 200ms;

struct AppOptions {
    io::Address node;
    std::optional<Region> region;
    bool poll = false;
    io::Duration connect_timeout = 5s;
    io::Protection protection;
    io::Style style = io::Style::json;
    std::size_t max_record = io::default_max_record;
};

bool is_passing(const grpc::Status& status) {
    const grpc::StatusCode code = status.error_code();
    return code == grpc::StatusCode::UNAVAILABLE || code == grpc::StatusCode::DEADLINE_EXCEEDED ||
           code == grpc::StatusCode::CANCELLED;
}

class App {
public:
    explicit App(const AppOptions& options)
        : options_(options),
          signals_(loop_, [this](io::Signal signal) { interrupted(signal); }),
          output_(loop_, options.style),
          input_(loop_, &output_, {.framing = io::Framing::commands, .max_record = options.max_record},
                 {.on_record = [this](io::Record& record) { obey(Op::parse(record)); },
                  .on_end = [this] { exit(); }}),
          client_(options.node, options.protection),
          stub_(CommunicationService::NewStub(client_.channel())) {}

    int run() {
        input_.pause();
        first_contact_.start(options_.connect_timeout,
                             [this] { throw client_.failure("cannot reach the node", trouble_); });
        listen();
        const int status = loop_.run();
        output_.finish();
        return status;
    }

private:
    void start_call(io::BackgroundJob& job, std::optional<io::Duration> deadline,
                    const std::function<grpc::Status(grpc::ClientContext&)>& call,
                    void (App::*done)(const grpc::Status&)) {
        const auto status = std::make_shared<grpc::Status>();
        job.start(
            [=, this](const std::stop_token& stop) {
                const auto context = client_.context(deadline);
                const std::stop_callback cancel(stop, [&] { context->TryCancel(); });
                *status = call(*context);
            },
            [=, this](const std::exception_ptr& failure) {
                failure ? std::rethrow_exception(failure) : (this->*done)(*status);
            });
    }

    /// The request carries all that we know, since the node may have restarted and forgotten it.
    void listen() {
        ::Connection request;
        if (options_.region) request.set_region(options_.region->name);
        request.set_events(true);
        request.set_greet(!connected_);
        request.set_holding(holding_);
        request.set_busy(busy_ || !revoked_.empty());
        const auto call = [this, request](grpc::ClientContext& context) {
            ::Work work;
            const auto pass_on = [&] { loop_.post([this, work] { receive(work); }); };
            if (options_.poll) {
                grpc::Status status = stub_->next(&context, request, &work);
                if (status.ok()) pass_on();
                return status;
            }
            const auto stream = stub_->connect(&context, request);
            while (stream->Read(&work)) pass_on();
            return stream->Finish();
        };
        listening_ = true;
        start_call(listener_, options_.poll ? std::optional(poll_deadline) : std::nullopt, call,
                   &App::listened);
    }

    void listened(const grpc::Status& status) {
        listening_ = false;
        if (quitting_) return;
        if (!status.ok() && !is_passing(status)) throw client_.failure("the node refuses this app", status);
        // Someone else has called `disconnect`.
        if (status.ok() && !options_.poll) return exit();
        if (status.ok() || status.error_code() == grpc::StatusCode::DEADLINE_EXCEEDED) return listen_again();
        if (std::exchange(connected_, false)) io::warn(client_.failure("lost the node", status).what());
        trouble_ = status;
        redial_.schedule([this] { listen_again(); });
    }

    /// Not during an op, whose outcome would make the request stale.
    void listen_again() {
        if (!listening_ && !op_ && !quitting_) listen();
    }

    void receive(const ::Work& work) {
        if (work.kind() == ::Work::READY) return greeted(work);
        inbox_.push_back(work);
        if (!op_) show_inbox();
    }

    void greeted(const ::Work& ready) {
        connected_ = true;
        if (!first_contact_.armed()) return;
        first_contact_.cancel();
        output_.emit(io::event("ready").add("name", ready.courier()).add("region", ready.region()));
        input_.resume();
    }

    void show_inbox() {
        for (const ::Work& work : std::exchange(inbox_, {})) {
            if (work.kind() == ::Work::REVOKED && work.id() == holding_) {
                output_.emit(order_event("revoked", work.id()));
                revoked_ = std::exchange(holding_, {});
            } else if (work.kind() == ::Work::WORK && work.parcel() != parcel_) {
                output_.emit(Work{work.id(), work.addresssrc(), work.addressdest(), work.parcel(),
                                  work.attempt(), work.customer()}
                                 .line());
                holding_ = latest_ = work.id();
                parcel_ = work.parcel();
            }
        }
    }

    void obey(const Op& op) {
        input_.pause();
        op_ = op;
        quitting_ = op.kind == Op::Kind::quit;
        op_->order = meant_order(op.order, {revoked_, latest_});
        if (op.kind == Op::Kind::free && !op.order) op_->order = revoked_.empty() ? holding_ : revoked_;
        send_op();
    }

    void send_op() {
        const auto call = [this, op = *op_](grpc::ClientContext& context) {
            ::Void request;
            ::Void reply;
            if (op.kind == Op::Kind::busy) return stub_->busy(&context, request, &reply);
            if (op.kind == Op::Kind::quit) return stub_->disconnect(&context, request, &reply);
            request.set_order(*op.order);
            return stub_->free(&context, request, &reply);
        };
        start_call(caller_, op_deadline, call, &App::op_returned);
    }

    void op_returned(const grpc::Status& status) {
        if (is_passing(status) && !quitting_) {
            // A restarted node may need our call to learn its region.
            if (!listening_) listen();
            return op_retry_.schedule([this] { send_op(); });
        }
        const Op op = *std::exchange(op_, std::nullopt);
        const bool refused = op.kind == Op::Kind::free && status.error_code() == grpc::StatusCode::ABORTED;
        if (!status.ok() && !refused) throw client_.failure("the node did not take the op", status);
        busy_ = op.kind == Op::Kind::busy;
        if (op.kind == Op::Kind::free) {
            report_free(op, refused);
        } else {
            output_.emit(op.reply(busy_ ? "busy" : "quit"));
        }
        if (quitting_) return exit();
        show_inbox();
        listen_again();
        input_.resume();
    }

    void report_free(const Op& op, bool refused) {
        const std::string& order = *op.order;
        if (!order.empty() && order == holding_) {
            output_.emit(order_event(refused ? "revoked" : "delivered", std::exchange(holding_, {})));
        }
        if (order == revoked_) revoked_.clear();
        output_.emit(op.reply(refused ? "refused" : "free", order));
    }

    void interrupted(io::Signal signal) {
        if (first_contact_.armed()) return loop_.stop(io::status_of_signal(signal.number));
        if (!op_) return exit();
        io::warn("left without an answer from the node; the last op may not have been carried out");
        loop_.stop(io::ExitCode::try_again);
    }

    void exit() { loop_.stop(input_.saw_bad_records() ? io::ExitCode::bad_input : io::ExitCode::ok); }

    const AppOptions& options_;
    io::Loop loop_;
    io::Signals signals_;
    io::Output output_;
    io::Input input_;
    rpc::Client client_;
    std::unique_ptr<CommunicationService::Stub> stub_;
    io::Timer first_contact_{loop_};
    io::Retry redial_{loop_, redial_delay, redial_delay};
    io::Retry op_retry_{loop_, redial_delay, redial_delay};
    grpc::Status trouble_{grpc::StatusCode::UNAVAILABLE, "it gave no answer, as when it has no broker"};

    bool connected_ = false;
    bool listening_ = false;
    bool quitting_ = false;
    bool busy_ = false;
    std::string holding_;
    /// The latest job, also once it has ended.
    std::string latest_;
    /// Of the latest job, which a call that crossed our `free` may send again.
    std::string parcel_;
    std::string revoked_;
    std::optional<Op> op_;
    /// What came during an op, and is printed after its reply.
    std::deque<::Work> inbox_;

    // Last, so that their threads end before what they use.
    io::BackgroundJob listener_{loop_};
    io::BackgroundJob caller_{loop_};
};

}  // namespace

int app(const io::Arguments& arguments) {
    AppOptions options;
    std::vector<std::string> operands;
    io::Flags flags({.usage = "courier-node app ADDR [flags]",
                     .purpose = "Is the app of the courier that listens at ADDR: prints each job, and\n"
                                "reads the ops free, busy and quit.",
                     .example = "courier-node app 5001 --region Lisboa"});
    flags.operands(operands);
    add_region_flag(flags, "a node that serves another refuses", options.region);
    flags.add("--poll", "one call for each job, in place of a stream", options.poll);
    flags.add("--connect-timeout D", "give up if the node is not there at first (5s)",
              options.connect_timeout);
    flags.add_protection(options.protection);
    flags.add_style(options.style);
    flags.add_max_record(options.max_record);
    flags.parse(arguments);
    if (operands.size() != 1) io::throw_usage("give the address of one node");
    io::check_usage([&] { options.node = io::Address::parse(operands.front()); });
    return App(options).run();
}

}  // namespace warren::courier
