#include "world.h"

namespace warren::algo::region {
namespace {

using namespace std::chrono_literals;

constexpr Limits limits{.window = 1000, .capacity = 1000};
constexpr MaintenanceSettings maintenance_settings{
    .least_growth = 12000, .most_overdue = 24000, .timeout = 300ms, .stall = 800ms};
constexpr std::size_t retained_entries = 200;
constexpr std::size_t segment_entries = 7;
constexpr Time step_time = 5ms;

void require(bool condition, const std::string& what) {
    if (!condition) throw Violation(what);
}

struct Process {
    std::unique_ptr<Replica> replica;
    Maintenance maintenance{maintenance_settings};
    /// Absent for a router.
    std::optional<Courier> courier;
    Offset cursor = 0;
    Time written{};
    Time frozen_until{};
    std::optional<Time> job_done;
    std::vector<std::string> placing;
};

class World {
public:
    explicit World(const Scenario& scenario) : scenario_(scenario), random_(scenario.seed) {
        processes_.resize(static_cast<std::size_t>(scenario.couriers) + 2);
        for (std::size_t index = 0; index < processes_.size(); ++index) start(index);
    }

    Tally run() {
        for (; !is_over(); now_ += step_time) {
            require(now_ < 90s, "no progress");
            if (scenario_.faults && sent_ < scenario_.orders && random_.one_in(60)) strike();
            if (sent_ < scenario_.orders && (scenario_.trickle ? is_at_rest() : random_.one_in(12))) {
                unrouted_.push_back("o" + std::to_string(sent_++));
            }
            while (!wire_.empty() && !random_.one_in(3)) append();
            for (std::size_t index = 0; index < processes_.size(); ++index) {
                if (now_ >= processes_[index].frozen_until && !random_.one_in(3)) step(processes_[index]);
            }
        }
        return tally_;
    }

private:
    bool is_at_rest() const {
        return delivered_.size() == static_cast<std::size_t>(sent_) &&
               truth_.now().line.size() == static_cast<std::size_t>(scenario_.couriers);
    }

    bool is_over() const {
        return told_.size() == static_cast<std::size_t>(scenario_.orders) && truth_.now().notices.empty();
    }

    void start(std::size_t index) {
        Process& process = processes_[index];
        requeue(process);
        process = {};
        const Incarnation incarnation{random_.next()};
        const auto restore = [this](const std::string& image) {
            ++tally_.restores;
            return images_.at(std::stoul(image));
        };
        process.replica = std::make_unique<Replica>(incarnation, limits, Replica::From::latest, restore,
                                                    [](Offset, const Change&) {});
        if (index >= 2) {
            // Now and then a courier comes back without its secret.
            const KeyId key_id{random_.one_in(5) ? random_.next() : index};
            const Time lease = scenario_.faults ? 1500ms : 1h;
            process.courier.emplace(
                CourierSettings{"c" + std::to_string(index), incarnation, key_id, lease, 1000, 300ms});
        }
        reconnect(process);
    }

    void reconnect(Process& process) {
        requeue(process);
        process.maintenance.reset();
        process.cursor = log_.empty() ? 0 : end() - 1;
        write(process, process.replica->restart());
    }

    /// As the broker does with what a router has not acknowledged.
    void requeue(Process& process) {
        if (scenario_.bug != Bug::router_forgets_unplaced_orders) {
            unrouted_.insert(unrouted_.begin(), process.placing.begin(), process.placing.end());
        }
        process.placing.clear();
    }

    void strike() {
        const std::size_t index = random_.below(processes_.size());
        Process& victim = processes_[index];
        const auto kind = random_.below(5);
        if (kind == 0) {
            victim.frozen_until = now_ + step_time * random_.below(800);
            return;
        }
        // What it wrote last is lost, or stays on its way and may come after its successor's entries.
        for (auto& [due, entry] : wire_) {
            if (entry.writer == victim.replica->incarnation())
                due = random_.one_in(2) ? Time::max() : now_ + 200ms;
        }
        std::erase_if(wire_, [](const auto& sent) { return sent.first == Time::max(); });
        if (kind == 4 && victim.courier && victim.replica->loaded()) {
            victim.maintenance.reset();
            return victim.replica->abandon();
        }
        kind == 1 ? reconnect(victim) : start(index);
        if (kind == 3) victim.frozen_until = now_ + step_time * random_.below(800);
    }

