"""election-probe: failover and takeover beside etcd, the cost of an idle node, and how elections grow."""

import contextlib
import http.client
import json
import math
import os
import subprocess
import time

from harness import free_port, in_turns, memory_mib, wait_until

SIZE = 5
IDLE_SECONDS = 5


@contextlib.contextmanager
def mesh(bench, *flags):
    """Five nodes, each linked to all others as etcd's are. The last one leads."""
    ports = [str(free_port()) for _ in range(SIZE)]
    with contextlib.ExitStack() as stack:
        nodes = []
        for index, port in enumerate(ports):
            command = ["election-probe", "node", f"--id=n{index}", f"--listen={port}", "--quorum=3", *flags]
            command += [f"--peer={peer}" for peer in ports[:index]]
            nodes.append(stack.enter_context(bench.process(command, stdout=subprocess.PIPE)))
            nodes[-1].stdout.readline()
        for node in nodes:
            links = 0
            for event in map(json.loads, node.stdout):
                links += event["event"] == "link"
                if links == SIZE - 1 and len(event.get("members", [])) == SIZE:
                    break
        yield nodes


def mesh_failover(bench):
    with mesh(bench) as (*others, leader):
        start = time.perf_counter()
        leader.kill()
        for node in others:
            next(e for e in map(json.loads, node.stdout) if e.get("members") == [f"n{i}" for i in range(SIZE - 1)])
        return (time.perf_counter() - start) * 1000


def etcd_status(port):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=10)) as connection:
        connection.request("POST", "/v3/maintenance/status", "{}")
        status = json.load(connection.getresponse())
    return status["header"]["member_id"], status.get("leader")


def etcd_failover(bench, memory):
    with bench.etcd(SIZE) as nodes:
        old = etcd_status(nodes[0][1])[1]
        leader = next(process for process, port in nodes if etcd_status(port)[0] == old)
        others = [port for process, port in nodes if process is not leader]
        memory.append(max(memory_mib(process.pid, "VmRSS") for process, _ in nodes))
        start = time.perf_counter()
        leader.kill()
        for port in others:
            wait_until(lambda: etcd_status(port)[1] not in (None, old), "a new etcd leader")
        return (time.perf_counter() - start) * 1000


# It ends once its output is closed, since etcdctl leaves it behind.
DAEMON = ["sh", "-c", "while echo up; do sleep 0.5; done"]


def seconds_to_next_daemon(first, second):
    def await_daemon(process):
        next(line for line in process.stdout if line == b"up\n")

    await_daemon(first)
    time.sleep(0.5)
    start = time.perf_counter()
    first.kill()
    await_daemon(second)
    return time.perf_counter() - start


def mesh_takeover(bench, *flags):
    """Two servers and a witness, with the default lease."""
    ports = [free_port() for _ in range(3)]
    roles = [["--priority=2", "--", *DAEMON], ["--", *DAEMON], ["--witness"]]
    with contextlib.ExitStack() as stack:
        nodes = []
        for name, port, role in zip("abz", ports, roles):
            command = ["election-probe", "node", f"--id={name}", f"--listen={port}", "--quorum=2", *flags]
            command += [f"--peer={peer}" for peer in ports]
            nodes.append(stack.enter_context(bench.process([*command, *role], stdout=subprocess.PIPE)))
        return seconds_to_next_daemon(nodes[0], nodes[1]) * 1000


def etcd_takeover(bench):
    with bench.etcd(3) as nodes:
        lock = ["etcdctl", f"--endpoints=127.0.0.1:{nodes[0][1]}", "lock", "daemon", "--", *DAEMON]
        with bench.process(lock, stdout=subprocess.PIPE) as first:
            first.stdout.readline()
            with bench.process(lock, stdout=subprocess.PIPE) as second:
                return seconds_to_next_daemon(first, second) * 1000


def takeovers(bench, secret):
    work = "mesh: leader killed to its command running elsewhere"
    ours, theirs = in_turns(3, lambda: mesh_takeover(bench), lambda: etcd_takeover(bench))
    ours += tuple(mesh_takeover(bench) for _ in range(7))
    bench.report(work, "ms", ours, at_most=100)
    bench.report(work, "ms", ours, "etcdctl lock", theirs)
    kept = [mesh_takeover(bench, secret, f"--state-dir={bench.folder}/terms") for _ in range(5)]
    bench.report("mesh: the same with a secret and --state-dir", "ms", kept, at_most=100)


def cpu_seconds(pid):
    with open(f"/proc/{pid}/schedstat") as counters:
        return int(counters.read().split()[0]) / 1e9


def idle(bench, name, *flags):
    with mesh(bench, *flags) as nodes:
        before = [cpu_seconds(node.pid) for node in nodes]
        time.sleep(IDLE_SECONDS)
        shares = [(cpu_seconds(node.pid) - used) / IDLE_SECONDS * 100 for node, used in zip(nodes, before)]
        bench.report(f"mesh: {name}, of one core", "%", shares, at_most=0.5)
        bench.report(f"mesh: {name}, resident", "MiB", [memory_mib(node.pid, "VmRSS") for node in nodes], at_most=8)
        bench.report(f"mesh: {name}, without shared code", "MiB", [memory_mib(node.pid, "RssAnon") for node in nodes])


def simulate(shape, seed):
    start = time.perf_counter()
    result = json.loads(subprocess.check_output(["election-probe", "simulate", f"--topology={shape}", f"--seed={seed}"]))
    return time.perf_counter() - start, result["messages"] / (result["links"] * math.log2(result["nodes"]))


def run(bench):
    etcd_memory = []
    ours, theirs = in_turns(5, lambda: mesh_failover(bench), lambda: etcd_failover(bench, etcd_memory))
    bench.report("mesh: leader killed to new one known by all 4", "ms", ours, "etcd", theirs, at_most=0.1)
    with mesh(bench) as nodes:
        bench.report("mesh: memory of a node", "MiB", memory_mib(nodes[0].pid, "VmRSS"), "etcd", etcd_memory)

    idle(bench, "idle node")
    secret = os.path.join(bench.folder, "mesh-secret")
    with open(secret, "w") as file:
        file.write(os.urandom(32).hex())
    idle(bench, "idle node with a secret", f"--secret-file={secret}")
    takeovers(bench, f"--secret-file={secret}")

    for shape in ["ring:100", "ring:1000", "grid:1000", "random:100", "random:1000", "random:10000", "complete:100"]:
        times, costs = zip(*(simulate(shape, seed) for seed in range(1, 4)))
        bench.report(f"mesh: messages over E log2 N, {shape}", "x", costs, at_most=2)
        if shape.endswith(":1000"):
            bench.report(f"mesh: simulating {shape}", "s", times, at_most=10)
