"""Five nodes of election-probe, in a ring with two chords, keep a command running on their leader."""

import functools
import itertools

import links
from schedule import LEASE

from .workload import HOLD, Workload

NODES = "abcde"
EDGES = ["ab", "bc", "cd", "de", "ea", "ac", "eb"]


class Leader(Workload):
    needs_broker = False
    has_clocks = True
    disk_user = "all nodes"

    async def start(self):
        sabotage = self.campaign.options.sabotage
        ports = {node: links.free_port() for node in NODES}
        wires = {edge: await self.campaign.network.link(ports[edge[1]]) for edge in EDGES}
        for edge, port in wires.items():
            self.cables[f"link {edge}"] = [port]
        for side in [*NODES, *map("".join, itertools.combinations(NODES, 2))]:
            self.cables[f"split {side}"] = [port for (a, b), port in wires.items() if (a in side) != (b in side)]
        self.views = {}
        for node in NODES:
            name = f"node-{node}"
            peers = [f"--peer={port}" for edge, port in wires.items() if edge[0] == node and not sabotage]
            on_event = functools.partial(self.on_event, node)
            # A node that cannot store its term exits, and so is no veteran.
            actor = self.actor(name, on_event, veteran=node == "d" and not self.disk_excuses, excuses=self.disk_excuses)
            actor.keep_running(
                *("election-probe", "node", "--id", node, "--listen", ports[node], *peers),
                *("--quorum", 1 if sabotage else 3, "--lease", LEASE, "--link-timeout", LEASE / 2),
                *("--kill-after", 0.3, "--state-dir", self.disk.path, *self.campaign.mesh_flags),
                *("--", HOLD, self.history.path, name, "", self.manners, "lead"),
            )
        self.lines = open(self.history.path, "rb")

    def on_event(self, node, event):
        if event["event"] == "ready":
            self.views[node] = None
        elif event["event"] == "leader":
            self.views[node] = event["id"], event["term"], len(event["members"])

    def lanes(self):
        # The greatest id leads, so it gets a lane to itself.
        return [
            self.process_faults(["node-e"]),
            self.process_faults(name for name in self.actors if name != "node-e"),
            self.link_faults(self.cables),
        ]

    def progress(self):
        """Lines from the greatest node's command, while all five have the same view."""
        views = {self.views.get(node) for node in NODES}
        agreed = len(views) == 1 and None not in views and views.pop()[2] == len(NODES)
        fresh = self.lines.read()
        self.steps["node-e"] += (agreed or self.campaign.options.sabotage) and b'"node-e"' in fresh
        return super().progress()
