import asyncio
import collections
import os
import pathlib

from actor import Actor, until
from history import History
from machines import Clock, Disk
from schedule import LINK_FAULTS, PROCESS_FAULTS

HOLD = pathlib.Path(__file__).resolve().parents[1] / "hold"


class Workload:
    """A tool's processes and the work that they are given. A subclass has `start`, and may have `finish`."""

    needs_broker = True
    # The queues that the manual says will stay.
    lasting_queues = ()
    # The clients that a fault struck as they ended, and whose queues are thus left to expire.
    abandoned_clients = ()
    # In a harsh campaign: whether its clocks jump, and whom it strikes if its disk fills up.
    has_clocks = False
    disk_user = None

    def __init__(self, campaign, name):
        self.campaign = campaign
        self.name = name
        self.history = History(campaign.folder / f"{name}.jsonl")
        self.manners = "polite" if campaign.options.polite else "stubborn"
        self.actors = {}
        self.clocks = {}
        self.disk = Disk(campaign.folder / f"{name}.disk", is_small=campaign.options.harsh) if self.disk_user else None
        self.disk_excuses = (os.EX_IOERR,) if campaign.options.harsh else ()
        # The links that one fault breaks together, by the name of its target.
        self.cables = {}
        # Finished pieces of work, by who must go on finishing them.
        self.steps = collections.Counter()
        # When faults struck and healed.
        self.afflictions = []
        self.finishing = False
        self.drivers = []

    def actor(self, name, on_event=None, **traits):
        self.actors[name] = Actor(self.campaign, name, on_event, **traits)
        if self.has_clocks and self.campaign.options.harsh:
            clock = self.clocks[f"clock of {name}"] = Clock(self.campaign.folder / f"{self.name}-{name}.clock")
            self.actors[name].environment = clock.environment
        return self.actors[name]

    async def broker_flags(self, name):
        broker = self.campaign.broker
        ports = self.cables[name] = [await self.campaign.network.link(port) for port in broker.ports]
        # On a cluster, each process tries another node first.
        first = len(self.cables) % len(ports)
        return ["--url", broker.url_through(ports[first:] + ports[:first]), "--heartbeat", 1, "--connect-timeout", 3]

    def drive(self, coroutine):
        self.drivers.append(self.campaign.spawn(coroutine))

    def process_faults(self, names):
        return [
            (kind, name) for name in names for kind in (["freeze"] if self.actors[name].veteran else PROCESS_FAULTS)
        ]

    def link_faults(self, names):
        return [(kind, name) for name in names for kind in LINK_FAULTS]

    def lanes(self):
        return [self.process_faults(self.actors), self.link_faults(self.cables)]

    def machine_lanes(self):
        disks = [("full-disk", self.disk_user)] if self.disk and self.disk.is_small else []
        return [lane for lane in (disks, [("clock-jump", clock) for clock in self.clocks]) if lane]

    async def may_strike(self, fault):
        return fault.kind in LINK_FAULTS or await until(self.actors[fault.target].is_running, 1, period=0.02)

    async def endure(self, fault):
        await asyncio.sleep(fault.seconds)

    def progress(self):
        return dict(self.steps)

    async def expect(self, condition, what):
        if not await until(condition, self.campaign.options.patience):
            self.campaign.history.add("stalled", what=f"{self.name}: {what}")

    async def finish(self):
        """Gives no more work, and waits for what is under way."""
        self.finishing = True
        await self.expect(lambda: all(driver.done() for driver in self.drivers), "work is left unfinished")
        for driver in self.drivers:
            driver.cancel()
