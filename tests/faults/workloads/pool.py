"""Two workers serve a pipeline of two batches with journals. Files travel, and the second's tasks are big."""

import asyncio
import hashlib
import itertools
import math
import os
import random
import shutil

import history
from actor import until

from .batch import JournalledWorkload, has_content

# A task holds a lock for its slot, and a big one another, since no two of them fit on a worker.
SCRIPT = """#!/bin/sh
locks=${0%/*}/slots/$WORKER
exec 8>"$locks.$WARREN_SLOT"
flock -n 8 || echo "slot $WARREN_SLOT" >>"${0%/*}/overbooked"
if [ "$1" = join ]; then
    cat model "$2" >"$2.out" && echo "$2.out"
else
    exec 9>"$locks.big"
    flock -n 9 || echo "the room for a big task" >>"${0%/*}/overbooked"
    sleep 0.1
    sha256sum "$2"
fi
"""
FILES = 4
SIZES = 100, 100_000, 1_000_000


class Pool(JournalledWorkload):
    lasting_queues = ("pool",)

    async def start(self):
        self.folder = self.campaign.folder
        # A process that is killed leaves the queues of its files to expire.
        self.abandoned_clients = ["warren.file."]
        self.random = random.Random(self.campaign.options.seed)
        (self.folder / "slots").mkdir()
        (self.folder / "overbooked").touch()
        (self.folder / "stage").write_text(SCRIPT)
        (self.folder / "stage").chmod(0o755)
        for name in "pool1", "pool2":
            self.actor(name, veteran=name == "pool1").keep_running(
                *("sh", "-c", 'WORKER=$$ exec "$@"', "sh", "broker-worker", *await self.broker_flags(name), "-q", "pool"),
                *("--any-command", "-j", 3, "--tmpdir", "scratch", "--cache", f"{name}.cache", "--cache-size", "2M"),
                *("--max-attempts", 1000, "--grace", 0.5, "--kill-after", 0.3),
            )
        self.commands = {}
        for name, flags in (
            ("join", ("--send", "model", "--return", "{}.out", "--raw")),
            ("hash", ("--slots", 2, "--output", "pool.output")),
        ):
            self.actor(name, excuses=(0, 69, 75, 141))
            self.commands[name] = [
                *("broker-submit", "run", *await self.broker_flags(name), "-q", "pool", "--journal", f"{name}.journal"),
                *("--send", "{}", *flags, "--", self.folder / "stage", name, "{}"),
            ]
        # Its input is empty if the first stage is killed as it starts. The next run goes on.
        self.actors["hash"].excuses += (65,)
        self.steps["the pipeline"] = 0
        self.drive(self.run_pipelines())

    def make_files(self, number):
        shutil.rmtree(self.folder / "files", ignore_errors=True)
        (self.folder / "files").mkdir()
        model = self.random.randbytes(500_000)
        (self.folder / "model").write_bytes(model)
        for name in (names := [f"files/{number}-{each}" for each in range(FILES)]):
            content = self.random.randbytes(self.random.choice(SIZES))
            (self.folder / name).write_bytes(content)
            self.history.add("submitted", id=f"{name}.out", hash=hashlib.sha256(model + content).hexdigest())
        return "\n".join(names)

    async def run_stage(self, name, **streams):
        return await self.run_batch(self.actors[name], self.commands[name], self.folder / f"{name}.journal", **streams)

    async def run_pipeline(self, names):
        """As a shell with pipefail: it starts both stages together, and returns whether both have finished."""
        await until(lambda: all(self.actors[name].may_start.is_set() for name in self.commands), math.inf)
        read, write = os.pipe()
        statuses = await asyncio.gather(self.run_stage("join", text=names, stdout=write), self.run_stage("hash", stdin=read))
        return set(statuses) <= {0, 1}

    async def run_pipelines(self):
        output = self.folder / "pool.output"
        for number in itertools.takewhile(lambda _: not self.finishing, itertools.count()):
            names = self.make_files(number)
            while not await self.run_pipeline(names):
                # It was killed after it had finished.
                if not has_content(self.folder / "hash.journal") and has_content(output):
                    break
                await asyncio.sleep(0.2)
            for event in history.read(output):
                self.history.add("result", id=event["meta"], status=event["status"], hash=event["data"].partition(" ")[0])
            output.unlink(missing_ok=True)
            self.steps["the pipeline"] += 1
            await asyncio.sleep(0.2)

    async def finish(self):
        await super().finish()
        self.history.add("overbooked", what=(self.folder / "overbooked").read_text().splitlines())
