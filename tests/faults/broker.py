"""The campaign's own RabbitMQ, which stops with the campaign however that ends."""

import asyncio
import contextlib
import json
import os
import re
import shutil
import signal
from subprocess import PIPE

import soak
from actor import until


def expiry_of(queue):
    """In milliseconds, or None."""
    return next((argument[-1] for argument in queue["arguments"] if argument[0] == "x-expires"), None)


class Broker:
    def __init__(self, folder, size, tls=False):
        self.folder = folder
        self.tls = tls
        self.nodes = [f"node{number}" for number in range(1, size + 1)]
        self.keeper = self.url = None
        self.ports, self.pids = [], {}
        # Held while a node is down or frozen, and while rabbitmqctl needs it up.
        self.turn = asyncio.Lock()

    async def start(self):
        self.keeper = await asyncio.create_subprocess_exec(
            *("warren-local", "run", "--dir", self.folder, "--nodes", str(len(self.nodes))),
            *(["--tls"] if self.tls else []),
            *("--", "sh", "-c", 'echo "$AMQP_URL"; exec cat'),
            stdin=PIPE,
            stdout=PIPE,
            start_new_session=True,
        )
        url = (await self.keeper.stdout.readline()).decode().strip()
        if not url:
            raise RuntimeError("the broker did not start")
        if self.tls:
            url = json.loads(await self.local("status"))["tls_url"]
            os.environ["SSL_CERT_FILE"] = str(self.folder / "tls" / "ca.pem")
        self.url = url
        self.ports = [int(each.rpartition(":")[2]) for each in url.split(",")]
        self.note_pids()

    def note_pids(self):
        self.pids = {node: int((self.folder / f"{node}.pid").read_text()) for node in self.nodes}

    def url_through(self, ports):
        return ",".join(f"{self.url.split(',')[0].rpartition(':')[0]}:{port}" for port in ports)

    async def freeze(self, node, seconds):
        async with self.turn:
            os.kill(self.pids[node], signal.SIGSTOP)
            await asyncio.sleep(seconds)
            os.kill(self.pids[node], signal.SIGCONT)

    async def raise_alarm(self, seconds):
        async with self.turn:
            await self.local("ctl", "--", "-q", "set_disk_free_limit", "1000000GB")
            await asyncio.sleep(seconds)
            await self.local("ctl", "--", "-q", "set_disk_free_limit", "1MB")

    async def kill(self, node):
        pid = self.pids.pop(node)
        os.kill(pid, signal.SIGKILL)
        await until(lambda: not soak.is_alive(pid), 60)

    async def crash(self, node):
        async with self.turn:
            await self.kill(node)
            await self.local("start")
            self.note_pids()

    async def ctl(self, *arguments):
        async with self.turn:
            return await self.local("ctl", "--", "-q", *arguments)

    async def impose(self, name, pattern, definition, seconds):
        """A policy that outranks others for a time, in which no node restarts."""
        async with self.turn:
            await self.local("ctl", "--", "-q", "set_policy", "--priority", "1", name, pattern, definition)
            await asyncio.sleep(seconds)
            await self.local("ctl", "--", "-q", "clear_policy", name)

    async def local(self, action, *arguments):
        process = await asyncio.create_subprocess_exec(
            "warren-local", action, "--dir", self.folder, *arguments, stdout=PIPE
        )
        output, _ = await process.communicate()
        if process.returncode:
            raise RuntimeError(f"warren-local {action} exited with {process.returncode}")
        return output

    async def queues(self):
        listing = await self.ctl("list_queues", "name", "arguments", "--formatter", "json")
        return [
            {"name": queue["name"], "expires": expiry_of(queue)}
            for queue in json.loads(listing)
        ]

    async def leaderless_queues(self):
        """A quorum queue that RabbitMQ was making or deleting when it was killed may stay, and never have a leader."""
        leaderless = (
            "[Name || Queue <- rabbit_amqqueue:list(), amqqueue:get_type(Queue) == rabbit_quorum_queue,"
            " {Name, _} <- [amqqueue:get_pid(Queue)], ets:lookup(ra_leaderboard, Name) == []]."
        )
        return re.findall(r"'%2F_([^']+)'", (await self.ctl("eval", leaderless)).decode())

    async def stop(self):
        if not self.keeper:
            return
        for node in list(self.pids):
            with contextlib.suppress(ProcessLookupError):
                await self.kill(node)
        self.keeper.stdin.close()
        await self.keeper.wait()
        for node in self.nodes:
            shutil.rmtree(self.folder / node / "data", ignore_errors=True)