    Offset end() const { return tally_.dropped + log_.size(); }

    void write(Process& process, Entry entry) {
        process.written = now_;
        wire_.emplace_back(now_, std::move(entry));
    }

    void append() {
        const auto chosen = wire_.begin() + static_cast<std::ptrdiff_t>(random_.below(wire_.size()));
        if (chosen->first > now_) return;
        if (end() % segment_entries == 0 && end() > 0) log_.emplace_back();
        log_.emplace_back(std::move(chosen->second));
        wire_.erase(chosen);
        audit(*log_.back());
        if (log_.size() > retained_entries) {
            log_.erase(log_.begin(), log_.begin() + segment_entries);
            tally_.dropped += segment_entries;
            require(log_suffices(), "retention dropped open orders");
        }
    }

    /// Keeps books of its own, from the changes alone.
    void audit(const Entry& entry) {
        for (const Operation& operation : entry.operations)
            tally_.claims += std::holds_alternative<Claim>(operation);
        if (entry.checkpoint) ++tally_.checkpoints;
        for (const Change& change : truth_.apply(entry)) {
            const std::string& id = change.id;
            if (change.kind == Change::Kind::placed) {
                require(ages_.emplace(id, ages_.size()).second, id + " was placed twice");
                waiting_.insert(ages_[id]);
            } else if (change.kind == Change::Kind::assigned) {
                require(waiting_.contains(ages_.at(id)), id + " has two couriers");
                const bool rekeyed = std::holds_alternative<Join>(entry.operations.front());
                require(rekeyed || *waiting_.begin() == ages_[id], id + " overtook an older order");
                require(jobs_.emplace(change.courier, id).second, change.courier + " has two jobs");
                waiting_.erase(ages_[id]);
                tickets_[change.parcel_id] = change.courier;
            } else if (change.kind != Change::Kind::repeated && change.kind != Change::Kind::overflowed) {
                require(jobs_.contains(change.courier) && jobs_[change.courier] == id,
                        id + " ended without its courier");
                jobs_.erase(change.courier);
                tally_.revocations += change.kind == Change::Kind::revoked;
                if (change.kind != Change::Kind::delivered) {
                    waiting_.insert(ages_[id]);
                    continue;
                }
                require(delivered_.emplace(id, change.courier).second, id + " was delivered twice");
                ++tally_.deliveries[change.courier];
            }
        }
    }

    void step(Process& process) {
        Replica& replica = *process.replica;
        for (auto count = random_.below(12); count > 0 && process.cursor < end(); --count) {
            process.cursor = std::max(process.cursor, tally_.dropped);
            if (!log_[process.cursor - tally_.dropped]) ++process.cursor;
            Entry entry = *log_[process.cursor - tally_.dropped];
            if (scenario_.bug == Bug::reader_skips_a_claim && random_.one_in(50)) {
                std::erase_if(entry.operations, [](const Operation& operation) {
                    return std::holds_alternative<Claim>(operation);
                });
            }
            const bool was_writing = !replica.may_write();
            const Replica::Step result = replica.receive(process.cursor++, std::move(entry));
            if (was_writing && replica.may_write()) process.maintenance.returned(process.written, now_);
            if (result == Replica::Step::rewind) process.cursor = replica.rewind_to();
            if (result == Replica::Step::gap || result == Replica::Step::broken) return reconnect(process);
        }
        if (!replica.may_write()) {
            if (now_ - process.written > 2s) reconnect(process);
            return;
        }
        if (process.cursor == end() && random_.one_in(20)) {
            require(replica.state().now() == truth_.now(), "a reader disagrees with the log");
        }
        take_turn(process);
    }

