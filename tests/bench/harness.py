"""What the benchmarks share: processes that are cleaned up, servers, timing and the report.

A benchmark is tests/bench/NAME/bench.py with a function run(bench).
"""

import contextlib
import itertools
import json
import os
import signal
import socket
import statistics
import subprocess
import time

PATIENCE = 120


# Below the range that outgoing connections draw from, one of which could take a port before its server does.
PORTS = itertools.count(12000 + os.getpid() % 15000)


def free_port():
    for port in PORTS:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(what)
        time.sleep(0.01)


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def seconds(command, **options):
    """How long a command takes, which must succeed. A string goes to the shell."""
    options.setdefault("stdout", subprocess.DEVNULL)
    start = time.perf_counter()
    subprocess.run(command, shell=isinstance(command, str), check=True, **options)
    return time.perf_counter() - start


def memory_mib(pid, field="VmHWM"):
    """The peak resident memory of a live process, or with VmRSS its present one."""
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024


def in_turns(rounds, *measures):
    """Each measure's samples. They take turns, so that a busy moment hits all alike."""
    return list(zip(*([measure() for measure in measures] for _ in range(rounds))))


class Bench:
    def __init__(self, folder, url=None):
        self.folder = folder
        self.rows = []
        self._url = url
        self._broker_dir = None

    @property
    def url(self):
        """A private RabbitMQ, started at the first use. It is in AMQP_URL from then on."""
        if not self._url:
            self._broker_dir = os.path.join(self.folder, "broker")
            ready = subprocess.check_output(["warren-local", "start", "--dir", self._broker_dir])
            self._url = json.loads(ready)["url"]
        os.environ["AMQP_URL"] = self._url
        return self._url

    def close(self):
        if self._broker_dir:
            # Its data is of no more use, and an orderly stop would write all of it out.
            with open(os.path.join(self._broker_dir, "node1.pid")) as pid:
                os.kill(int(pid.read()), signal.SIGKILL)
            seconds(["warren-local", "stop", "--dir", self._broker_dir])

    @contextlib.contextmanager
    def process(self, command, **options):
        """A background process that is killed at the end of the block."""
        options.setdefault("stdin", subprocess.DEVNULL)
        options.setdefault("stdout", subprocess.DEVNULL)
        with subprocess.Popen(command, **options) as process:
            try:
                yield process
            finally:
                process.kill()

    @contextlib.contextmanager
    def etcd(self, size=1):
        """An etcd cluster with its default settings: a list of (process, client port)."""
        ports = [(free_port(), free_port()) for _ in range(size)]
        members = ",".join(f"e{peer}=http://127.0.0.1:{peer}" for _, peer in ports)
        with contextlib.ExitStack() as stack:
            nodes = []
            for client, peer in ports:
                command = ["etcd", f"--name=e{peer}", f"--data-dir={self.folder}/etcd{peer}", f"--initial-cluster={members}"]
                command += [f"--{flag}-urls=http://127.0.0.1:{client}" for flag in ("listen-client", "advertise-client")]
                command += [f"--{flag}-urls=http://127.0.0.1:{peer}" for flag in ("listen-peer", "initial-advertise-peer")]
                nodes.append((stack.enter_context(self.process(command, stderr=subprocess.DEVNULL)), client))
            for _, client in nodes:
                health = ["etcdctl", f"--endpoints=127.0.0.1:{client}", "endpoint", "health"]
                wait_until(lambda: answers(client) and subprocess.run(health, capture_output=True).returncode == 0, "etcd")
            yield nodes

    def report(self, work, unit, ours, peer=None, theirs=None, at_least=None, at_most=None):
        """One row. `ours` and `theirs` are samples or one number each.

        The target bounds the ratio of our median to theirs, or without a peer our median itself.
        """
        ours = list(ours) if isinstance(ours, (list, tuple)) else [ours]
        row = {"event": "bench", "work": work, "unit": unit, "warren": statistics.median(ours)}
        judged, spread = row["warren"], ours
        if peer:
            theirs = list(theirs) if isinstance(theirs, (list, tuple)) else [theirs]
            row.update(peer=peer, theirs=statistics.median(theirs))
            judged = row["ratio"] = row["warren"] / row["theirs"]
            paired = theirs if len(theirs) == len(ours) else [row["theirs"]] * len(ours)
            spread = [a / b for a, b in zip(ours, paired)]
        row.update(samples=len(ours), least=min(spread), most=max(spread), load=os.getloadavg()[0])
        if at_least is not None:
            row.update(target=f">= {at_least}", met=judged >= at_least)
        if at_most is not None:
            row.update(target=f"<= {at_most}", met=judged <= at_most)
        self.rows.append(row)
        print(format_row(row), flush=True)


def figure(number):
    return f"{number:,.0f}" if number >= 1000 else f"{number:.3g}"


HEADING = f"{'work':<54}{'Warren':>16}  {'peer':<26}{'ratio':>7}  {'spread':<18}target"


def format_row(row):
    peer = f"{row['peer']} {figure(row['theirs'])}" if "peer" in row else ""
    ratio = figure(row["ratio"]) if "peer" in row else ""
    spread = f"{figure(row['least'])}..{figure(row['most'])}" if row["samples"] > 1 else ""
    target = f"{row['target']} {'met' if row['met'] else 'MISSED'}" if "target" in row else ""
    ours = f"{figure(row['warren'])} {row['unit']}"
    return f"{row['work']:<54}{ours:>16}  {peer:<26}{ratio:>7}  {spread:<18}{target}".rstrip()
