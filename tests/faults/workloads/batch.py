"""Three workers serve a submitter that streams tasks, and one that runs batches with a journal.

A worker's command is now and then not executable, and a policy drops the tasks of a second queue.
"""

import asyncio
import contextlib
import functools
import itertools
import json
import os
import time

import history
from checkers import DOOMED, faults_in, felt

from .workload import Workload

# Each start is a line in the pipe "starts".
SCRIPT = """#!/bin/sh
read -r id pause
echo "$id ${0##*/}" >starts
sleep "$pause"
printf %s "$id"
"""
WORKERS = "worker1", "worker2", "worker3"
BATCH_SIZE = 6
MOST_OPEN = 6
# Of a worker that is started while its command is broken.
NOT_EXECUTABLE = 126


def has_content(path):
    """A finished journal is emptied before it is removed, and a kill may come in between."""
    with contextlib.suppress(FileNotFoundError):
        return path.stat().st_size > 0
    return False


def is_over(journal):
    with contextlib.suppress(FileNotFoundError):
        return journal.read_text().splitlines()[-1:] in ([], ["finished"])
    return True


class JournalledWorkload(Workload):
    async def run_batch(self, actor, command, journal, **streams):
        """A fault that strikes between the end of the journal and the removal of the queues leaves those."""
        running, run = asyncio.ensure_future(actor.run(*command, **streams)), None
        while not running.done():
            with contextlib.suppress(FileNotFoundError, ValueError):
                run = run or json.loads(journal.read_text().partition("\n")[0])["run"]
            await asyncio.wait([running], timeout=0.02)
        if run and is_over(journal) and self.is_afflicted(actor.name):
            self.abandoned_clients.append(f"warren.{run}")
        return running.result()

    def is_afflicted(self, name):
        now = time.monotonic() - history.START
        return felt(faults_in(self.afflictions), (name, "broker"), now, now)


class Batch(JournalledWorkload):
    lasting_queues = ("work", "lossy")
    has_clocks = True
    disk_user = "submit-journal"

    async def start(self):
        folder = self.campaign.folder
        self.abandoned_clients = []
        self.doomed = set()
        await self.campaign.broker.ctl("set_policy", "lossy", "^lossy$", '{"message-ttl":500}')
        os.mkfifo(folder / "starts")
        self.campaign.spawn(self.note_starts(os.fdopen(os.open(folder / "starts", os.O_RDWR), "rb")))
        for name in WORKERS:
            (folder / name).write_text(SCRIPT)
            (folder / name).chmod(0o755)
            on_event = functools.partial(self.on_task, name)
            worker = self.actor(name, on_event, veteran=name == "worker1", excuses=(NOT_EXECUTABLE,))
            worker.keep_running(
                *("broker-worker", *await self.broker_flags(name), "-q", "work", "-j", 3, "--renew", 1),
                *("--max-attempts", 1000, "--grace", 0.5, "--kill-after", 0.3, "--", folder / name),
            )
        self.open = set()
        self.numbers = itertools.count(1)
        streamer = self.actor("submit-stream", self.on_result, veteran=True)
        streamer.keep_running(
            "broker-submit", *(await self.broker_flags(streamer.name))[:4], "--connect-timeout", 15, "-q", "work"
        )
        await self.expect(streamer.is_running, "the submitter does not start")
        self.drive(self.stream(streamer))
        batcher = self.actor("submit-journal", excuses=(0, 69, 75, *self.disk_excuses))
        self.drive(self.run_batches(batcher, await self.broker_flags(batcher.name)))
        self.steps.update(dict.fromkeys(self.actors, 0))

    def lanes(self):
        return [*super().lanes(), [("break", name) for name in WORKERS]]

    async def inflict(self, fault):
        command = self.campaign.folder / fault.target
        command.chmod(0o644)
        await self.endure(fault)
        command.chmod(0o755)

    async def note_starts(self, pipe):
        lines = asyncio.StreamReader()
        await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(lines), pipe)
        async for line in lines:
            task, worker = line.decode().split()
            self.history.add("started", id=task, who=worker)

    def new_task(self, submitter):
        number = next(self.numbers)
        self.history.add("submitted", id=f"t{number}", by=submitter)
        # Some outlast --renew, and so are leased.
        pause = 6 if number % 32 == 0 and submitter == "submit-stream" else 1.5 if number % 16 == 0 else 0.15
        return {"id": f"t{number}", "data": f"t{number} {pause}\n"}

    def new_doomed_task(self, submitter):
        task = {"id": f"{DOOMED}{next(self.numbers)}", "queue": "lossy"}
        self.history.add("submitted", id=task["id"], by=submitter)
        self.doomed.add(task["id"])
        return task

    def on_task(self, worker, event):
        if event["event"] == "task":
            self.steps[worker] += 1

    def note_result(self, submitter, event):
        self.history.add("result", id=event.get("id"), status=event.get("status"), data=event.get("data"))
        self.steps[submitter] += 1

    def on_result(self, event):
        self.note_result("submit-stream", event)
        self.open.discard(event.get("id"))
        self.doomed.discard(event.get("id"))

    async def stream(self, actor):
        while not self.finishing or self.open or self.doomed:
            if not self.finishing and not self.doomed:
                actor.feed(json.dumps(self.new_doomed_task(actor.name)))
            if not self.finishing and len(self.open) < MOST_OPEN:
                task = self.new_task(actor.name)
                self.open.add(task["id"])
                actor.feed(json.dumps(task))
            await asyncio.sleep(0.25)

    async def run_batches(self, actor, flags):
        journal, output = self.disk.path / "batch.journal", self.disk.path / "batch.output"
        command = ["broker-submit", *flags, "-q", "work", "--journal", journal, "--output", output]
        while not self.finishing:
            tasks = "\n".join(json.dumps(self.new_task(actor.name)) for _ in range(BATCH_SIZE))
            while await self.run_batch(actor, command, journal, text=tasks) not in (0, 1):
                # It was killed after it had finished; the same command would now start afresh.
                if not has_content(journal) and has_content(output):
                    break
                await asyncio.sleep(0.2)
            for event in history.read(output):
                self.note_result(actor.name, event)
            output.unlink(missing_ok=True)
            await asyncio.sleep(0.2)
