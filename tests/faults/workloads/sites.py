"""What the workloads of lamport-site have in common."""

import asyncio
import itertools
import re

from actor import Actor, until
from schedule import LEASE, LINK_FAULTS

from .workload import HOLD, Workload


class Sites(Workload):
    """Loops of `lamport-site run` on the one lock that a subclass names."""

    lock = None
    excuses = 0, 69, 75

    @property
    def ledger(self):
        return f"warren.lock.default/{self.lock}"

    @property
    def lasting_queues(self):
        return self.ledger, "warren.locks.default"

    async def site(self, name, on_event=None):
        """Returns an actor that must make progress, and its flags."""
        self.steps[name] = 0
        flags = [*await self.broker_flags(name), "--lease", LEASE, "--kill-after", LEASE / 4]
        return self.actor(name, on_event, excuses=self.excuses), flags

    def sections(self, actor):
        return itertools.takewhile(lambda _: not self.finishing, (f"{actor.name}.{n}" for n in itertools.count()))

    def confirm(self, actor, section):
        self.history.add("confirmed", section=section)
        self.steps[actor.name] += 1

    async def hold(self, actor, flags, section, role):
        command = [HOLD, self.history.path, actor.name, section, self.manners, role]
        return await actor.run("lamport-site", "run", *flags, self.lock, "--", *command)

    async def hold_again_and_again(self, actor, flags, role):
        for section in self.sections(actor):
            if await self.hold(actor, flags, section, role) == 0:
                self.confirm(actor, section)
            await asyncio.sleep(0.1)

    async def let_meet(self, count):
        """The first holders stay until all are inside. On a busy machine they might never meet by chance."""
        sign = self.campaign.folder / f"{self.lock}.stay"
        sign.touch()

        def holders():
            return set(re.findall(r'"who":"(\w+)"', self.history.path.read_text()))

        await self.expect(lambda: len(holders()) >= count, "the holders do not share")
        sign.unlink()

    async def operate(self, subcommand, *arguments, on_event=None, excuses=(0,)):
        """One command that no fault of a process or a link strikes."""
        operator = Actor(self.campaign, f"{self.name}-operator", on_event, excuses=excuses)
        flags = ["--url", self.campaign.broker.url, "--connect-timeout", 60, "--lease", LEASE]
        command = ["lamport-site", subcommand, *flags, *arguments]
        return await operator.run("timeout", self.campaign.options.patience, *command)

    async def read_at_last(self, event, variable, default):
        def note(value):
            self.history.add(event, value=value)

        await self.operate("get", "--name", self.lock, variable, "--default", default, on_event=note)

    def is_inside(self, site):
        with open(self.history.path, "rb") as lines:
            lines.seek(max(0, self.history.path.stat().st_size - 1000))
            latest = lines.read().splitlines()[-1]
        return f'"who":"{site}"'.encode() in latest

    async def may_strike(self, fault):
        # Left to chance, few faults would meet a holder.
        if fault.seconds > LEASE / 2 and not self.actors[fault.target].veteran:
            await until(lambda: self.is_inside(fault.target), 1, period=0.01)
        return await super().may_strike(fault)

    async def endure(self, fault):
        sign = self.campaign.folder / f"{fault.target}.{'link' if fault.kind in LINK_FAULTS else 'process'}-fault"
        sign.touch()
        await super().endure(fault)
        sign.unlink()
