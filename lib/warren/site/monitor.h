// Typed shared data; see warren-site(3). A type may be anything that nlohmann::json converts both ways.
#pragma once

#include <exception>
#include <map>
#include <nlohmann/json.hpp>
#include <type_traits>
#include <utility>
#include <vector>

#include "warren/site/site.h"

namespace warren {

namespace detail {

template <typename T>
std::string to_text(const T& value) {
    return nlohmann::json(value).dump();
}

/// Scripts store strings unless told otherwise, so "7" is read as 7 where a string will not do.
template <typename T>
T from_json(const nlohmann::json& value) {
    try {
        return value.get<T>();
    } catch (const nlohmann::json::exception& error) {
        if (!value.is_string() || !nlohmann::json::accept(value.get<std::string>()))
            throw Error(error.what());
    }
    return from_json<T>(nlohmann::json::parse(value.get<std::string>()));
}

template <typename T>
std::optional<T> from_text(const std::optional<std::string>& text) {
    return text ? std::optional<T>(from_json<T>(nlohmann::json::parse(*text))) : std::nullopt;
}

/// Holds a mutex for a scope. Unlike std::unique_lock it throws LockLost, unless the stack is unwinding.
class Section {
public:
    explicit Section(Mutex& mutex) : mutex_(mutex) { mutex.lock(); }
    Section(const Section&) = delete;
    ~Section() noexcept(false) { unwinding() ? mutex_.unlock() : mutex_.commit(); }

    [[nodiscard]] bool unwinding() const { return std::uncaught_exceptions() > exceptions_; }

private:
    Mutex& mutex_;
    int exceptions_ = std::uncaught_exceptions();
};

}  // namespace detail

/// A list of which only the changes travel. Every call needs the mutex held.
template <typename T>
class SharedList {
public:
    SharedList(Mutex& mutex, std::string name) : variable_(mutex, std::move(name)) {}

    [[nodiscard]] std::size_t size() const { return variable_.size(); }
    [[nodiscard]] bool empty() const { return size() == 0; }
    /// A negative index counts from the end.
    [[nodiscard]] std::optional<T> get(std::int64_t index) const {
        return detail::from_text<T>(variable_.get(index));
    }
    [[nodiscard]] std::vector<T> items() const {
        std::vector<T> all;
        for (const auto& item : nlohmann::json::parse(variable_.get().value_or("[]"))) {
            all.push_back(detail::from_json<T>(item));
        }
        return all;
    }

    void set(std::int64_t index, const T& value) { variable_.set(detail::to_text(value), index); }
    void push_back(const T& value) { variable_.insert(detail::to_text(value)); }
    void insert(std::int64_t index, const T& value) { variable_.insert(detail::to_text(value), index); }
    /// An item that is no T stays in the list.
    std::optional<T> pop(std::int64_t index) {
        std::optional<T> item = get(index);
        if (item) erase(index);
        return item;
    }
    std::optional<T> pop_front() { return pop(0); }
    std::optional<T> pop_back() { return pop(-1); }
    void erase(std::int64_t index) { variable_.erase(index); }
    void clear() { variable_.erase(); }

private:
    Variable variable_;
};

/// A dict of which only the changes travel. A key that is no string is stored as its JSON text.
/// Every call needs the mutex held.
template <typename K, typename V>
class SharedMap {
public:
    SharedMap(Mutex& mutex, std::string name) : variable_(mutex, std::move(name)) {}

    [[nodiscard]] std::size_t size() const { return variable_.size(); }
    [[nodiscard]] bool empty() const { return size() == 0; }
    [[nodiscard]] bool contains(const K& key) const { return variable_.get(key_text(key)).has_value(); }
    [[nodiscard]] std::optional<V> get(const K& key) const {
        return detail::from_text<V>(variable_.get(key_text(key)));
    }
    [[nodiscard]] std::map<K, V> items() const {
        std::map<K, V> all;
        const auto whole = nlohmann::json::parse(variable_.get().value_or("{}"));
        for (const auto& entry : whole.items()) {
            all.emplace(detail::from_json<K>(entry.key()), detail::from_json<V>(entry.value()));
        }
        return all;
    }

