"""courier-node: the time to an answer, the rate of a region, and a courier's start after a long history."""

import contextlib
import json
import os
import selectors
import statistics
import subprocess
import time
import uuid

from harness import in_turns, memory_mib

PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
HISTORY = int(os.environ.get("WARREN_BENCH_ORDERS", 100_000))


def unique(kind):
    return f"{kind}-{uuid.uuid4().hex[:12]}"


def order_line(region):
    return json.dumps({"from": "Rua Augusta 100", "to": "Avenida da Liberdade 200", "region": region}).encode() + b"\n"


def read_until(process, event):
    while json.loads(process.stdout.readline())["event"] != event:
        pass


def say(process, line):
    process.stdin.write(line)
    process.stdin.flush()


class Fleet:
    def __init__(self, bench):
        self.bench = bench
        self.exchange = ["--exchange", unique("warren.bench")]

    @contextlib.contextmanager
    def couriers(self, region, count):
        with contextlib.ExitStack() as stack:
            serve = ["courier-node", "serve", "--region", region, "--state-dir", self.bench.folder, "--name"]
            started = [stack.enter_context(self.bench.process(serve + [unique("c")], **PIPES)) for _ in range(count)]
            for courier in started:
                read_until(courier, "ready")
            yield started
            for courier in started:
                courier.communicate(b"quit\n")

    def latencies(self, count):
        region = unique("idle")
        with self.couriers(region, 1) as [courier], self.bench.process(["courier-node", "order", *self.exchange], **PIPES) as shop:
            samples = []
            for _ in range(count):
                start = time.perf_counter()
                say(shop, order_line(region))
                shop.stdout.readline()
                samples.append((time.perf_counter() - start) * 1000)
                say(courier, b"free\n")
                read_until(courier, "free")
            shop.communicate()
        return samples

    def rate(self, region, couriers, orders):
        """Orders a second from the customer's start to the last delivery, with couriers that say `free` at once."""
        path = os.path.join(self.bench.folder, "orders.jsonl")
        with open(path, "wb") as file:
            file.write(order_line(region) * orders)
        with self.couriers(region, couriers) as started, selectors.DefaultSelector() as selector:
            for courier in started:
                selector.register(courier.stdout, selectors.EVENT_READ, courier)
            start, delivered = time.perf_counter(), 0
            with self.bench.process(["courier-node", "order", *self.exchange, path]) as shop:
                while delivered < orders:
                    ready = selector.select(60)
                    assert ready, "the couriers have stopped"
                    for key, _ in ready:
                        lines = os.read(key.fd, 65536)
                        assert lines, "a courier has ended"
                        delivered += lines.count(b'"event":"delivered"')
                        if b'"event":"work"' in lines:
                            say(key.data, b"free\n")
                assert shop.wait() == 0
            return orders / (time.perf_counter() - start)

    def start_time(self, region):
        start = time.perf_counter()
        with self.couriers(region, 1):
            return (time.perf_counter() - start) * 1000

    def restart(self, region):
        """Seconds until a new router has had an order assigned, then its MiB and the courier's."""
        exchange = ["--exchange", unique("warren.bench")]
        with self.couriers(region, 1) as [courier], self.bench.process(["courier-node", "route", *exchange], **PIPES) as router:
            read_until(router, "ready")
            start = time.perf_counter()
            answer = subprocess.check_output(["courier-node", "order", *exchange], input=order_line(region))
            figures = time.perf_counter() - start, memory_mib(router.pid), memory_mib(courier.pid)
            assert "warning" not in json.loads(answer)
            say(courier, b"free\n")
            read_until(courier, "free")
        return figures


def run(bench):
    assert bench.url
    fleet, queue, old = Fleet(bench), unique("warren.floor"), unique("old")

    def floor():
        return statistics.median(map(float, subprocess.check_output(["courier-floor", queue, "200"]).split()))

    with contextlib.ExitStack() as stack:
        for command in (["courier-floor", queue], *(["courier-node", role, *fleet.exchange] for role in ("route", "log"))):
            stack.enter_context(bench.process(command))
        ours, theirs = in_turns(3, lambda: statistics.median(fleet.latencies(200)), floor)
        bench.report("courier: order to assigned, idle region", "ms", ours, "request and reply", theirs, at_most=8)
        rates = [fleet.rate(old, 16, HISTORY // 4) for _ in range(4)]
        bench.report("courier: orders with 16 instant couriers", "/s", rates, at_least=1000)
        ours, theirs = in_turns(9, lambda: fleet.start_time(old), lambda: fleet.start_time(unique("new")))
        bench.report(f"courier: start after {HISTORY:,} finished orders", "ms", ours, "on a new region", theirs, at_most=2)
        ours, theirs = in_turns(3, lambda: fleet.restart(old), lambda: fleet.restart(unique("new")))
        rows = ("a router's first order", "s"), ("a router's memory", "MiB"), ("a courier's memory", "MiB")
        for (what, unit), after, anew in zip(rows, zip(*ours), zip(*theirs)):
            bench.report(f"courier: {what} after {HISTORY:,}", unit, after, "on a new region", anew)
