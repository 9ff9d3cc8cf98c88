"""Rounds of a storm and a calm, in which every workload must make progress again."""

import asyncio
import contextlib
import itertools
import os
import signal
import time

import checkers
import links
import schedule
import soak
from actor import MARK, until
from broker import Broker
from history import History
from workloads import WORKLOADS


class Campaign:
    def __init__(self, options, folder):
        self.options = options
        self.folder = folder
        (folder / "stderr").mkdir()
        self.history = History(folder / "campaign.jsonl")
        self.network = links.NETWORKS[options.links]()
        self.mesh_flags = ["--secret-file", folder / "secret"] if options.harsh else []
        (folder / "secret").write_text(os.urandom(32).hex())
        self.workloads = [WORKLOADS[name](self, name) for name in options.only]
        needs_broker = any(each.needs_broker for each in self.workloads)
        self.broker = Broker(folder / "broker", options.nodes, tls=options.harsh) if needs_broker else None
        self.tasks = []
        self.faults = 0
        self.storm_ends = 0

    def spawn(self, coroutine):
        task = self.group.create_task(coroutine)
        self.tasks.append(task)
        return task

    def actors(self):
        return [actor for workload in self.workloads for actor in workload.actors.values()]

    async def run(self):
        self.history.add("start", seed=self.options.seed, links=self.options.links, workloads=self.options.only)
        try:
            async with asyncio.TaskGroup() as self.group:
                await self.play()
                for task in self.tasks:
                    task.cancel()
        finally:
            for pid in soak.marked(MARK, self.folder):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            if self.broker:
                await self.broker.stop()
            self.network.close()
            for workload in self.workloads:
                if workload.disk:
                    workload.disk.close()

    async def play(self):
        if self.broker:
            await self.broker.start()
        await asyncio.gather(*(workload.start() for workload in self.workloads))
        deadline = time.monotonic() + 60 * self.options.minutes
        for round_number in itertools.count():
            if round_number > 0:
                await self.storm(round_number)
            recovered = await asyncio.gather(*(self.calm(workload, round_number) for workload in self.workloads))
            await self.measure_veterans()
            print(f"round {round_number}: {self.faults} faults so far", flush=True)
            if not all(recovered) or (self.faults >= self.options.faults and time.monotonic() > deadline):
                break
        await asyncio.gather(*(workload.finish() for workload in self.workloads))
        await self.measure_veterans()
        await asyncio.gather(*(actor.retire() for actor in self.actors()))
        await self.look_for_leftovers()
        self.history.add("end", load=round(os.getloadavg()[1], 1), cores=os.cpu_count())

    async def storm(self, round_number):
        seed, seconds = self.options.seed, self.options.storm
        self.storm_ends = time.monotonic() + seconds
        async with asyncio.TaskGroup() as lanes:
            for workload in self.workloads:
                for number, choices in enumerate(workload.lanes() + workload.machine_lanes()):
                    plan = schedule.plan_lane(seed, round_number, f"{workload.name}{number}", choices, seconds)
                    lanes.create_task(self.strike_workload(workload, plan))
            if self.options.nodes > 1:
                plan = schedule.plan_cluster(seed, round_number, self.broker.nodes, seconds)
                lanes.create_task(self.strike_broker(plan))
            elif self.broker:
                lanes.create_task(self.strike_broker(schedule.plan_broker(seed, round_number, seconds)))

    @contextlib.contextmanager
    def afflicting(self, workloads, fault):
        """Each workload's history shows which of its events fell within the fault."""
        number = self.faults
        for each in workloads:
            each.afflictions.append(each.history.add("struck", fault=number, kind=fault.kind, target=fault.target))
        yield
        for each in workloads:
            each.afflictions.append(each.history.add("healed", fault=number))

    def record(self, workload, fault):
        self.faults += 1
        self.history.add("fault", workload=workload, kind=fault.kind, target=fault.target, seconds=fault.seconds)

    async def strike_workload(self, workload, plan):
        for fault in plan:
            await asyncio.sleep(fault.pause)
            if fault.kind not in schedule.MACHINE_FAULTS and not await workload.may_strike(fault):
                self.history.add("skipped", workload=workload.name, kind=fault.kind, target=fault.target)
                continue
            await self.strike(workload, fault)

    async def strike(self, workload, fault):
        self.record(workload.name, fault)
        with self.afflicting([workload], fault):
            await self.inflict(workload, fault)

    async def inflict(self, workload, fault):
        if fault.kind in schedule.LINK_FAULTS:
            await self.network.order(workload.cables[fault.target], fault.kind)
            await workload.endure(fault)
            return await self.network.order(workload.cables[fault.target], "heal")
        if fault.kind in schedule.MACHINE_FAULTS:
            with workload.disk.full() if fault.kind == "full-disk" else workload.clocks[fault.target].jumped():
                return await asyncio.sleep(fault.seconds + 1)
        if fault.kind not in schedule.PROCESS_FAULTS:
            return await workload.inflict(fault)
        actor = workload.actors[fault.target]
        actor.may_start.clear()
        actor.signal({"kill": signal.SIGKILL, "terminate": signal.SIGTERM, "freeze": signal.SIGSTOP}[fault.kind])
        await workload.endure(fault)
        if fault.kind == "freeze":
            actor.signal(signal.SIGCONT)
        else:
            await actor.await_exit()
        actor.may_start.set()

    async def strike_broker(self, plan):
        for fault in plan:
            await asyncio.sleep(fault.pause)
            self.record("broker", fault)
            node = "node1" if fault.target == "broker" else fault.target
            with self.afflicting([each for each in self.workloads if each.needs_broker], fault):
                if fault.kind == "freeze":
                    await self.broker.freeze(node, fault.seconds)
                elif fault.kind == "alarm":
                    await self.broker.raise_alarm(fault.seconds)
                else:
                    await self.broker.crash(node)

    async def calm(self, workload, round_number):
        start, before = time.monotonic(), workload.progress()

        def idle():
            # One step may have been under way before the healing.
            return [who for who, steps in workload.progress().items() if steps < before[who] + 2]

        if not await until(lambda: not idle(), self.options.patience):
            self.history.add("stalled", what=f"{', '.join(idle())} after round {round_number}")
            return False
        seconds = round(time.monotonic() - start, 2)
        self.history.add("recovered", workload=workload.name, round=round_number, seconds=seconds)
        return True

    async def measure_veterans(self):
        veterans = {actor.process.pid: actor.name for actor in self.actors() if actor.veteran and actor.is_running()}
        for pid, held in (await soak.measure(veterans)).items():
            self.history.add("holds", who=veterans[pid], **held)

    async def look_for_leftovers(self):
        await until(lambda: not soak.marked(MARK, self.folder), self.options.patience, period=0.3)
        self.history.add("processes", names=list(soak.marked(MARK, self.folder).values()))
        if not self.broker:
            return
        # The broker keeps the exclusive queues of a cut connection until it misses the heartbeats.
        deadline = time.monotonic() + self.options.patience
        lasting = [name for workload in self.workloads for name in workload.lasting_queues]
        abandoned = [name for workload in self.workloads for name in workload.abandoned_clients]
        abandoned += await self.broker.leaderless_queues()
        while True:
            listing = {"queues": await self.broker.queues(), "lasting": lasting, "abandoned": abandoned}
            if not checkers.leaked_queues(listing) or time.monotonic() > deadline:
                return self.history.add("queues", **listing)
            await asyncio.sleep(2)
