#include "warren/site/site.h"

#include <fmt/core.h>
#include <pthread.h>

#include <atomic>
#include <condition_variable>
#include <csignal>
#include <thread>

#include "warren/io/base/text.h"
#include "warren/site/lock_manager.h"

namespace warren {

using site::Lock;
using site::Owner;
using site::Result;

namespace {

Owner this_thread_owner() {
    static std::atomic<std::uint64_t> threads;
    thread_local const Owner owner{++threads};
    return owner;
}

thread_local std::vector<detail::WorkingCopy*> working_copies;

site::Settings settings_for(const Site::Options& options) {
    site::Settings settings{.group = options.group,
                            .who = {.name = options.name},
                            .lease = options.lease,
                            .logging = amqp::Connection::Logging::lasting_trouble};
    settings.broker.url = options.url;
    settings.broker.connect_timeout = options.connect_timeout;
    settings.broker.tls = {options.cacert, options.cert, options.key};
    settings.broker.queue_type =
        options.quorum_queues ? amqp::QueueType::quorum : amqp::queue_type_from_environment();
    settings.complete();
    return settings;
}

std::optional<io::Duration> bounded(std::optional<std::chrono::milliseconds> timeout) {
    constexpr std::chrono::milliseconds ten_years = std::chrono::hours(24 * 3650);
    return timeout ? std::optional<io::Duration>(std::clamp(*timeout, {}, ten_years)) : std::nullopt;
}

}  // namespace

/// The thread that runs the manager. Callers hand it work, and sleep until that has a result.
class Site::Worker {
public:
    /// What one thread believes of one lock. It outlives a loss until the thread has unwound.
    struct Hold {
        std::size_t depth = 0;
        bool lost = false;
        bool told = false;
    };
    /// Runs on the loop, and calls `done` then or later.
    using Work = std::function<void(Lock&, Owner, Hold&, const Lock::Done& done)>;

    explicit Worker(const Options& options) {
        const auto ready = std::make_shared<Call>();
        calls_.insert(ready);
        // Signals are the program's business: the thread starts with all of them blocked.
        sigset_t all;
        sigset_t before;
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &before);
        thread_ = std::thread([this, options, ready] { run(options, ready); });
        pthread_sigmask(SIG_SETMASK, &before, nullptr);
        try {
            await(*ready);
        } catch (...) {
            thread_.join();
            throw;
        }
    }

    ~Worker() {
        loop_.post([this] { manager_->leave([this](site::LockManager::Departure) { loop_.stop(); }); });
        thread_.join();
    }

    Result call(const std::string& name, Work work) {
        const auto call = std::make_shared<Call>();
        {
            const std::lock_guard guard(mutex_);
            if (failure_) throw Error(*failure_);
            calls_.insert(call);
        }
        loop_.post([this, call, name, owner = this_thread_owner(), work = std::move(work)] {
            perform(call, name, owner, work);
        });
        return await(*call);
    }

    /// For work that needs the lock held and is done at once.
    void with_lock(const std::string& name, const std::function<void(Lock&, Owner)>& work) {
        call(name, [&work](Lock& lock, Owner owner, Hold& hold, const Lock::Done& done) {
            if (hold.lost) return done(Result::lost);
            work(lock, owner);
            done(Result::done);
        });
    }

    void with_variables(const std::string& name, Lock::Access access,
                        const std::function<void(site::Variables&)>& work) {
        with_lock(name, [&](Lock& lock, Owner owner) { work(lock.variables(owner, access)); });
    }

private:
    struct Call {
        std::condition_variable finished;
        std::optional<Result> result;
        std::optional<std::string> error;
    };
    using CallPointer = std::shared_ptr<Call>;

    void run(const Options& options, const CallPointer& ready) {
        std::string failure = "the site has left";
        try {
            const auto on_lost = [this](const Lock& lock, Owner owner) {
                holds_[{lock.name(), owner}].lost = true;
            };
            manager_.emplace(loop_, settings_for(options),
                             site::LockManager::Handlers{[&] { finish(ready, Result::done); }, {on_lost}});
            loop_.run();
        } catch (const std::exception& error) {
            failure = error.what();
        }
        manager_.reset();
        const std::lock_guard guard(mutex_);
        failure_ = failure;
        for (const CallPointer& call : std::exchange(calls_, {})) {
            call->result = Result::done;
            call->error = failure;
            call->finished.notify_one();
        }
    }

    void perform(const CallPointer& call, const std::string& name, Owner owner, const Work& work) {
        const auto key = std::pair(name, owner);
        const auto conclude = [this, call, key](Result result, std::optional<std::string> error) {
            Hold& hold = holds_[key];
            hold.told |= result == Result::lost;
            if (hold.depth == 0 && (!hold.lost || hold.told)) holds_.erase(key);
            if (result == Result::lost) error = fmt::format("the lock {} was lost", io::quote(key.first));
            finish(call, result, std::move(error));
        };
        try {
            Lock& lock = manager_->lock(name);
            // Reports a lease that has just run out.
            static_cast<void>(lock.depth(owner));
            work(lock, owner, holds_[key], [conclude](Result result) { conclude(result, std::nullopt); });
        } catch (const io::BadValue& error) {
            conclude(holds_[key].lost ? Result::lost : Result::done, error.what());
        }
    }

    void finish(const CallPointer& call, Result result, std::optional<std::string> error = {}) {
        {
            const std::lock_guard guard(mutex_);
            call->result = result;
            call->error = std::move(error);
            calls_.erase(call);
        }
        call->finished.notify_one();
    }

    Result await(Call& call) {
        std::unique_lock guard(mutex_);
        call.finished.wait(guard, [&] { return call.result.has_value(); });
        if (call.result == Result::lost) throw LockLost(*call.error);
        if (call.error) throw Error(*call.error);
        return *call.result;
    }

