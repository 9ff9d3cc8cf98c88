"""Three loops of `lamport-site run --once` count on a lock whose ledger the broker is made to lose.

An operator accepts each loss.
"""

import asyncio
import contextlib
import itertools
import json
import os
import re
import time

from schedule import LEASE, Fault

from .sites import Sites

POLICIES = {"message-ttl": 50, "expires": 50, "max-length": 1, "max-length-bytes": 10, "delivery-limit": 0}
REMOVALS = {"purge": "purge_queue", "delete": "delete_queue"}
NOT_LOST = 1


class Policy(Sites):
    lock = "nightly"
    excuses = *Sites.excuses, os.EX_DATAERR

    async def start(self):
        self.entered = set()
        self.done = []
        self.keys = itertools.count()
        self.losses = 0
        # Odd while one is being set.
        self.ttl_settings = 0
        self.operator = asyncio.Lock()
        self.refused = asyncio.Event()
        for name in "job1", "job2", "job3":
            self.drive(self.run_once(*await self.site(name, lambda _, name=name: self.entered.add(name))))
        self.campaign.spawn(self.answer_refusals())

    async def run_once(self, actor, flags):
        for number, section in enumerate(self.sections(actor)):
            # The latest key that is done is the likeliest to be forgotten.
            key = self.done[-1] if number % 2 and self.done else f"key{next(self.keys)}"
            self.history.add("asked", section=section, key=key)
            self.entered.discard(actor.name)
            settings = self.ttl_settings
            status = await self.hold(actor, [*flags, "--once", key], section, "count")
            if status == os.EX_DATAERR:
                self.history.add("refused", section=section)
                self.refused.set()
            # A message-ttl that comes between a snapshot and its commit may take the commit alone.
            elif status == 0 and actor.name in self.entered and settings == self.ttl_settings and settings % 2 == 0:
                self.confirm(actor, section)
                self.done.append(key)
            await asyncio.sleep(0.2)

    async def answer_refusals(self):
        while await self.refused.wait():
            await asyncio.sleep(LEASE / 2)
            await self.accept_loss()

    async def accept_loss(self):
        async with self.operator:
            self.history.add("accepting")
            status = await self.operate("accept-loss", self.lock, excuses=(NOT_LOST, *self.excuses))
            self.history.add("intact" if status == NOT_LOST else "accepted", status=status)
            self.losses += status == 0
            self.refused.clear()

    def lanes(self):
        return [*super().lanes(), [(kind, "ledger") for kind in (*POLICIES, *REMOVALS)]]

    async def may_strike(self, fault):
        if fault.target != "ledger":
            return await super().may_strike(fault)
        # These take longer than the schedule says.
        return time.monotonic() < self.campaign.storm_ends

    async def inflict(self, fault):
        """Through a long fault the holder stays inside, until after the loss is accepted."""
        broker, sign = self.campaign.broker, self.campaign.folder / f"{self.lock}.stay"
        if fault.seconds > LEASE / 2:
            sign.touch()
        if fault.kind in POLICIES:
            definition = json.dumps({fault.kind: POLICIES[fault.kind]})
            self.ttl_settings += fault.kind == "message-ttl"
            await broker.ctl("set_policy", "--apply-to", "queues", self.name, f"^{re.escape(self.ledger)}$", definition)
            self.ttl_settings += fault.kind == "message-ttl"
            await asyncio.sleep(fault.seconds)
            await broker.ctl("clear_policy", self.name)
        else:
            # The queue may be gone already, or still without a leader.
            with contextlib.suppress(RuntimeError):
                await broker.ctl(REMOVALS[fault.kind], self.ledger)
        await self.accept_loss()
        await asyncio.sleep(LEASE / 4)
        sign.unlink(missing_ok=True)

    async def finish(self):
        # The faults of a short campaign may all have missed.
        if not self.losses:
            await self.campaign.strike(self, Fault(0, "delete", "ledger", LEASE))
            await self.campaign.calm(self, 0)
        await super().finish()
        await self.read_at_last("total", "n", 0)
