// A courier that reads its jobs on standard output, and answers on standard input.
#include "courier/availability.h"
#include "courier/frontends.h"
#include "warren/io/lines/input.h"

namespace warren::courier {
namespace {

class LineFrontend : public Frontend {
public:
    LineFrontend(Runtime& runtime, Node& node, std::size_t max_record)
        : output_(runtime.output),
          node_(node),
          availability_(node),
          input_(runtime.loop, &output_, {.framing = io::Framing::commands, .max_record = max_record},
                 {.on_record = [this](io::Record& record) { obey(Op::parse(record)); },
                  .on_end = [this] { leave(LeaveMode::keep_job); }}) {
        // A `free` that is waiting may be meant for the job of an earlier run.
        input_.pause();
    }

    [[nodiscard]] bool is_free() const override { return availability_.is_free(); }
    void joined() override { read_on(); }
    void interrupted() override { leave(LeaveMode::keep_job); }

    void started(const Work& work) override {
        availability_.started(work);
        output_.emit(work.line());
    }

    void ended(const std::string& id, End how) override {
        const bool held_back = availability_.replies_due() >= most_replies_due;
        availability_.ended(id, how);
        if (held_back) read_on();
    }

private:
    static constexpr std::size_t most_replies_due = 64;

    void obey(const Op& op) {
        switch (op.kind) {
        case Op::Kind::free:
            availability_.free(availability_.meant(op.order), [this, op](Availability::Decision decision,
                                                                         const std::string& order) {
                output_.emit(
                    op.reply(decision == Availability::Decision::accepted ? "free" : "refused", order));
            });
            if (availability_.replies_due() >= most_replies_due) input_.pause();
            return;
        case Op::Kind::busy:
            availability_.set_busy(true);
            return output_.emit(op.reply("busy"));
        case Op::Kind::quit:
            output_.emit(op.reply("quit"));
            return leave(LeaveMode::give_job_back);
        }
    }

    void read_on() {
        if (!leaving_) input_.resume();
    }

    void leave(LeaveMode parting) {
        leaving_ = true;
        input_.pause();
        node_.leave(parting,
                    io::status_of(input_.saw_bad_records() ? io::ExitCode::bad_input : io::ExitCode::ok));
    }

    io::Output& output_;
    Node& node_;
    Availability availability_;
    io::Input input_;
    bool leaving_ = false;
};

}  // namespace

int serve_by_lines(Runtime& runtime, Node& node, std::size_t max_record) {
    LineFrontend frontend(runtime, node, max_record);
    return node.run(frontend);
}

}  // namespace warren::courier
