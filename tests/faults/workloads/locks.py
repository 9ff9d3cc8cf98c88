"""Three loops of `lamport-site run`, and a site that stays, add to one shared counter."""

import asyncio
import itertools
import json

from actor import Actor, until
from schedule import LEASE, LINK_FAULTS

from .workload import HOLD, Workload


class Locks(Workload):
    lasting_queues = ("warren.lock.default/counter", "warren.locks.default")

    async def start(self):
        for name in "site1", "site2", "site3":
            flags = [*await self.broker_flags(name), "--lease", LEASE, "--kill-after", LEASE / 4]
            if self.campaign.options.sabotage:
                flags += ["--group", name]
            self.drive(self.run_again_and_again(self.actor(name, excuses=(0, 69, 75)), flags))
        self.replies = asyncio.Queue()
        resident = self.actor("site-resident", self.on_reply, veteran=True)
        resident.keep_running(
            "lamport-site", *(await self.broker_flags(resident.name))[:2], "--lease", LEASE, "--connect-timeout", 15
        )
        await self.expect(resident.is_running, "the resident site does not start")
        self.drive(self.count_by_lines(resident))
        self.steps.update(dict.fromkeys(self.actors, 0))

    def sections(self, actor):
        return itertools.takewhile(lambda _: not self.finishing, (f"{actor.name}.{n}" for n in itertools.count()))

    def confirm(self, actor, section):
        self.history.add("confirmed", section=section)
        self.steps[actor.name] += 1

    async def run_again_and_again(self, actor, flags):
        for section in self.sections(actor):
            command = [HOLD, self.history.path, actor.name, section, self.manners, "count"]
            if await actor.run("lamport-site", "run", *flags, "counter", "--", *command) == 0:
                self.confirm(actor, section)
            await asyncio.sleep(0.1)

    def on_reply(self, event):
        if event["event"] != "lost":
            self.replies.put_nowait(event)

    async def count_by_lines(self, actor):
        async def ask(op, **keys):
            actor.feed(json.dumps({"op": op, "name": "counter", **keys}))
            return await self.replies.get()

        for section in self.sections(actor):
            await asyncio.sleep(0.1)
            grant = await ask("lock")
            if grant["event"] != "locked":
                continue
            reply = await ask("get", var="n")
            if reply["event"] == "value":
                value = int(reply["value"] or 0)
                self.history.add("read", who=actor.name, section=section, token=grant["token"], value=value)
                reply = await ask("set", var="n", value=str(value + 1))
            if (await ask("unlock"))["event"] == "unlocked" and reply["event"] == "ok":
                self.confirm(actor, section)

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

    async def finish(self):
        await super().finish()
        reader = Actor(self.campaign, "site-reader", lambda value: self.history.add("total", value=value), excuses=[0])
        get = ["lamport-site", "get", "--url", self.campaign.broker.url, "--connect-timeout", 60, "--name", "counter"]
        await reader.run("timeout", self.campaign.options.patience, *get, "n", "--default", 0)
