#include "world.h"

#include "warren/algo/region/admission.h"
#include "warren/algo/region/choice.h"

namespace warren::algo::region {
namespace {

using namespace std::chrono_literals;

constexpr Limits limits{.window = 90, .capacity = 1000};
constexpr MaintenanceSettings maintenance_settings{
    .least_growth = 12000, .most_overdue = 24000, .timeout = 300ms, .stall = 800ms};
constexpr std::size_t retained_entries = 200;
constexpr std::size_t segment_entries = 7;
constexpr Time step_time = 5ms;

void require(bool condition, const std::string& what) {
    if (!condition) throw Violation(what);
}

/// As the first release has it.
Snapshot without_advice(Snapshot snapshot) {
    const auto strip = [](OpenOrder& open) {
        open.order.customer.vetted = false;
        for (Customer& customer : open.later_customers) customer.vetted = false;
        open.losses = 0;
        open.tried.clear();
    };
    for (auto& [serial, open] : snapshot.pending) strip(open);
    for (auto& [name, member] : snapshot.members) {
        member.standing = Standing::unknown;
        if (member.job) strip(member.job->open);
    }
    for (Finished& end : snapshot.recent) end.addresses = {};
    snapshot.notices.erase(snapshot.notices.lower_bound(first_recall), snapshot.notices.end());
    for (auto& [serial, notice] : snapshot.notices) {
        notice.customer.vetted = false;
        notice.end.addresses = {};
    }
    return snapshot;
}

std::string name_of(const std::string& id, const std::string& exchange) {
    return exchange + "/" + plain_id(id);
}

Order numbered(int number) {
    return {"o" + std::to_string(number / 2), "a", "b", {number % 2 == 0 ? "shop" : "mall", true}};
}

constexpr std::string_view deadly = "shop/o3";

struct Process {
    std::unique_ptr<Replica> replica;
    Maintenance maintenance{maintenance_settings};
    /// Absent for a router.
    std::optional<Courier> courier;
    Offset cursor = 0;
    Time written{};
    Time frozen_until{};
    std::optional<Time> job_done;
    std::optional<Order> placing;
    Admission::Verdict verdict = Admission::Verdict::deferred;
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
                unrouted_.push_back(numbered(sent_++));
                if (scenario_.faults && random_.one_in(5)) send_again();
            }
            while (!wire_.empty() && !random_.one_in(3)) append();
            for (std::size_t index = 0; index < processes_.size(); ++index) {
                if (now_ >= processes_[index].frozen_until && !random_.one_in(3)) step(processes_[index]);
            }
        }
        return tally_;
    }

