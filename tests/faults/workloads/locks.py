"""Three loops of `lamport-site run`, and a site that stays, add to one counter. Two readers share its lock."""

import asyncio
import json

from schedule import LEASE

from .sites import Sites


class Locks(Sites):
    lock = "counter"
    has_clocks = True

    async def start(self):
        self.drive(self.read_together([await self.site(name) for name in ("reader1", "reader2")]))
        await self.let_meet(2)
        for name in "site1", "site2", "site3":
            actor, flags = await self.site(name)
            if self.campaign.options.sabotage:
                flags += ["--group", name]
            self.drive(self.hold_again_and_again(actor, flags, "count"))
        self.replies = asyncio.Queue()
        resident = self.actor("site-resident", self.on_reply, veteran=True)
        resident.keep_running(
            "lamport-site", *(await self.broker_flags(resident.name))[:2], "--lease", LEASE, "--connect-timeout", 15
        )
        await self.expect(resident.is_running, "the resident site does not start")
        self.drive(self.count_by_lines(resident))
        self.steps[resident.name] = 0

    async def read_together(self, readers):
        """They ask at the same moment, or a writer might stand between them in every turn."""

        async def read(actor, flags, section):
            if await self.hold(actor, [*flags, "--shared"], section, "share") == 0:
                self.steps[actor.name] += 1

        for sections in zip(*(self.sections(actor) for actor, _ in readers)):
            await asyncio.gather(*(read(*reader, section) for reader, section in zip(readers, sections)))
            await asyncio.sleep(0.1)

    def on_reply(self, event):
        if event["event"] != "lost":
            self.replies.put_nowait(event)

    async def count_by_lines(self, actor):
        async def ask(op, **keys):
            actor.feed(json.dumps({"op": op, "name": self.lock, **keys}))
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

    async def finish(self):
        await super().finish()
        await self.read_at_last("total", "n", 0)