    bool log_suffices() const {
        return std::any_of(log_.begin(), log_.end(), [&](const std::optional<Entry>& entry) {
            return entry && entry->checkpoint && entry->checkpoint->through >= tally_.dropped;
        });
    }

    void take_turn(Process& process) {
        Replica& replica = *process.replica;
        if (Maintenance::owes_checkpoint(replica) && scenario_.bug != Bug::nobody_writes_checkpoints) {
            Entry entry = replica.stamp({});
            entry.checkpoint = replica.position();
            entry.checkpoint->image = std::to_string(images_.size());
            images_.push_back(replica.state().now());
            return write(process, std::move(entry));
        }
        for (const std::uint64_t serial : process.maintenance.due_notices(replica, now_)) {
            told_.insert(replica.state().now().notices.at(serial).id);
            process.maintenance.sent(serial, now_);
        }
        std::optional<std::vector<Operation>> wanted = process.courier ? work(process) : route(process);
        process.maintenance.contribute(replica, now_, wanted);
        if (!wanted) return;

        Entry entry = replica.stamp(std::move(*wanted));
        if (process.courier) entry.courier = process.courier->settings().name;

        write(process, std::move(entry));
    }

    std::optional<std::vector<Operation>> route(Process& process) {
        const State& state = process.replica->state();
        std::erase_if(process.placing,
                      [&](const std::string& id) { return state.is_open(id) || state.finished(id); });
        if (process.placing.empty() && !unrouted_.empty()) {
            process.placing.push_back(unrouted_.front());
            // A customer may send an order twice.
            if (!scenario_.faults || !random_.one_in(10)) unrouted_.pop_front();
        }
        if (process.placing.empty() || !process.maintenance.admits_orders(*process.replica))
            return std::nullopt;
        const Order order{process.placing.front(), "a", "b", {"shop", true}};
        if (weight(order) > state.room()) return std::nullopt;
        return std::vector<Operation>{PlaceOrder{order}};
    }

    std::optional<std::vector<Operation>> work(Process& process) {
        Courier& courier = *process.courier;
        const std::string& name = courier.settings().name;
        const State& state = process.replica->state();
        const bool on_break = scenario_.faults && random_.one_in(100);
        courier.set_free(!process.job_done && !on_break);
        for (const Courier::News& news : courier.observe(state)) {
            process.job_done.reset();
            if (news.kind == Courier::News::Kind::started) {
                require(tickets_[courier.job()->parcel_id] == name,
                        name + " works on a job that is not its own");
                process.job_done = now_ + step_time * random_.below(scenario_.faults ? 40 : 2);
            }
            const bool credited = delivered_.contains(news.id) && delivered_[news.id] == name;
            require(news.kind != Courier::News::Kind::delivered || credited,
                    name + " takes a refusal for a delivery");
            require(news.kind != Courier::News::Kind::superseded, name + " was ousted by a dead process");
        }
        if (process.job_done && now_ >= *process.job_done) {
            process.job_done.reset();
            courier.answered(courier.job()->parcel_id);
            courier.finish(scenario_.faults && random_.one_in(10) ? JobResult::failed : JobResult::delivered);
        }
        courier.set_free(!process.job_done && !on_break);
        return courier.decide(state, now_, ParcelId{random_.next()});
    }

    Scenario scenario_;
    Random random_;
    Time now_{};
    std::vector<Process> processes_;
    std::deque<std::string> unrouted_;
    int sent_ = 0;
    /// Entries on their way to the log, each with its earliest arrival.
    std::vector<std::pair<Time, Entry>> wire_;
    /// As on the broker, the first offset of a later segment holds no entry.
    std::deque<std::optional<Entry>> log_;
    std::vector<Snapshot> images_;

    State truth_{limits};
    std::map<std::string, std::size_t> ages_;
    std::set<std::size_t> waiting_;
    std::map<std::string, std::string> jobs_;
    std::map<ParcelId, std::string> tickets_;
    std::map<std::string, std::string> delivered_;
    std::set<std::string> told_;
    Tally tally_;
};

}  // namespace

Tally simulate(const Scenario& scenario) {
    return World(scenario).run();
}

}  // namespace warren::algo::region
