"""Two workers that fetch far ahead serve batches of tiny tasks with large ones behind them, for a slow reader."""

import asyncio
import itertools
import json

from schedule import PROCESS_FAULTS

from .workload import Workload

TINY, LARGE = 200, 10
LARGE_BYTES = 2_000_000
ECHO = "sed", "-u", "s/.*\"data\":\"//; s/\"}$//"


class Mixed(Workload):
    lasting_queues = ("mixed",)

    async def start(self):
        for name in "echo1", "echo2":
            self.actor(name).keep_running(
                *("broker-worker", *await self.broker_flags(name), "-q", "mixed", "-j", 2, "--persistent", "--quiet"),
                *("--max-attempts", 1000, "--grace", 0.5, "--kill-after", 0.3, "--", *ECHO),
            )
        submitter = self.actor("submit-mixed", self.on_result)
        flags = (await self.broker_flags(submitter.name))[:4]
        submitter.keep_running("broker-submit", *flags, "--connect-timeout", 15, "-q", "mixed", "--retries", 1)
        await self.expect(submitter.is_running, "the submitter does not start")
        self.open = {}
        self.steps["the batches"] = 0
        self.drive(self.run_batches(submitter))

    def lanes(self):
        workers = [(kind, name) for name in ("echo1", "echo2") for kind in PROCESS_FAULTS]
        return [workers, self.link_faults(self.cables), [("stall", "submit-mixed"), ("freeze", "submit-mixed")]]

    async def inflict(self, fault):
        with self.actors[fault.target].unread():
            await self.endure(fault)

    def on_result(self, event):
        task = event.get("id")
        is_right = event.get("data") == self.open.pop(task, None)
        self.steps["the batches"] += 1
        self.history.add("result", id=task, status=event.get("status"), data=task if is_right else "another")

    async def run_batches(self, submitter):
        numbers = itertools.count(1)
        while not self.finishing:
            for size in [0] * TINY + [LARGE_BYTES] * LARGE:
                task = f"t{next(numbers)}"
                self.open[task] = task.ljust(size, "x")
                self.history.add("submitted", id=task)
                submitter.feed(json.dumps({"id": task, "data": self.open[task]}))
            while self.open:
                await asyncio.sleep(0.05)
            await asyncio.sleep(2)
