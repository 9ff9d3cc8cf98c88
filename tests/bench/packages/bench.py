"""Tasks that name a package, and transfers to and from the archive."""

import contextlib
import json
import os
import pathlib
import shutil
import statistics
import subprocess
import time

from harness import in_turns, memory_mib, seconds

JUDGE = pathlib.Path(__file__).resolve().parents[3] / "examples/judge"
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}


@contextlib.contextmanager
def service(bench, *arguments):
    with bench.process(["broker-worker", *map(str, arguments), "--quiet"], stdout=subprocess.PIPE) as process:
        yield process, json.loads(process.stdout.readline())


def request_times(bench, queue, tasks):
    """Milliseconds from each task's submission to its result, one at a time. A task comes with its right answer."""
    times = []
    with bench.process(["broker-submit", "-q", queue], **PIPES) as submitter:
        for task, answer in tasks:
            start = time.perf_counter()
            print(json.dumps(task), file=submitter.stdin)
            result = json.loads(submitter.stdout.readline())
            times.append((time.perf_counter() - start) * 1000)
            assert result.get("data") == answer, result
        submitter.stdin.close()
        submitter.wait()
    return times


def sums(count):
    return [({"worker": "sum", "package": "a-plus-b", "data": f"{n} 7\n"}, f"{n + 7}\n") for n in range(count)]


def report_requests(bench, work, times):
    bench.report(f"{work}: mean", "ms", statistics.mean(times))
    bench.report(f"{work}: deviation", "ms", statistics.stdev(times))


def tasks(bench, folder, address):
    package = folder / "a-plus-b"
    seconds([JUDGE / "make-package", JUDGE / "a-plus-b", package])
    driver = package / "bin/sum"
    driver.write_text("#!/bin/sh\nread -r a b\necho $((a + b))\n")
    driver.chmod(0o755)
    seconds(["broker-worker", "archive", "add", address, "a-plus-b", package])
    flags = ["--repository", f"grpc://{address}", "--cache", folder / "cache", "--tmpdir", folder / "tasks"]
    flags += ["--driver", "sum=bin/sum", "--json-driver", "judge=bin/judge"]
    with service(bench, "-q", "packaged", "-j", 1, *flags), service(bench, "-q", "bare", "-j", 1, "--", driver):
        request_times(bench, "packaged", sums(1))
        packaged, bare = in_turns(
            10,
            lambda: request_times(bench, "packaged", sums(1000)),
            lambda: request_times(bench, "bare", sums(300)),
        )
        report_requests(bench, "10,000 A+B requests, cached package", sum(packaged, []))
        added = [statistics.mean(ours) - statistics.mean(plain) for ours, plain in zip(packaged, bare)]
        bench.report("time that a small cached package adds to a task", "ms", added, at_most=3)

        task = {"worker": "judge", "package": "a-plus-b", "data": (JUDGE / "solutions/accepted.cpp").read_text()}
        judged = request_times(bench, "packaged", [(task, '{"verdict":"accepted"}')] * 20)
        report_requests(bench, "20 A+B requests, compiled and judged", judged)


def transfers(bench, folder, server, address):
    (folder / "big").mkdir()
    with open(folder / "big/data", "wb") as data:
        data.writelines([os.urandom(1 << 20)] * 1024)
    for op, place in ("add", "big"), ("get", "copy"):
        peak = folder / "peak"
        took = seconds(["/usr/bin/time", "-f%M", "-o", peak, "broker-worker", "archive", op, address, "big", folder / place])
        bench.report(f"archive {op} of 1 GiB", "MiB/s", 1024 / took)
        bench.report(f"archive {op} of 1 GiB: client's memory", "MiB", int(peak.read_text()) / 1024, at_most=64)
    bench.report("archive add and get of 1 GiB: server's memory", "MiB", memory_mib(server.pid), at_most=64)


def run(bench):
    os.environ["AMQP_URL"] = bench.url
    folder = pathlib.Path(bench.folder, "packages")
    with service(bench, "archive", "serve", "--dir", folder / "store", "--listen", 0) as (server, ready):
        tasks(bench, folder, ready["listen"])
        transfers(bench, folder, server, ready["listen"])
    shutil.rmtree(folder)
