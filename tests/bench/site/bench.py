"""lamport-site beside etcd. Python drives both, and waits for each reply before the next request."""

import contextlib
import itertools
import json
import multiprocessing
import os
import subprocess
import time

from harness import in_turns, memory_mib, seconds, wait_until


class Site:
    def __init__(self, name):
        self.name = name
        self.process = subprocess.Popen(["lamport-site"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def ask(self, op, **keys):
        os.write(self.process.stdin.fileno(), json.dumps({"op": op, "name": self.name, **keys}).encode() + b"\n")
        reply = json.loads(self.process.stdout.readline())
        assert reply["event"] not in ("error", "lost"), reply
        return reply

    def lock(self):
        self.ask("lock")

    def unlock(self):
        self.ask("unlock")

    def read(self):
        return self.ask("get", var="n")["value"] or 0

    def write(self, value):
        self.ask("set", var="n", value=value)

    def close(self):
        self.process.communicate()


class Etcd:
    """Uses etcd's own lock service, which queues waiters; the library's lock retries instead."""

    def __init__(self, name, port):
        import etcd3  # gRPC does not survive a fork, so only the contenders load it.

        self.name = name
        self.client = etcd3.client("127.0.0.1", port)
        lease = self.client.lease(120)
        # The library lacks these messages; others of its own have the same field numbers and types.
        lease_field = etcd3.etcdrpc.LeaseGrantRequest(ID=lease.id).SerializeToString()
        self.request = etcd3.etcdrpc.PutRequest(key=name.encode()).SerializeToString() + lease_field
        self.call_lock = self.client.channel.unary_unary("/v3lockpb.Lock/Lock")
        self.call_unlock = self.client.channel.unary_unary("/v3lockpb.Lock/Unlock")
        self.key = f"{name}/{lease.id:x}".encode()
        self.unlock_request = etcd3.etcdrpc.PutRequest(key=self.key).SerializeToString()

    def lock(self):
        assert self.key in self.call_lock(self.request)

    def unlock(self):
        self.call_unlock(self.unlock_request)

    def read(self):
        return int(self.client.get(self.name + ".n")[0] or 0)

    def write(self, value):
        self.client.put(self.name + ".n", str(value))

    def close(self):
        self.client.close()


def contend(connect, work, span, barrier, counts):
    with contextlib.closing(connect()) as client:
        client.lock()
        client.unlock()
        barrier.wait()
        end, count = time.monotonic() + span, 0
        while time.monotonic() < end:
            client.lock()
            work(client)
            client.unlock()
            count += 1
        counts.put((count, time.monotonic() - end + span))


def entries_per_second(connect, contenders, work):
    span = max(2, contenders / 16)
    barrier, counts = multiprocessing.Barrier(contenders), multiprocessing.Queue()
    crowd = [multiprocessing.Process(target=contend, args=(connect, work, span, barrier, counts)) for _ in range(contenders)]
    for process in crowd:
        process.start()
    results = [counts.get(timeout=300) for _ in crowd]
    for process in crowd:
        process.join()
    return sum(count for count, _ in results) / max(took for _, took in results)


def staying_sites(bench, port):
    def compare(title, contenders, work, rounds, at_least=None):
        ours, theirs = in_turns(
            rounds,
            lambda: entries_per_second(lambda: Site("stay"), contenders, work),
            lambda: entries_per_second(lambda: Etcd("stay", port), contenders, work),
        )
        bench.report(f"{title}, {contenders} contending", "/s", ours, "etcd", theirs, at_least=at_least)

    compare("lock and unlock", 1, lambda client: None, 2, at_least=3)
    for contenders in (2, 8):
        compare("lock and unlock", contenders, lambda client: None, 1)
    compare("lock and unlock", 32, lambda client: None, 3, at_least=1.5)
    compare("lock and unlock", 320, lambda client: None, 1, at_least=1.5)
    for contenders in (1, 8):
        compare("lock, read, write, unlock", contenders, lambda client: client.write(client.read() + 1), 3, at_least=2)


def pushes(bench):
    # Enough for the long list to be compacted on the way.
    def microseconds(site, count=1500):
        start = time.perf_counter()
        for item in range(count):
            site.lock()
            site.ask("push", var="items", value=item)
            site.unlock()
        return (time.perf_counter() - start) / count * 1e6

    def onto(length):
        with contextlib.closing(Site(f"list{length}")) as site:
            site.lock()
            site.ask("set", var="items", value=list(range(length)))
            site.unlock()
            return microseconds(site)

    long, empty = in_turns(2, lambda: onto(100_000), lambda: onto(0))
    bench.report("lock, push onto 100,000 items, unlock", "us", long, "an empty list", empty, at_most=2)


def commands(bench, etcdctl):
    ours, theirs = ["lamport-site", "run", "x", "--", "true"], [*etcdctl, "lock", "x", "true"]
    floor = ["flock", f"{bench.folder}/flock", "true"]
    # A lock in real use has a full history, which each run reads and writes.
    for _ in range(100):
        seconds(ours)
    alone = in_turns(40, *(lambda command=command: seconds(command) * 1000 for command in (ours, theirs, floor)))
    bench.report("run x -- true, alone", "ms", alone[0], "etcdctl lock", alone[1], at_most=0.55)
    bench.report("run x -- true, alone", "ms", alone[0], "local flock", alone[2])
    names = (f"new{number}" for number in itertools.count())
    first = in_turns(
        20,
        lambda: seconds(["lamport-site", "run", next(names), "true"]) * 1000,
        lambda: seconds([*etcdctl, "lock", next(names), "true"]) * 1000,
    )
    bench.report("run NEW -- true, the first use of a name", "ms", first[0], "etcdctl lock", first[1])

    def loops(count, turns, command):
        return count * turns / seconds(f"seq {count} | xargs -P 0 -I@ sh -ec 'for i in $(seq {turns}); do {' '.join(command)}; done'")

    for count, turns, rounds in (8, 20, 5), (80, 5, 1):
        crowd = in_turns(rounds, lambda: loops(count, turns, ours), lambda: loops(count, turns, theirs))
        bench.report(f"{count} shell loops on one lock", "/s", crowd[0], "etcdctl lock", crowd[1], at_least=1.5)


def takeover(bench, lock, waiters):
    """Milliseconds from SIGKILL of the holder to the next command, and the waiter's memory."""
    # The command ends once its output is closed, since etcdctl leaves it behind.
    holding = [*lock, "sh", "-c", "while echo; do sleep 0.5; done"]
    with bench.process(holding, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with bench.process([*lock, "echo"], stdout=subprocess.PIPE) as waiter:
            wait_until(lambda: waiters() == 1, "the waiter")
            memory = memory_mib(waiter.pid)
            start = time.perf_counter()
            holder.kill()
            assert waiter.stdout.readline()
            delay = (time.perf_counter() - start) * 1000
            waiter.wait()
            return delay, memory


def takeovers(bench, etcdctl):
    def our_waiters():
        return len(json.loads(subprocess.check_output(["lamport-site", "status", "k"]))["waiters"])

    def their_waiters():
        return len(subprocess.check_output([*etcdctl, "get", "--prefix", "--keys-only", "k/"]).split()) - 1

    delays, memory = zip(*(takeover(bench, ["lamport-site", "run", "k", "--"], our_waiters) for _ in range(10)))
    theirs, _ = takeover(bench, [*etcdctl, "lock", "k", "--"], their_waiters)
    bench.report("SIGKILL of the holder to the next command", "ms", delays, at_most=250)
    bench.report("SIGKILL of the holder to the next command", "ms", delays, "etcdctl lock", theirs)
    bench.report("memory of a waiting run", "MiB", memory, at_most=12)


def run(bench):
    os.environ["AMQP_URL"] = bench.url
    with bench.etcd() as [(_, port)]:
        etcdctl = ["etcdctl", f"--endpoints=127.0.0.1:{port}"]
        commands(bench, etcdctl)
        staying_sites(bench, port)
        pushes(bench)
        takeovers(bench, etcdctl)
