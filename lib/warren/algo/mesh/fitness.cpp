#include "warren/algo/mesh/fitness.h"

namespace warren::algo::mesh {

Fitness::Fitness(Check check)
    : check_(check), health_(check == Check::none ? NodeHealth::healthy : NodeHealth::unchecked) {}

void Fitness::check_passed(Millis now) {
    run_passed_check_ = run_passed_check_ || checks_this_run_;
    forgive_if_steady(now);
    if (health_ == NodeHealth::failing && ++contrary_checks_ < passed_checks_to_rise) return;
    health_ = NodeHealth::healthy;
    contrary_checks_ = 0;
}

void Fitness::check_failed(const std::string& why, Millis now) {
    check_trouble_ = why;
    if (health_ == NodeHealth::healthy && ++contrary_checks_ < failed_checks_to_fall) return;
    health_ = NodeHealth::failing;
    contrary_checks_ = 0;
    // A check of the daemon itself passes again once that is stopped. Were this not counted, the best
    // node would take the daemon back for ever.
    command_failed("its check failed: " + why, now);
}

void Fitness::command_started(Millis now) {
    started_ = now;
    checks_this_run_ = false;
    run_passed_check_ = check_ == Check::none;
}

void Fitness::command_failed(const std::string& why, Millis now) {
    if (!started_) return;
    forgive_if_steady(now);
    started_.reset();
    command_trouble_ = why;
    if (++failed_runs_ < failed_runs_to_give_up) return;
    failed_runs_ = 0;
    ++give_ups_;
}

void Fitness::forgive_if_steady(Millis now) {
    // Under a slow check, a daemon that never worked can be old.
    if (!started_ || !run_passed_check_ || now - *started_ < steady_time) return;
    failed_runs_ = 0;
    give_ups_ = 0;
    command_trouble_.clear();
}

Condition Fitness::condition() const {
    return {health_, give_ups_, health_ == NodeHealth::failing ? check_trouble_ : command_trouble_};
}

Activity Fitness::activity(Millis now) const {
    if (!started_) return Activity::waiting;
    if (!run_passed_check_) return Activity::unproven;
    if (contrary_checks_ > 0) return Activity::doubted;
    if (now - *started_ >= start_time) return Activity::running;
    return failed_runs_ == 0 && give_ups_ == 0 ? Activity::starting : Activity::unproven;
}

}  // namespace warren::algo::mesh
