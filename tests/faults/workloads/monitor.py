"""Two producers and two consumers pass items through a buffer of one, and sleep on its two conditions."""

import asyncio
import random

from .sites import Sites
from .workload import HOLD, Workload

BUFFER = HOLD.with_name("buffer")
# Of a command that finds the buffer closed.
CLOSED = 3


class Monitor(Sites):
    lock = "buffer"
    excuses = *Sites.excuses, CLOSED
    # Most faults meet a sleeper, and should.
    may_strike = Workload.may_strike

    async def start(self):
        self.woken = set()
        self.steps["sleepers"] = 0
        for name, role in ("producer1", "put"), ("producer2", "put"), ("consumer1", "take"), ("consumer2", "take"):
            self.drive(self.use_buffer(*await self.site(name, lambda _, name=name: self.woken.add(name)), role))

    def command(self, section, role):
        return self.lock, "--", BUFFER, self.history.path, section, role

    async def use_buffer(self, actor, flags, role):
        pauses = random.Random(actor.name)
        for section in self.sections(actor):
            self.woken.discard(actor.name)
            if await actor.run("lamport-site", "run", *flags, *self.command(section, role)) == 0:
                self.confirm(actor, section)
                if actor.name in self.woken:
                    self.history.add("slept", section=section)
                    self.steps["sleepers"] += 1
            # At an even pace they fall into step, and nobody has to sleep.
            await asyncio.sleep(pauses.uniform(0, 0.5))

    async def finish(self):
        self.finishing = True
        for _ in range(3):
            if await self.operate("run", *self.command("closer", "close"), excuses=Sites.excuses) == 0:
                break
        await super().finish()
        await self.read_at_last("left", "items", "[]")
