warren-site(3) "Warren" "Warren Manual"

# NAME

warren-site - C++ locks, conditions and shared data across machines

# SYNOPSIS

*#include <warren/site/monitor.h>*

Use C++20, *find_package(Warren)* and the target *Warren::site*, in a program or a shared
library. The header
_warren/site/site.h_ has all but the typed data, and needs no JSON library.

# DESCRIPTION

These are the locks of *lamport-site*(1), with its limits. Programs and scripts
that use one name work together. All classes are in the namespace *warren*, and
any number of threads may use any of them.

## Site

A connection to the broker, run by a thread of its own that takes no signals.
The constructor waits for the broker; a connection that is lost later is made
again. A site must outlive all that is made from it, and does not survive
*fork*(2).

*Site::Options* has *url*, *group*, *name*, *lease*, *connect_timeout*,
*quorum_queues*, *cacert*, *cert* and *key*. What is left out is looked up as
*lamport-site* does.

## Mutex(site, name)

Held by one thread at a time, and re-entrant. It works with *std::unique_lock*
and *std::lock_guard*.

*lock*(), *try_lock*(), *try_lock_for*(), *try_lock_until*()
	First come, first served.

*commit*()
	Unlocks, and returns once the changes are safe on the broker.

*unlock*()
	The same, but it never throws, since destructors call it. If the lock was
	lost and the thread has not been told, its next *lock* throws. Where it
	matters, end with *lock.release()->commit()*. As with any mutex, changes made
	before an exception are kept.

*token*()
	The fencing token of this critical section. It also checks the lease.

## Condition(mutex, name)

*wait*(), *wait_for*(_timeout_)
	Ends the critical section, sleeps, and returns in a new one at the old depth.
	Each also takes a predicate last, and a *std::unique_lock* first. Use a
	predicate, since a wait may end without a signal. *wait_for* returns false
	after the time-out, or else what the predicate gives.

*notify_one*(), *notify_all*()
	Wakes the longest waiter, or all. The mutex must be held.

## SharedList<T>(mutex, name), SharedMap<K, V>(mutex, name)

A variable of the lock, of which only the changes travel. The mutex must be held.
A type may be anything that nlohmann::json converts both ways. A string that a
script has stored is read as JSON where the type is no string.

Both have *size*, *empty*, *get*, *set*, *erase*, *clear* and *items*, which
gives a copy of all. A list also has *push_back*, *insert*, *pop*, *pop_front*
and *pop_back*, and a negative index counts from its end. A map also has
*contains*. What may be missing is a *std::optional*.

*Variable*(mutex, name) is the same with values as JSON text.

## Monitor<T>(site, lock, initial = T(), variable = "value")

Each call locks, works on the latest value, and commits the whole value if it
has changed. A call inside a call works on the same T. A *Condition*'s wait inside a
call commits the value, and wakes with the latest in the same T&; references into
it are then stale. A call that throws undoes its changes since its last wait.
A call that changes the value throws *Error* if the variable was also changed in
another way meanwhile, as by a *SharedList*.

monitor*->*_member_(...)
	Calls a member of the T.

monitor(_work_)
	Returns what _work_(T&) returns.

monitor.*when*(_condition_, _ready_, _work_)
	The same, after waiting until _ready_(const T&). Make the condition from
	monitor.*mutex*().

# ERRORS

*LockLost*
	The lease ran out, or *lamport-site break* took the lock. Every call on that lock throws this until the thread has
	unlocked it as often as it locked it. The changes are void; if *commit* or a
	wait throws it, they may have gone either way. Nothing stops the thread
	itself, so guard outside resources with the token; see *warren-locks*(7).

*Error*
	The base of *LockLost*, and all else: no broker at the start, refused
	credentials, a lock that is not held, a value of another type, the size limit.
	After a lost ledger (see *lamport-site*(1)), every call of that Site throws it.

A Site connects again by itself. If that fails for 5 s, or the broker keeps refusing
a queue, it names the cause on standard error.

A program that dies while it holds a lock, or just after, keeps others waiting
for its lease.

# EXAMPLES

_main.cpp_ takes the next free port:

```
#include <warren/site/monitor.h>

#include <cstdio>

int main() {
    warren::Site site;
    warren::Monitor<int> next(site, "ports", 8000, "next");
    std::printf("%d\\n", next([](int& port) { return port++; }));
}
```

_CMakeLists.txt_ builds it:

```
cmake_minimum_required(VERSION 3.22)
project(NextPort CXX)
find_package(Warren REQUIRED)
add_executable(next-port main.cpp)
target_link_libraries(next-port Warren::site)
```

# SEE ALSO

*lamport-site*(1), *warren-locks*(7)
