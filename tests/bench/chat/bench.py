"""chat-server beside ngIRCd, under the same IRC load generator."""

import contextlib
import json
import os
import shutil
import socket
import subprocess

from harness import answers, free_port, in_turns, memory_mib, wait_until

ROUNDS = 3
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
def generator(bench, clients, seconds, ports):
    """Once all clients have joined: a function that runs one round at a pace."""
    command = ["irc-load", str(clients), str(seconds), *map(str, ports)]
    with bench.process(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as load:

        def talk(pace):
            print(pace, file=load.stdin, flush=True)
            return json.loads(load.stdout.readline())

        json.loads(load.stdout.readline())
        yield talk


def compare(bench, size, clients):
    with contextlib.ExitStack() as stack:
        talks = []
        for kind in (warren, ngircd):
            ports, _ = stack.enter_context(network(bench, size, kind))
            talks.append(stack.enter_context(generator(bench, clients, SECONDS, ports)))
        full = in_turns(ROUNDS, *(lambda talk=talk: talk(0) for talk in talks))
        paced = in_turns(ROUNDS, *(lambda talk=talk: talk(PACED_DELIVERIES / clients) for talk in talks))

    def report(what, unit, rounds, key, **target):
        ours, theirs = ([result[key] for result in side] for side in rounds)
        bench.report(f"chat, {clients} clients on {size}: {what}", unit, ours, "ngIRCd", theirs, **target)

    report("deliveries", "/s", full, "per_second", at_least=1.5)
    report("p99 at full speed", "ms", full, "p99_ms", at_most=1)
    report(f"p99 at {PACED_DELIVERIES:,}/s", "ms", paced, "p99_ms", at_most=1)


def run(bench):
    for size in (1, 3):
        for clients in (100, 1000):
            compare(bench, size, clients)
    with network(bench, 1, warren) as (ports, server), generator(bench, 10_000, 0, ports):
        bench.report("chat, 10,000 idle clients", "MiB", memory_mib(server.pid), at_most=100)
