"""Three servers of election-probe and two witnesses, with checks that flap, handovers and unequal leases."""

import itertools

import links
from checkers import WITNESSES
from schedule import LEASE

from .workload import HOLD, Workload

SERVERS = ("a", "b", "c")
NODES = SERVERS + WITNESSES


class Failover(Workload):
    needs_broker = False
    has_clocks = True

    async def start(self):
        self.ports = {node: links.free_port() for node in NODES}
        wires = {edge: await self.campaign.network.link(self.ports[edge[1]]) for edge in itertools.combinations(NODES, 2)}
        for side in [*NODES, *map("".join, itertools.combinations(NODES, 2))]:
            self.cables[f"split {side}"] = [port for (a, b), port in wires.items() if (a in side) != (b in side)]
        self.members = {}
        for rank, node in enumerate(NODES):
            name = f"server-{node}" if node in SERVERS else f"witness-{node}"
            role = [
                *("--priority", -rank, "--sticky", "--check", f"test ! -e {node}.sick", "--check-every", 0.2),
                *("--kill-after", 0.3, "--", HOLD, self.history.path, name, "", self.manners, "lead"),
            ]
            actor = self.actor(name, lambda event, node=node: self.on_event(node, event), veteran=node == "c")
            actor.keep_running(
                *("election-probe", "node", "--id", node, "--listen", self.ports[node], "--state-dir", "failover-terms"),
                *(f"--peer={port}" for edge, port in wires.items() if edge[0] == node),
                *("--quorum", 3, "--lease", LEASE * (2 if node in "ay" else 1), "--link-timeout", LEASE / 2),
                *(role if node in SERVERS else ["--witness"]),
            )
        self.operator = self.actor("operator", self.on_handover, excuses=(0, 1, 69, 75))
        self.lines = open(self.history.path, "rb")

    def on_event(self, node, event):
        if event["event"] == "ready":
            self.members[node] = 0
        elif event["event"] == "leader":
            self.members[node] = len(event["members"])
            self.history.add("elected", who=node, leader=event["id"])
        if event["event"] in ("ready", "check", "started"):
            self.history.add(event["event"], who=node, state=event.get("state"))

    def on_handover(self, event):
        self.history.add("handover", leader=event["leader"])

    def lanes(self):
        return [
            self.process_faults(name for name in self.actors if name != "operator"),
            self.link_faults(self.cables),
            [(kind, node) for kind in ("sickness", "handover") for node in SERVERS],
        ]

    async def may_strike(self, fault):
        return fault.target in SERVERS or await super().may_strike(fault)

    async def inflict(self, fault):
        if fault.kind == "handover":
            return await self.operator.run("election-probe", "handover", self.ports["z"], "--to", fault.target, "--wait", 4)
        sick = self.campaign.folder / f"{fault.target}.sick"
        sick.touch()
        await self.endure(fault)
        sick.unlink()

    def progress(self):
        """Lines from a command, while every node sees all five."""
        whole = all(self.members.get(node) == len(NODES) for node in NODES)
        self.steps["the leader"] += (b'"inside"' in self.lines.read()) and whole
        return super().progress()
