"""broker-submit and broker-worker beside a bare rabbitmq-c program, Celery, xargs and GNU parallel."""

import contextlib
import os
import statistics
import subprocess
import sys
import time

from harness import in_turns, memory_mib, seconds

ECHO = ["--persistent", "--", "cat"]
TASK_BYTES = "170"
CELERY_POOLS = ("solo", "prefork", "threads")


def numbers(count):
    return b"".join(b"%d\n" % number for number in range(count))


def batch_rate(queue, count):
    return count / seconds(["broker-submit", "-q", queue, "--lines"], input=numbers(count), stderr=subprocess.DEVNULL)


def floor_seconds(count, in_flight):
    return float(subprocess.check_output(["batch-floor", "ask", "floor", TASK_BYTES, str(count), str(in_flight)]))


def mean_ms(count, call):
    call()
    start = time.perf_counter()
    for _ in range(count):
        call()
    return (time.perf_counter() - start) / count * 1000


def persistent(bench):
    import celery_peer

    def celery_rate(pool, count=1500):
        start = time.perf_counter()
        for pending in [celery_peer.echo.apply_async([str(number)], queue=pool) for number in range(count)]:
            pending.get()
        return count / (time.perf_counter() - start)

    def our_latency():
        with bench.process(["broker-submit", "-q", "kept", "--lines"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as submitter:
            def one():
                os.write(submitter.stdin.fileno(), b"1\n")
                assert b'"OK"' in submitter.stdout.readline()

            latency = mean_ms(1000, one)
            submitter.stdin.close()
            submitter.wait()
            return latency

    celery = [sys.executable, "-B", "-m", "celery", "-A", "celery_peer", "worker", "--concurrency=2", "--without-gossip",
              "--without-mingle", "--without-heartbeat"]
    with contextlib.ExitStack() as stack:
        stack.enter_context(bench.process(["broker-worker", "-q", "kept", "-j", "2", "--quiet", *ECHO]))
        stack.enter_context(bench.process(["batch-floor", "serve", "floor", TASK_BYTES]))
        for pool in CELERY_POOLS:
            worker = stack.enter_context(bench.process([*celery, f"--pool={pool}", "-Q", pool], cwd=os.path.dirname(__file__),
                                                       stderr=subprocess.DEVNULL))
            # So that it ends its children.
            stack.callback(worker.wait)
            stack.callback(worker.terminate)
            celery_rate(pool, 10)
        fastest = max(CELERY_POOLS, key=celery_rate)
        ours, floor, theirs = in_turns(5, lambda: batch_rate("kept", 30000), lambda: 30000 / floor_seconds(30000, 1000),
                                       lambda: celery_rate(fastest))
        bench.report("30,000 tasks, --persistent", "/s", ours, "floor", floor, at_least=0.85)
        bench.report("30,000 tasks, --persistent", "/s", ours, f"Celery, {fastest}", theirs, at_least=10)
        bench.report("300,000 tasks, --persistent", "/s", batch_rate("kept", 300_000), "floor", 300_000 / floor_seconds(300_000, 1000),
                     at_least=0.85)
        ours, floor, theirs = in_turns(3, our_latency, lambda: floor_seconds(1000, 1),
                                       lambda: mean_ms(300, lambda: celery_peer.echo.apply_async(["1"], queue=fastest).get()))
        bench.report("one task at a time, --persistent", "ms", ours, "floor", floor, at_most=2)
        bench.report("one task at a time, --persistent", "ms", ours, f"Celery, {fastest}", theirs)


def process_per_task(bench):
    def rate(command, count):
        return count / seconds(command, input=numbers(count))

    run = ["broker-submit", "run", "-q", "pool", "--", "true", "{}"]
    with (
        bench.process(["broker-worker", "-q", "spawned", "-j", "2", "--quiet", "--", "true", "{}"]),
        bench.process(["broker-worker", "-q", "pool", "-j", "2", "--quiet", "--any-command"]),
    ):
        ours, any_command, xargs, parallel = in_turns(
            5, lambda: batch_rate("spawned", 3000), lambda: rate(run, 3000), lambda: rate("xargs -P2 -n1 true", 3000),
            lambda: rate("parallel --will-cite -j2 true", 300))
        many, xargs_many = batch_rate("spawned", 30000), rate("xargs -P2 -n1 true", 30000)
    bench.report("a process per task, -j 2", "/s", ours, "xargs -P2", xargs, at_least=0.95)
    bench.report("a process per task, -j 2", "/s", ours, "GNU parallel", parallel)
    bench.report("a process per task, ten times as many", "/s", many, "xargs -P2", xargs_many, at_least=0.95)
    bench.report("the same with broker-submit run", "/s", any_command, "a fixed command", ours, at_least=0.9)


def million(bench, count=1_000_000):
    with (
        bench.process(["broker-worker", "-q", "million", "-j", "2", "--quiet", *ECHO]) as worker,
        bench.process(["seq", str(count)], stdout=subprocess.PIPE) as source,
        bench.process(["broker-submit", "-q", "million", "--lines"], stdin=source.stdout, stdout=subprocess.PIPE) as submitter,
    ):
        marks = []
        for done, _ in enumerate(submitter.stdout, 1):
            if done == 1 or done % (count // 10) == 0:
                marks.append(time.perf_counter())
            if done == count - 5000:
                submitter_mib = memory_mib(submitter.pid)
        assert submitter.wait() == 0 and done == count
        rates = [count / 10 / (end - start) for start, end in zip(marks, marks[1:])]
        bench.report("1,000,000 tasks: the last half", "/s", rates[5:], "the first half", statistics.median(rates[:5]), at_least=0.9)
        bench.report("1,000,000 tasks: the submitter's peak", "MiB", submitter_mib, at_most=128)
        bench.report("1,000,000 tasks: the worker's peak", "MiB", memory_mib(worker.pid), at_most=32)
        return submitter_mib


def million_rows(bench, lines_mib, count=1_000_000):
    """A million processes would take a quarter of an hour, so this worker fails each task without one."""
    table = os.path.join(bench.folder, "rows.csv")
    with open(table, "w") as file:
        file.write("Rate,Seed\n" + "".join(f"0.{number % 97},{number}\n" for number in range(count)))
    run = ["broker-submit", "run", "-q", "rows", "--csv", table, "--", "./simulate", "{Rate}", "{Seed}"]
    with contextlib.ExitStack() as stack:
        stack.enter_context(bench.process(["broker-worker", "-q", "rows", "-j", "256", "--quiet", "--", "true"]))
        submitter = stack.enter_context(bench.process(run, stdout=subprocess.PIPE))
        for done, _ in enumerate(submitter.stdout, 1):
            if done == count - 5000:
                rows_mib = memory_mib(submitter.pid)
        assert submitter.wait() == 1 and done == count
    bench.report("1,000,000 rows of run --csv: the submitter's peak", "MiB", rows_mib, "1,000,000 lines", lines_mib, at_most=1)


def run(bench):
    assert bench.url
    persistent(bench)
    process_per_task(bench)
    million_rows(bench, million(bench))
