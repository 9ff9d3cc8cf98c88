// Locks and conditions across machines, for C++ programs; see warren-site(3). They are those of
// lamport-site(1), so programs and scripts that use one name work together.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <string>
#include <variant>
#include <vector>

namespace warren {

/// No broker, refused credentials, a lock that is not held, a variable of another type.
class Error : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;
};

/// The lease ran out, or the lock was broken. The changes of the critical section are void, or of unknown
/// fate if it was ending.
class LockLost : public Error {
public:
    using Error::Error;
};

/// A connection to the broker, run by a thread of its own. Any number of threads may use it.
/// It must outlive what is made from it.
class Site {
public:
    /// What is left empty is looked up as lamport-site does.
    struct Options {
        std::string url{};
        std::string group{};
        std::string name{};
        std::chrono::milliseconds lease = std::chrono::seconds(30);
        std::chrono::milliseconds connect_timeout = std::chrono::seconds(5);
        bool quorum_queues = false;
        std::string cacert{};
        std::string cert{};
        std::string key{};
    };

    Site();
    /// Waits for the broker.
    explicit Site(const Options& options);
    Site(const Site&) = delete;
    Site& operator=(const Site&) = delete;
    /// Leaves. A critical section that is still open leaves no trace.
    ~Site();

private:
    friend class Mutex;
    friend class Condition;
    friend class Variable;
    class Worker;
    std::unique_ptr<Worker> worker_;
};

class Mutex;

namespace detail {

/// A thread's own copy of a variable, for as long as it holds the mutex. A wait ends the critical
/// section, so it stores all such copies first, and loads them again when it wakes.
class WorkingCopy {
public:
    WorkingCopy(const WorkingCopy&) = delete;

    /// Those that this thread has of that lock's variables, oldest first.
    static std::vector<WorkingCopy*> of(const Mutex& mutex);
    virtual void store() = 0;
    virtual void load() = 0;

    /// The same for all copies of one type. Not dynamic_cast, since a program may be built without RTTI.
    const void* const kind;

protected:
    WorkingCopy(const Mutex& mutex, const void* own_kind);
    virtual ~WorkingCopy() noexcept(false);

private:
    const Mutex& mutex_;
};

}  // namespace detail

/// Held by a thread, re-entrant, first come first served.
class Mutex {
public:
    Mutex(Site& site, std::string name);

    void lock();
    bool try_lock() { return try_lock_for(std::chrono::seconds(0)); }
    template <typename Rep, typename Period>
    bool try_lock_for(std::chrono::duration<Rep, Period> timeout) {
        return acquire(std::chrono::ceil<std::chrono::milliseconds>(timeout));
    }
    template <typename Clock, typename Duration>
    bool try_lock_until(std::chrono::time_point<Clock, Duration> deadline) {
        return try_lock_for(deadline - Clock::now());
    }

    /// Unlocks, and returns once the changes are safe on the broker. Throws LockLost.
    void commit();
    /// As `commit`, for destructors: a loss that this thread has not been told of is thrown by its next lock.
    void unlock() noexcept;

    /// The fencing token of this critical section. Throws LockLost, so it also serves as a check.
    [[nodiscard]] std::uint64_t token() const;
    [[nodiscard]] const std::string& name() const { return name_; }

private:
    friend class Condition;
    friend class Variable;
    friend class detail::WorkingCopy;
    bool acquire(std::optional<std::chrono::milliseconds> timeout);

    Site& site_;
    std::string name_;
};

/// Every call needs the mutex held. A wait ends the critical section, and wakes in a new one.
class Condition {
public:
    Condition(Mutex& mutex, std::string name) : mutex_(mutex), name_(std::move(name)) {}

    /// Wakes the longest waiter.
    void notify_one();
    void notify_all();

    void wait() { sleep(std::nullopt); }
    /// False after the time-out.
    bool wait_for(std::chrono::milliseconds timeout) { return sleep(timeout); }

    template <typename Predicate>
    void wait(Predicate ready) {
        while (!ready()) wait();
    }
    template <typename Predicate>
    bool wait_for(std::chrono::milliseconds timeout, Predicate ready) {
        const auto deadline = std::chrono::steady_clock::now() + timeout;
        while (!ready()) {
            const auto left = deadline - std::chrono::steady_clock::now();
            if (!sleep(std::chrono::ceil<std::chrono::milliseconds>(left))) return ready();
        }
        return true;
    }

    // As std::condition_variable has them.
    void wait(std::unique_lock<Mutex>&) { wait(); }
    template <typename Predicate>
    void wait(std::unique_lock<Mutex>&, Predicate ready) {
        wait(std::move(ready));
    }
    template <typename Predicate>
    bool wait_for(std::unique_lock<Mutex>&, std::chrono::milliseconds timeout, Predicate ready) {
        return wait_for(timeout, std::move(ready));
    }

private:
    bool sleep(std::optional<std::chrono::milliseconds> timeout);

    Mutex& mutex_;
    std::string name_;
};

/// A variable of a lock, with values as JSON text; monitor.h has the typed forms. Every call needs the
/// mutex held.
class Variable {
public:
    /// The whole value, a key of a dict, or an index of a list (from the end if negative).
    using Part = std::variant<std::monostate, std::string, std::int64_t>;

    Variable(Mutex& mutex, std::string name) : mutex_(mutex), name_(std::move(name)) {}

    [[nodiscard]] const std::string& name() const { return name_; }
    [[nodiscard]] std::optional<std::string> get(const Part& part = {}) const;
    /// 0 if it is missing.
    [[nodiscard]] std::size_t size() const;
    void set(const std::string& json, const Part& part = {});
    void erase(const Part& part = {});
    /// At the end, without an index.
    void insert(const std::string& json, std::optional<std::int64_t> index = {});
    std::optional<std::string> pop(std::int64_t index = 0);

private:
    Mutex& mutex_;
    std::string name_;
};

}  // namespace warren