    io::Loop loop_;
    // Only the loop's thread touches these two.
    std::optional<site::LockManager> manager_;
    std::map<std::pair<std::string, Owner>, Hold> holds_;

    std::mutex mutex_;
    std::set<CallPointer> calls_;
    std::optional<std::string> failure_;
    std::thread thread_;
};

Site::Site() : Site(Options()) {}
Site::Site(const Options& options) : worker_(std::make_unique<Worker>(options)) {}
Site::~Site() = default;

detail::WorkingCopy::WorkingCopy(const Mutex& mutex, const void* own_kind) : kind(own_kind), mutex_(mutex) {
    working_copies.push_back(this);
}

detail::WorkingCopy::~WorkingCopy() noexcept(false) {
    std::erase(working_copies, this);
}

std::vector<detail::WorkingCopy*> detail::WorkingCopy::of(const Mutex& mutex) {
    std::vector<WorkingCopy*> copies = working_copies;
    std::erase_if(copies, [&](const WorkingCopy* copy) {
        return &copy->mutex_.site_ != &mutex.site_ || copy->mutex_.name_ != mutex.name_;
    });
    return copies;
}

Mutex::Mutex(Site& site, std::string name) : site_(site), name_(std::move(name)) {}

void Mutex::lock() {
    acquire(std::nullopt);
}

bool Mutex::acquire(std::optional<std::chrono::milliseconds> timeout) {
    const auto work = [timeout](Lock& lock, Owner owner, Site::Worker::Hold& hold, const Lock::Done& done) {
        if (hold.lost) return done(Result::lost);
        lock.acquire(owner, {}, bounded(timeout), [&hold, done](Result result) {
            if (result == Result::done) ++hold.depth;
            done(result);
        });
    };
    return site_.worker_->call(name_, work) == Result::done;
}

void Mutex::commit() {
    site_.worker_->call(name_, [](Lock& lock, Owner owner, Site::Worker::Hold& hold, const Lock::Done& done) {
        if (hold.depth > 0) --hold.depth;
        hold.lost ? done(Result::lost) : lock.release(owner, done);
    });
}

void Mutex::unlock() noexcept {
    try {
        site_.worker_->call(
            name_, [](Lock& lock, Owner owner, Site::Worker::Hold& hold, const Lock::Done& done) {
                if (hold.depth > 0) --hold.depth;
                hold.lost ? done(Result::done) : lock.release(owner, [done](Result) { done(Result::done); });
            });
    } catch (const Error&) {
        // The lock was not held, or the site has failed, which its next call reports.
    }
}

std::uint64_t Mutex::token() const {
    std::uint64_t token = 0;
    site_.worker_->with_lock(name_, [&](Lock& lock, Owner owner) {
        lock.require_held(owner, {});
        token = lock.token();
    });
    return token;
}

void Condition::notify_one() {
    mutex_.site_.worker_->with_lock(mutex_.name_, [&](Lock& lock, Owner owner) {
        lock.signal(owner, name_, algo::locks::LockMachine::Wake::one);
    });
}

void Condition::notify_all() {
    mutex_.site_.worker_->with_lock(mutex_.name_, [&](Lock& lock, Owner owner) {
        lock.signal(owner, name_, algo::locks::LockMachine::Wake::all);
    });
}

bool Condition::sleep(std::optional<std::chrono::milliseconds> timeout) {
    const auto work = [name = name_, timeout](Lock& lock, Owner owner, Site::Worker::Hold& hold,
                                              const Lock::Done& done) {
        hold.lost ? done(Result::lost) : lock.wait(owner, name, bounded(timeout), done);
    };
    const std::vector<detail::WorkingCopy*> copies = detail::WorkingCopy::of(mutex_);
    for (detail::WorkingCopy* copy : copies) copy->store();
    const Result result = mutex_.site_.worker_->call(mutex_.name_, work);
    for (detail::WorkingCopy* copy : copies) copy->load();
    return result == Result::done;
}

std::optional<std::string> Variable::get(const Part& part) const {
    std::optional<std::string> text;
    mutex_.site_.worker_->with_variables(mutex_.name_, Lock::Access::read, [&](site::Variables& variables) {
        if (const auto value = variables.get({name_, part})) text = value->text();
    });
    return text;
}

std::size_t Variable::size() const {
    std::size_t size = 0;
    mutex_.site_.worker_->with_variables(mutex_.name_, Lock::Access::read, [&](site::Variables& variables) {
        size = variables.length({name_}).value_or(0);
    });
    return size;
}

void Variable::set(const std::string& json, const Part& part) {
    mutex_.site_.worker_->with_variables(mutex_.name_, Lock::Access::write, [&](site::Variables& variables) {
        variables.set({name_, part}, io::Json::parse(json));
    });
}

void Variable::erase(const Part& part) {
    mutex_.site_.worker_->with_variables(mutex_.name_, Lock::Access::write, [&](site::Variables& variables) {
        variables.erase({name_, part});
    });
}

void Variable::insert(const std::string& json, std::optional<std::int64_t> index) {
    mutex_.site_.worker_->with_variables(mutex_.name_, Lock::Access::write, [&](site::Variables& variables) {
        variables.insert(name_, index, io::Json::parse(json));
    });
}

std::optional<std::string> Variable::pop(std::int64_t index) {
    std::optional<std::string> text;
    mutex_.site_.worker_->with_variables(mutex_.name_, Lock::Access::write, [&](site::Variables& variables) {
        if (const auto value = variables.pop(name_, index)) text = value->text();
    });
    return text;
}

}  // namespace warren