    void set(const K& key, const V& value) { variable_.set(detail::to_text(value), key_text(key)); }
    void erase(const K& key) { variable_.erase(key_text(key)); }
    void clear() { variable_.erase(); }

private:
    static std::string key_text(const K& key) {
        const nlohmann::json json(key);
        return json.is_string() ? json.get<std::string>() : json.dump();
    }

    Variable variable_;
};

/// A T that all sites share. Each call locks, works on the latest value, and commits it if it changed.
/// A call inside a call works on the same T. A call that throws undoes its changes since its last wait.
template <typename T>
class Monitor {
public:
    /// The value, for as long as the lock is held.
    class Access final : public detail::WorkingCopy {
    public:
        Access(const Access&) = delete;
        ~Access() noexcept(false) override {
            if (!section_.unwinding()) {
                store();
            } else if (&value_ != &own_value_) {
                value_.emplace(*detail::from_text<T>(before_));
            }
        }
        T* operator->() { return &*value_; }
        T& operator*() { return *value_; }

    private:
        friend class Monitor;
        explicit Access(Monitor& monitor)
            : WorkingCopy(monitor.mutex_, &kind_of_access),
              monitor_(monitor),
              section_(monitor.mutex_),
              value_(find_value()) {
            load();
        }

        /// That of the outermost call.
        std::optional<T>& find_value() {
            for (WorkingCopy* copy : of(monitor_.mutex_)) {
                Access* outer = copy != this && copy->kind == kind ? static_cast<Access*>(copy) : nullptr;
                if (outer && outer->monitor_.variable_.name() == monitor_.variable_.name())
                    return outer->value_;
            }
            return own_value_;
        }

        void load() override {
            if (&value_ == &own_value_) {
                stored_ = monitor_.variable_.get();
                // In place, so that the caller's reference stays good.
                value_.emplace(detail::from_text<T>(stored_).value_or(monitor_.initial_));
            }
            before_ = detail::to_text(*value_);
        }

        void store() override {
            if (&value_ != &own_value_) return;
            std::string after = detail::to_text(*value_);
            if (after == before_) return;
            if (monitor_.variable_.get() != stored_) {
                throw Error("the variable " + monitor_.variable_.name() +
                            " was changed both by a monitor's call and, inside it, in another way");
            }
            monitor_.variable_.set(after);
            stored_ = before_ = std::move(after);
        }

        static inline char kind_of_access = 0;

        Monitor& monitor_;
        detail::Section section_;
        std::optional<T> own_value_;
        std::optional<T>& value_;
        /// The variable, and the value, as of the start of the call or its last wait.
        std::optional<std::string> stored_;
        std::string before_;
    };

    /// `initial` stands in while the variable is missing.
    Monitor(Site& site, std::string lock, T initial = T(), std::string variable = "value")
        : mutex_(site, std::move(lock)),
          variable_(mutex_, std::move(variable)),
          initial_(std::move(initial)) {}
    Monitor(const Monitor&) = delete;

    /// monitor->member(...)
    Access operator->() { return Access(*this); }

    /// Returns what `work(T&)` returns.
    template <typename Work>
    auto operator()(Work work) {
        Access access = operator->();
        return work(*access);
    }

    /// Waits on `condition` until `ready(const T&)`, and then does as operator().
    template <typename Predicate, typename Work>
    auto when(Condition& condition, Predicate ready, Work work) {
        Access access(*this);
        while (!ready(std::as_const(*access))) condition.wait();
        return work(*access);
    }

    /// For making conditions.
    Mutex& mutex() { return mutex_; }

private:
    Mutex mutex_;
    Variable variable_;
    T initial_;
};

}  // namespace warren
