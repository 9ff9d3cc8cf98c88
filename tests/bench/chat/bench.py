"""chat-server beside ngIRCd and the last release, under the same IRC load generator; and a long history."""

import contextlib
import json
import os
import shlex
import shutil
import socket
import subprocess
import time

from harness import answers, free_port, in_turns, memory_mib, seconds, wait_until

ROUNDS = 3
# A difference of a tenth needs more.
CLOSE_ROUNDS = 9
SECONDS = 0.7
# Latency is compared at one load that both can carry.
PACED_DELIVERIES = 100_000

NGIRCD = """
[Global]
Name = s{index}.bench
Info = bench
Listen = 127.0.0.1
Ports = {port}
MotdPhrase = bench
[Limits]
ConnectRetry = 5
MaxConnectionsIP = 0
MaxPenaltyTime = 0
MaxNickLength = 16
[Options]
DNS = no
Ident = no
PAM = no
"""
NGIRCD_LINK = """
[Server]
Name = s{index}.bench
MyPassword = bench
PeerPassword = bench
"""


def counts_servers(port, count):
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(f"NICK n{os.urandom(4).hex()}\r\nUSER u 0 * :u\r\n".encode())
        return f" on {count} servers" in next(line for line in connection.makefile() if " 251 " in line)


@contextlib.contextmanager
def network(bench, size, command_for):
    """Servers that are all linked to the first: their IRC ports, and the first's process."""
    ports = [free_port() for _ in range(size)]
    with contextlib.ExitStack() as stack:
        processes = []
        for index, port in enumerate(ports):
            processes.append(stack.enter_context(bench.process(command_for(bench, index, ports))))
            wait_until(lambda: answers(port), "an IRC server")
        wait_until(lambda: all(counts_servers(port, size) for port in ports), "the links")
        yield ports, processes[0]


def warren(bench, index, ports):
    if index == 0:
        warren.hub = str(free_port())
    place = ["--peer", warren.hub] if index else ["--listen", warren.hub]
    return ["chat-server", "serve", "--id", f"s{index}", "--irc", str(ports[index]), "--rate", "0", *place]


def ngircd(bench, index, ports):
    text = NGIRCD.format(index=index, port=ports[index])
    if index:
        text += NGIRCD_LINK.format(index=0) + f"Host = 127.0.0.1\nPort = {ports[0]}\n"
    else:
        text += "".join(NGIRCD_LINK.format(index=other) for other in range(1, len(ports)))
    path = os.path.join(bench.folder, f"ngircd{ports[index]}.conf")
    with open(path, "w") as file:
        file.write(text)
    return [shutil.which("ngircd") or "/usr/sbin/ngircd", "--nodaemon", "--config", path]


@contextlib.contextmanager
def generator(bench, clients, duration, ports):
    """Once all clients have joined: a function that runs one round at a pace."""
    command = ["irc-load", str(clients), str(duration), *map(str, ports)]
    with bench.process(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as load:

        def talk(pace):
            print(pace, file=load.stdin, flush=True)
            return json.loads(load.stdout.readline())

        json.loads(load.stdout.readline())
        yield talk


def stored(bench, index, ports):
    return [*warren(bench, index, ports), "--state-dir", os.path.join(bench.folder, f"state{ports[0]}")]


def released(bench, index, ports):
    return [os.path.join(released.folder, "chat-server"), *warren(bench, index, ports)[1:]]


def compare(bench, size, clients):
    with contextlib.ExitStack() as stack:
        talks = {}
        for kind in (warren, released, stored, ngircd):
            ports, _ = stack.enter_context(network(bench, size, kind))
            talks[kind] = stack.enter_context(generator(bench, clients, SECONDS, ports))

        def rounds(count, pace, *kinds):
            return dict(zip(kinds, in_turns(count, *(lambda kind=kind: talks[kind](pace) for kind in kinds))))

        full = rounds(ROUNDS, 0, warren, stored, ngircd)
        paced = rounds(ROUNDS, PACED_DELIVERIES / clients, warren, ngircd)
        close = rounds(CLOSE_ROUNDS, 0, warren, released)

    def report(what, unit, results, key, ours=warren, theirs=ngircd, **target):
        figures = {kind: [result[key] for result in results[kind]] for kind in (ours, theirs)}
        peer = "ngIRCd" if theirs is ngircd else "last release"
        bench.report(f"chat, {clients} clients on {size}: {what}", unit, figures[ours], peer, figures[theirs], **target)

    report("deliveries", "/s", full, "per_second", at_least=1.5)
    report("deliveries", "/s", close, "per_second", theirs=released, at_least=0.9)
    report("deliveries, stored", "/s", full, "per_second", ours=stored, at_least=1)
    report("p99 at full speed", "ms", full, "p99_ms", at_most=1)
    report(f"p99 at {PACED_DELIVERIES:,}/s", "ms", paced, "p99_ms", at_most=1)


def long_history(bench):
    first, second = free_port(), free_port()
    state = os.path.join(bench.folder, "long")

    def server(port, *flags):
        return bench.process(["chat-server", "serve", "--id", str(port), "--listen", str(port), "--state-dir", state, *flags])

    def read(port, *flags):
        return ["chat-server", "connect", "--room", "alerts", *flags, str(port)]

    def say(count):
        return seconds(f"seq -f 'backup %.0f failed on some machine' {count} | {shlex.join(read(first, '--lines'))}")

    def start(port, *flags):
        """Until the last message has been read."""
        begun = time.perf_counter()
        with server(port, *flags):
            wait_until(lambda: answers(port), "a chat server")
            assert b"backup 900000 " in subprocess.check_output(read(port, "--last", "1"), stdin=subprocess.DEVNULL)
            return time.perf_counter() - begun

    with server(first, "--rate", "0") as process:
        say(100_000)
        small = memory_mib(process.pid)
        bench.report("chat, storing messages", "/s", 900_000 / say(900_000))
        bench.report("chat, a million stored: memory", "MiB", memory_mib(process.pid), "at 100,000", small, at_most=1.1)
    bench.report("chat, a million stored: disk", "MiB", sum(file.stat().st_size for file in os.scandir(state)) / 2**20)
    bench.report("chat, a million stored: start after SIGKILL", "s", [start(first) for _ in range(5)], at_most=1)
    with server(first) as process:
        bench.report("chat, a million stored: replay of all", "s", seconds(read(first, "--since", "1d"), stdin=subprocess.DEVNULL))
        bench.report("chat, a million stored: a new server catches up", "s", start(second, "--peer", str(first)))
        bench.report("chat, a million stored: memory for those two", "MiB", memory_mib(process.pid))
        send = ["chat-server", "send", str(first), "--", "backup failed"]
        bench.report("chat, a million stored: send", "ms", [1000 * seconds(send) for _ in range(30)])


def run(bench):
    compat = os.path.join(os.path.dirname(__file__), "../../compat/run")
    released.folder = subprocess.check_output([compat, ".", "release"], text=True).splitlines()[-1]
    for size in (1, 3):
        for clients in (100, 1000):
            compare(bench, size, clients)
    with network(bench, 1, warren) as (ports, server), generator(bench, 10_000, 0, ports):
        bench.report("chat, 10,000 idle clients", "MiB", memory_mib(server.pid), at_most=100)
    long_history(bench)
