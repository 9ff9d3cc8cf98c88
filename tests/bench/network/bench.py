"""Locks and batches with a round trip of 20 ms between each tool and its server."""

import contextlib
import subprocess

from harness import answers, free_port, in_turns, seconds, wait_until

ROUND_TRIP_MS = 20


@contextlib.contextmanager
def far_port(bench, target):
    port = free_port()
    with bench.process(["delay-proxy", str(port), str(target), str(ROUND_TRIP_MS)]):
        wait_until(lambda: answers(port), "the proxy")
        yield port


def locks(bench, far_url):
    with bench.etcd() as [(_, port)], far_port(bench, port) as far:
        for _ in range(100):
            seconds(["lamport-site", "run", "x", "--", "true"])
        commands = (["lamport-site", "run", "--url", far_url, "x", "--", "true"],
                    ["etcdctl", f"--endpoints=127.0.0.1:{far}", "lock", "x", "true"])
        ours, theirs = in_turns(21, *(lambda command=command: seconds(command) * 1000 for command in commands))
    bench.report("run x -- true, 20 ms away", "ms", ours, "etcdctl lock", theirs, at_most=1.05)


def batch_rate(bench, url, count, command):
    """With a new worker, which has yet to learn that the tasks are short."""
    where = ["--url", url, "-q", "far"]
    with bench.process(["broker-worker", *where, "-j", "2", "--quiet", *command], stdout=subprocess.PIPE) as worker:
        assert b'"ready"' in worker.stdout.readline()
        rate = count / seconds(["broker-submit", *where, "--lines"], input=b"1\n" * count)
        worker.terminate()
        worker.wait()
        return rate


def batches(bench, far_url):
    persistent = ["--persistent", "--", "cat"]
    for work, count, command, rounds in (("tasks, --persistent", 30_000, persistent, 5), ("tasks, --persistent", 300_000, persistent, 1),
                                         ("processes", 5000, ["--", "true"], 3), ("tasks of 10 ms", 600, ["--", "sleep", "0.01"], 3)):
        far, near = in_turns(rounds, *(lambda url=url: batch_rate(bench, url, count, command) for url in (far_url, bench.url)))
        bench.report(f"{count:,} {work}, 20 ms away", "/s", far, "on loopback", near, at_least=0.8)


def run(bench):
    start, _, port = bench.url.rpartition(":")
    with far_port(bench, port) as far:
        locks(bench, f"{start}:{far}")
        batches(bench, f"{start}:{far}")
