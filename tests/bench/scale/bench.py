"""How the cost of one step changes when the job is ten times its usual size."""

import contextlib
import json
import subprocess
import time

from harness import in_turns, memory_mib, seconds, wait_until


def waiters(bench, count):
    """Milliseconds from one holder to the next, while `count` wait, and the largest waiter's memory."""
    name = f"waiters-{count}"
    run = ["lamport-site", "run", name, "--"]

    def waiting():
        lines = subprocess.check_output(["lamport-site", "status", name]).splitlines()
        return len(json.loads(lines[0])["waiters"]) if lines else 0

    with contextlib.ExitStack() as stack:
        holder = stack.enter_context(bench.process(run + ["sh", "-c", "echo; cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        holder.stdout.readline()
        queue = [stack.enter_context(bench.process(run + ["true"])) for _ in range(count)]
        wait_until(lambda: time.sleep(1) or waiting() == count, "all waiters")
        memory = max(memory_mib(waiter.pid) for waiter in queue)
        start = time.perf_counter()
        holder.stdin.close()
        assert all(waiter.wait() == 0 for waiter in queue)
        return (time.perf_counter() - start) / count * 1000, memory


def names(bench, count):
    """Milliseconds to take and release each of `count` new names in turn, and the site's memory."""
    with bench.process(["lamport-site", "--group", f"names-{count}"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as site:
        start = time.perf_counter()
        for number in range(count):
            site.stdin.write(b"lock n%d\nunlock n%d\n" % (number, number))
            site.stdin.flush()
            assert b'"locked"' in site.stdout.readline() and b'"unlocked"' in site.stdout.readline()
        return (time.perf_counter() - start) / count * 1000, memory_mib(site.pid)


def workers(bench, count, tasks, command):
    """Tasks a second through one queue, with `count` workers of one slot each."""
    queue = f"workers-{count}"
    worker = ["broker-worker", "-q", queue, "-j", "1", "--quiet", *command]
    with contextlib.ExitStack() as stack:
        for each in [stack.enter_context(bench.process(worker, stdout=subprocess.PIPE)) for _ in range(count)]:
            assert b'"ready"' in each.stdout.readline()
        return tasks / seconds(["broker-submit", "-q", queue, "--lines"], input=b"1\n" * tasks)


def run(bench):
    assert bench.url
    for work, tasks, command in (("tasks of 0.1 s", lambda count: 30 * count, ["--", "sleep", "0.1"]),
                                 ("trivial tasks", lambda count: 20000, ["--persistent", "--", "cat"])):
        few, many = in_turns(3, lambda: workers(bench, 4, tasks(4), command), lambda: workers(bench, 40, tasks(40), command))
        bench.report(f"40 workers, {work}", "/s", many, "with 4", few)
    for work, measure, usual in (("waiters on one lock", waiters, 20), ("lock names in turn", names, 100)):
        few, many = measure(bench, usual), measure(bench, usual * 10)
        bench.report(f"{usual * 10:,} {work}: each", "ms", many[0], f"with {usual:,}", few[0])
        bench.report(f"{usual * 10:,} {work}: a site's peak", "MiB", many[1], f"with {usual:,}", few[1])
