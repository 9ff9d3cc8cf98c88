"""Uneven work, crowds and a broker that is of no use: what each costs in memory and in time."""

import json
import os
import pathlib
import signal
import subprocess
import sys
import time

from harness import in_turns, memory_mib, seconds, wait_until

MEGABYTE = 10**6
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
PAUSE_IF_LARGE = "import sys, time\nfor line in sys.stdin: time.sleep(0.02 * (len(line) > 1000)); print(1, flush=True)"
CROWD = pathlib.Path(__file__).resolve().parents[2] / "e2e/chat/crowd.py"


def lines(count, size):
    return (b"x" * size + b"\n") * count


def worker_peak(bench, large):
    submit = ["broker-submit", "-q", "uneven", "--client", "uneven", "--lines", "--detach"]
    seconds(submit, input=lines(4000, 1) + lines(large, 2 * MEGABYTE), **QUIET)
    worker = ["broker-worker", "-q", "uneven", "-j", "2", "--persistent", "--", sys.executable, "-c", PAUSE_IF_LARGE]
    with bench.process(worker) as process:
        seconds(["broker-submit", "collect", "--client", "uneven", "--expect", str(4000 + large), "--wait", "60"])
        return memory_mib(process.pid) * 2**20 / MEGABYTE


def submitter_peak(bench, source):
    with bench.process(["broker-worker", "-q", "large", "--", "sh", "-c", f"{source} | head -c {60 * MEGABYTE}"]):
        with bench.process(["broker-submit", "-q", "large"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as submitter:
            os.write(submitter.stdin.fileno(), b"{}\n")
            assert b'"OK"' in submitter.stdout.readline()[:100]
            peak = memory_mib(submitter.pid) * 2**20 / MEGABYTE
            submitter.stdin.close()
            assert submitter.wait() == 0
            return peak


def retries(bench):
    with bench.process(["broker-worker", "-q", "wide", "-j", "16", "--", "sh", "-c", "wc -c; sleep 3"]):
        submit, tasks = ["broker-submit", "-q", "wide", "--lines"], lines(16, 8 * MEGABYTE)
        kept, plain = in_turns(3, lambda: seconds([*submit, "--retries", "1"], input=tasks), lambda: seconds(submit, input=tasks))
    bench.report("16 tasks of 8 MB and 3 s on -j 16, --retries 1", "s", kept, "without", plain, at_most=1.2)


def crowd(bench):
    with bench.process(["chat-server", "serve", "--listen", "0", "--irc", "0"], stdout=subprocess.PIPE) as server:
        ready = json.loads(server.stdout.readline())
        command = [sys.executable, CROWD, ready["irc"].rpartition(":")[2], "5000"]
        with bench.process(command, stdout=subprocess.PIPE, bufsize=0) as clients:
            assert json.loads(clients.stdout.readline())["welcomed"] == 5000
            os.set_blocking(clients.stdout.fileno(), False)
            answers = []
            while not (joined := clients.stdout.read(1000)):
                answers.append(seconds(["chat-server", "ctl", "--connect-timeout", "60", ready["listen"], "status"]))
                time.sleep(0.1)
    bench.report("5,000 IRC clients join one room", "s", json.loads(joined)["seconds"])
    bench.report("the slowest ctl status meanwhile", "s", max(answers), at_most=3)


def failing_seconds(*command):
    start = time.perf_counter()
    assert subprocess.run(command, stdin=subprocess.DEVNULL, **QUIET).returncode in (69, 75), command
    return time.perf_counter() - start


def waits(bench):
    folder = os.path.join(bench.folder, "broker")
    if not os.path.exists(folder):
        return
    status = ["courier-node", "status", "--region", "r"]
    seconds(["lamport-site", "run", "x", "--", "true"])
    with bench.process(["courier-node", "serve", "--region", "r", "--state-dir", bench.folder, "--name", "c", "--", "true"]):
        wait_until(lambda: b'"free"' in subprocess.check_output(status), "a courier")
    limited = {
        "lamport-site run -w 1": (1, ["lamport-site", "run", "-w", "1", "x", "--", "true"]),
        "courier-node cancel --wait 2": (2, ["courier-node", "cancel", "o1", "--region", "r", "--wait", "2"]),
    }
    seconds(["warren-local", "ctl", "--dir", folder, "--", "set_disk_free_limit", "1000000GB"])
    queue_status = ["broker-submit", "status", "-q", "x"]
    wait_until(lambda: b"alarm" in subprocess.run(queue_status, capture_output=True).stdout, "the alarm")
    slowest = max(failing_seconds(*status), failing_seconds("lamport-site", "status", "x"), seconds(queue_status, **QUIET))
    bench.report("the slowest status under an alarm", "s", slowest, at_most=3)
    for state in "an alarm", "a frozen broker":
        for name, (limit, command) in limited.items():
            bench.report(f"{name}, {state}", "s", failing_seconds(*command), at_most=limit + 1)
        os.kill(int(pathlib.Path(folder, "node1.pid").read_text()), signal.SIGSTOP)


def run(bench):
    assert bench.url
    for large in 200, 1000:
        bench.report(f"a worker, 4,000 tiny tasks and {large} of 2 MB", "MB", worker_peak(bench, large), at_most=100)
    for name, source in ("text", "yes"), ("zero bytes", "cat /dev/zero"), ("random bytes", "cat /dev/urandom"):
        bench.report(f"a submitter, one result of 60 MB of {name}", "MB", submitter_peak(bench, source), at_most=180)
    retries(bench)
    crowd(bench)
    waits(bench)