private:
    void send_again() {
        Order order = numbered(static_cast<int>(random_.below(static_cast<std::uint64_t>(sent_))));
        if (delivered_.contains(name_of(order.id, order.customer.exchange)) && random_.one_in(3))
            order.to = "c";
        unrouted_.push_back(order);
    }

    bool is_at_rest() const {
        return delivered_.size() == static_cast<std::size_t>(sent_) &&
               truth_.now().line.size() == static_cast<std::size_t>(scenario_.couriers);
    }

    bool is_over() const {
        return told_.size() == static_cast<std::size_t>(scenario_.orders) && unrouted_.empty() &&
               truth_.now().notices.begin() == truth_.now().notices.lower_bound(first_recall);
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
            const KeyId key_id{scenario_.faults && random_.one_in(5) ? random_.next() : index};
            const Time lease = scenario_.faults ? 1500ms : 1h;
            process.courier.emplace(CourierSettings{"c" + std::to_string(index), incarnation, key_id, lease,
                                                    scenario_.faults ? 1000U : 3U, 300ms});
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
        if (process.placing && scenario_.bug != Bug::router_forgets_unplaced_orders)
            unrouted_.push_front(*process.placing);
        process.placing.reset();
        process.verdict = Admission::Verdict::deferred;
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
        for (const Entry& part : with_skips(*log_.back())) audit(part);
        if (log_.size() > retained_entries) {
            log_.erase(log_.begin(), log_.begin() + segment_entries);
            tally_.dropped += segment_entries;
            require(log_suffices(), "retention dropped open orders");
        }
    }

    /// Keeps books of its own, from the changes alone.
    void audit(const Entry& entry) {
        bool may_overtake = false;
        for (const Operation& operation : entry.operations) {
            const auto* claim = std::get_if<Claim>(&operation);
            tally_.claims += claim != nullptr;
            tally_.skips += claim && claim->skip > 0;
            tally_.recalls += std::holds_alternative<Recall>(operation);
            may_overtake |= std::holds_alternative<Join>(operation) || (claim && claim->skip > 0);
        }
        if (entry.checkpoint) ++tally_.checkpoints;
        for (const Change& change : truth_.apply(entry)) {
            const std::string id = name_of(change.id, change.exchange);
            if (change.kind == Change::Kind::placed) {
                require(ages_.emplace(id, ages_.size()).second, id + " was placed twice");
                waiting_.insert(ages_[id]);
            } else if (change.kind == Change::Kind::assigned) {
                require(waiting_.contains(ages_.at(id)), id + " has two couriers");
                require(may_overtake || *waiting_.begin() == ages_[id], id + " overtook an older order");
                require(jobs_.emplace(change.courier, id).second, change.courier + " has two jobs");
                waiting_.erase(ages_[id]);
                tickets_[change.parcel_id] = change.courier;
            } else if (change.kind != Change::Kind::repeated && change.kind != Change::Kind::overflowed) {
                require(jobs_.contains(change.courier) && jobs_[change.courier] == id,
                        id + " ended without its courier");
                jobs_.erase(change.courier);
                tally_.revocations += change.kind == Change::Kind::revoked;
                if (change.kind == Change::Kind::failed) {
                    require(scenario_.deadly_order && id == deadly,
                            "an order has failed, with a good courier there");
                    continue;
                }
                if (change.kind != Change::Kind::delivered) {
                    waiting_.insert(ages_[id]);
                    continue;
                }
                archive_[{digest(change.id), digest(change.exchange)}] = *truth_.finished(change.id);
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
            Replica::Step result = Replica::Step::loading;
            for (Entry& part : with_skips(std::move(entry))) {
                result = replica.receive(process.cursor, std::move(part));
                if (result != Replica::Step::loading && result != Replica::Step::folded) break;
            }
            ++process.cursor;
            if (was_writing && replica.may_write()) process.maintenance.returned(process.written, now_);
            if (result == Replica::Step::rewind) process.cursor = replica.rewind_to();
            if (result == Replica::Step::gap || result == Replica::Step::broken) return reconnect(process);
        }
        if (!replica.may_write()) {
            if (now_ - process.written > 2s) reconnect(process);
            return;
        }
        if (process.cursor == end() && random_.one_in(20)) {
            require(without_advice(replica.state().now()) == without_advice(truth_.now()),
                    "a reader disagrees with the log");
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
            const bool is_old_release = scenario_.faults && random_.one_in(4);
            images_.push_back(is_old_release ? without_advice(replica.state().now()) : replica.state().now());
            return write(process, std::move(entry));
        }
        for (const std::uint64_t serial : process.maintenance.due_notices(replica, now_)) {
            const Notice& notice = replica.state().now().notices.at(serial);
            if (notice.end.exchange_digest == digest(notice.customer.exchange))
                told_.insert(name_of(notice.id, notice.customer.exchange));
            process.maintenance.sent(serial, now_);
        }
        std::optional<std::vector<Operation>> wanted = process.courier ? work(process) : route(process);
        if (process.courier && process.courier->job() && is_deadly(process.courier->job()->open.order)) {
            require(++tally_.deadly_tries <= 3, "an order goes on killing couriers");
            return start(static_cast<std::size_t>(&process - processes_.data()));
        }
        process.maintenance.contribute(replica, now_, wanted);
        if (!wanted) return;

        Entry entry = replica.stamp(std::move(*wanted));
        if (process.courier) entry.courier = process.courier->settings().name;
        if (process.courier) entry.standing = process.courier->standing();
        write(process, std::move(entry));
    }

    bool is_deadly(const Order& order) const {
        return scenario_.deadly_order && name_of(order.id, order.customer.exchange) == deadly;
    }

    std::optional<std::vector<Operation>> route(Process& process) {
        using Verdict = Admission::Verdict;
        const State& state = process.replica->state();
        Admission admission(state,
                            [this](std::uint64_t id, std::uint64_t exchange) -> std::optional<Finished> {
                                const auto found = archive_.find({id, exchange});
                                if (found == archive_.end() || scenario_.bug == Bug::router_has_no_archive)
                                    return std::nullopt;
                                return found->second;
                            });
        const Verdict last = std::exchange(process.verdict, Verdict::deferred);
        const bool trusts = scenario_.bug == Bug::router_acknowledges_a_clash;
        if (last == Verdict::recalled ||
            (last == Verdict::placed && (trusts || admission.is_settled(*process.placing))))
            process.placing.reset();
        if (!process.placing && !unrouted_.empty()) {
            process.placing = unrouted_.front();
            // A customer may send an order twice.
            if (!scenario_.faults || !random_.one_in(10)) unrouted_.pop_front();
        }
        if (!process.placing || !process.maintenance.admits_orders(*process.replica)) return std::nullopt;
        if (!process.maintenance.is_current(now_)) return std::vector<Operation>{};
        process.verdict = admission.offer(*process.placing);
        if (process.verdict == Verdict::conflict) {
            require(process.placing->to != "b", "an identical repeat was rejected");
            ++tally_.conflicts;
            process.placing.reset();
        }
        if (admission.operations().empty()) return std::nullopt;
        return admission.operations();
    }

    std::optional<std::vector<Operation>> work(Process& process) {
        Courier& courier = *process.courier;
        const std::string& name = courier.settings().name;
        std::optional<State> blind;
        if (scenario_.bug == Bug::couriers_ignore_advice)
            blind.emplace(limits, without_advice(process.replica->state().now()));
        const State& state = blind ? *blind : process.replica->state();
        const bool is_broken = std::stoi(name.substr(1)) - 2 < scenario_.broken_couriers;
        const std::optional<Job> job = courier.job();
        const bool on_break = scenario_.faults && random_.one_in(100);
        courier.set_free(!process.job_done && !on_break);
        for (const Courier::News& news : courier.observe(state)) {
            process.job_done.reset();
            if (news.kind == Courier::News::Kind::started) {
                require(tickets_[courier.job()->parcel_id] == name,
                        name + " works on a job that is not its own");
                process.job_done = now_ + step_time * random_.below(scenario_.faults ? 40 : 2);
                if (scenario_.broken_couriers > 0 && !is_broken) *process.job_done += 600ms;
            }
            const std::string id = name_of(news.id, job ? job->open.order.customer.exchange : "");
            const bool credited = delivered_.contains(id) && delivered_[id] == name;
            require(news.kind != Courier::News::Kind::delivered || credited,
                    name + " takes a refusal for a delivery");
            require(news.kind != Courier::News::Kind::superseded, name + " was ousted by a dead process");
        }
        if (process.job_done && now_ >= *process.job_done) {
            process.job_done.reset();
            courier.answered(courier.job()->parcel_id);
            courier.finish(is_broken || (scenario_.faults && random_.one_in(10)) ? JobResult::failed
                                                                                 : JobResult::delivered);
        }
        courier.set_free(!process.job_done && !on_break);
        return courier.decide(state, now_, ParcelId{random_.next()});
    }

    Scenario scenario_;
    Random random_;
    Time now_{};
    std::vector<Process> processes_;
    std::deque<Order> unrouted_;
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
    std::map<std::pair<std::uint64_t, std::uint64_t>, Finished> archive_;
    Tally tally_;
};

}  // namespace

Tally simulate(const Scenario& scenario) {
    return World(scenario).run();
}

}  // namespace warren::algo::region
