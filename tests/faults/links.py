"""Links that break. A link is a loopback port of its own that leads to a server's port."""

import asyncio
import os
import pathlib
import random
import socket
import subprocess
import sys

sys.path.append(str(pathlib.Path(__file__).resolve().parents[1] / "e2e"))
from proxy import Proxy

UP, DOWN = "ct direction original", "ct direction reply"
RESET, IS_RESET = "reject with tcp reset", "tcp flags & rst == rst"
# The orders of proxy.py, as rules. "Up" is from the side that dialled.
RULES = {
    "silence": ["drop"],
    "silence-up": [f"{UP} drop"],
    "silence-down": [f"{DOWN} drop"],
    "refuse": [f"{IS_RESET} accept", RESET],
    "cut-server": [f"{DOWN} {IS_RESET} drop", f"{DOWN} {RESET}"],
}
TABLE = """table ip faults {
    chain links { type nat hook output priority -100; }
    chain broken { type filter hook input priority 0; }
}
"""
UNSHARE = ["unshare", "--map-root-user", "--net", "--mount"]
OUTER_NAMESPACE = "WARREN_FAULTS_OUTER_NAMESPACE"

# Below the ports of outgoing connections, so that one stays free while its server is down.
unused_ports = random.sample(range(2000, 12000), 10000)


def free_port():
    while True:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", unused_ports.pop()))
            except OSError:
                continue
            return probe.getsockname()[1]


def forward(port, target):
    return f"add rule ip faults links tcp dport {port} dnat to 127.0.0.1:{target}\n"


def damage(port, order):
    return "".join(
        f"add rule ip faults broken meta l4proto tcp ct original proto-dst {port} {rule}\n" for rule in RULES[order]
    )


def nftables_work():
    rules = TABLE + forward(1, 2) + "".join(damage(1, order) for order in RULES)
    try:
        return subprocess.run([*UNSHARE, "nft", "-f", "-"], input=rules.encode(), capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


def choose(wish):
    """Returns a key of NETWORKS. For nftables, it first starts this program again in a new namespace."""
    if wish == "proxy":
        return wish
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    namespace = os.readlink("/proc/self/ns/net")
    if os.environ.pop(OUTER_NAMESPACE, namespace) != namespace:
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        return "nftables"
    if nftables_work():
        os.environ[OUTER_NAMESPACE] = namespace
        os.execvp(UNSHARE[0], [*UNSHARE, sys.executable, "-B", *sys.argv])
    if wish:
        print("no network namespace with nftables can be made here", file=sys.stderr)
        sys.exit(os.EX_UNAVAILABLE)
    return "proxy"


class Nftables:
    """The kernel drops or resets packets, so the tools meet real retransmission and time-outs."""

    def __init__(self):
        self.orders = {}
        self.turn = asyncio.Lock()

    async def load(self, rules):
        async with self.turn:
            nft = await asyncio.create_subprocess_exec("nft", "-f", "-", stdin=subprocess.PIPE)
            await nft.communicate((TABLE + rules).encode())
        if nft.returncode:
            raise RuntimeError(f"nft refused:\n{rules}")

    async def link(self, target):
        port = free_port()
        await self.load(forward(port, target))
        return port

    async def order(self, ports, order):
        self.orders.update(dict.fromkeys(ports, order))
        rules = "".join(damage(port, order) for port, order in self.orders.items() if order != "heal")
        await self.load("flush chain ip faults broken\n" + rules)

    def close(self):
        pass


class Proxies:
    def __init__(self):
        self.proxies = {}
        self.servers = []

    async def link(self, target):
        port = free_port()
        self.proxies[port] = proxy = Proxy(target)

        async def serve(reader, writer):
            # Python 3.11 reports each connection that is still open at the end as an error.
            try:
                await proxy.serve(reader, writer)
            except asyncio.CancelledError:
                writer.close()

        self.servers.append(await asyncio.start_server(serve, "127.0.0.1", port))
        return port

    async def order(self, ports, order):
        for port in ports:
            self.proxies[port].obey(order)

    def close(self):
        for server in self.servers:
            server.close()


NETWORKS = {"nftables": Nftables, "proxy": Proxies}
