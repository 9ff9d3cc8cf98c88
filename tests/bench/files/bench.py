"""A file of 1 GB to a task and from one, beside a bare rabbitmq-c program that moves the same bytes."""

import os
import subprocess
import time

from harness import in_turns, memory_mib, seconds

PIECE = 256 * 1024
PIECES = 3815
MEGABYTES = PIECE * PIECES / 1e6


def run(bench):
    assert bench.url
    large, copy = (os.path.join(bench.folder, name) for name in ("large", "copy"))
    with open(large, "wb") as file:
        for _ in range(PIECES):
            file.write(os.urandom(PIECE))
    peaks = []

    def settled(measure):
        """So that no round pays for the writes of the one before."""
        if os.path.exists(copy):
            os.unlink(copy)
        os.sync()
        return MEGABYTES / measure()

    def task_seconds(*arguments):
        start = time.perf_counter()
        command = ["broker-submit", "run", "-q", "files", *arguments]
        with bench.process(command, cwd=bench.folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as submitter:
            os.write(submitter.stdin.fileno(), b"large\n")
            assert b'"OK"' in submitter.stdout.readline()
            peaks.append(memory_mib(submitter.pid))
            submitter.stdin.close()
            assert submitter.wait() == 0
        return time.perf_counter() - start

    with bench.process(["broker-worker", "-q", "files", "--any-command", "--tmpdir", bench.folder]) as worker:
        sent, returned, floor = in_turns(
            5,
            lambda: settled(lambda: task_seconds("--send", "{}", "--", "test", "-s", "{}")),
            lambda: settled(lambda: task_seconds("--return", "copy", "--", "ln", f"{bench.folder}/{{}}", "copy")),
            lambda: settled(lambda: seconds(["batch-floor", "copy", "floor-file", large, copy])),
        )
        bench.report("--send of 1 GB", "MB/s", sent, "floor", floor, at_least=0.7)
        bench.report("--return of 1 GB", "MB/s", returned, "floor", floor, at_least=0.7)
        bench.report("the submitter's peak", "MiB", max(peaks), at_most=95)
        bench.report("the worker's peak", "MiB", memory_mib(worker.pid), at_most=95)
    os.unlink(large)
