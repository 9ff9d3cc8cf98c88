"""Three workers serve a submitter that streams tasks, and one that runs batches with a journal."""

import asyncio
import itertools
import json

import history

from .workload import Workload

COMMAND = ["sh", "-c", 'read -r id pause; sleep "$pause"; printf %s "$id"']
BATCH_SIZE = 6
MOST_OPEN = 6


class Batch(Workload):
    lasting_queues = ("work",)

    async def start(self):
        for name in "worker1", "worker2", "worker3":
            worker = self.actor(name, lambda event, name=name: self.on_task(name, event), veteran=name == "worker1")
            worker.keep_running(
                *("broker-worker", *await self.broker_flags(name), "-q", "work", "-j", 2, "--renew", 1),
                *("--max-attempts", 1000, "--grace", 0.5, "--kill-after", 0.3, "--", *COMMAND),
            )
        self.open = set()
        self.numbers = itertools.count(1)
        streamer = self.actor("submit-stream", self.on_result, veteran=True)
        streamer.keep_running(
            "broker-submit", *(await self.broker_flags(streamer.name))[:4], "--connect-timeout", 15, "-q", "work"
        )
        await self.expect(streamer.is_running, "the submitter does not start")
        self.drive(self.stream(streamer))
        batcher = self.actor("submit-journal", excuses=(0, 69, 75))
        self.drive(self.run_batches(batcher, await self.broker_flags(batcher.name)))
        self.steps.update(dict.fromkeys(self.actors, 0))

    def new_task(self):
        number = next(self.numbers)
        self.history.add("submitted", id=f"t{number}")
        # Some outlast --renew, and so pass through a holding queue.
        return {"id": f"t{number}", "data": f"t{number} {1.5 if number % 16 == 0 else 0.15}\n"}

    def on_task(self, worker, event):
        if event["event"] == "task":
            self.history.add("ran", id=event["id"], who=worker)
            self.steps[worker] += 1

    def note_result(self, submitter, event):
        self.history.add("result", id=event.get("id"), status=event.get("status"), data=event.get("data"))
        self.steps[submitter] += 1

    def on_result(self, event):
        self.note_result("submit-stream", event)
        self.open.discard(event.get("id"))

    async def stream(self, actor):
        while not self.finishing or self.open:
            if not self.finishing and len(self.open) < MOST_OPEN:
                task = self.new_task()
                self.open.add(task["id"])
                actor.feed(json.dumps(task))
            await asyncio.sleep(0.25)

    async def run_batches(self, actor, flags):
        journal, output = self.campaign.folder / "batch.journal", self.campaign.folder / "batch.output"
        command = ["broker-submit", *flags, "-q", "work", "--journal", journal, "--output", output]
        while not self.finishing:
            tasks = "\n".join(json.dumps(self.new_task()) for _ in range(BATCH_SIZE))
            while await actor.run(*command, text=tasks) not in (0, 1):
                # It was killed after it had finished; the same command would now start afresh.
                if not journal.exists() and output.exists() and output.stat().st_size:
                    break
                await asyncio.sleep(0.2)
            for event in history.read(output):
                self.note_result(actor.name, event)
            output.unlink(missing_ok=True)
            await asyncio.sleep(0.2)
