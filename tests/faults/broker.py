"""The campaign's own RabbitMQ, which stops with the campaign however that ends."""

import asyncio
import contextlib
import datetime
import json
import os
import re
import signal
from subprocess import PIPE

import soak
from actor import until


def expiry_of(queue):
    """In milliseconds, or None."""
    return next((argument[-1] for argument in queue["arguments"] if argument[0] == "x-expires"), None)


class Broker:
    def __init__(self, folder):
        self.folder = folder
        self.keeper = self.url = self.port = self.pid = None
        # RabbitMQ 3.10 may never elect a leader for a quorum queue that it made just before it was killed.
        # No client can remove such a queue.
        self.half_made = []

    async def start(self):
        self.keeper = await asyncio.create_subprocess_exec(
            *("warren-local", "run", "--dir", self.folder, "--", "sh", "-c", 'echo "$AMQP_URL"; exec cat'),
            stdin=PIPE,
            stdout=PIPE,
            start_new_session=True,
        )
        url = (await self.keeper.stdout.readline()).decode().strip()
        if not url:
            raise RuntimeError("the broker did not start")
        self.url = url
        self.port = int(url.rpartition(":")[2])
        self.note_pid()

    def note_pid(self):
        self.pid = int((self.folder / "node1.pid").read_text())

    def url_through(self, port):
        return f"{self.url.rpartition(':')[0]}:{port}"

    def signal(self, number):
        os.kill(self.pid, number)

    async def kill(self):
        pid, self.pid = self.pid, None
        os.kill(pid, signal.SIGKILL)
        since = datetime.datetime.now(datetime.timezone.utc) - datetime.timedelta(seconds=2)
        await until(lambda: not soak.is_alive(pid), 60)
        for log in (self.folder / "node1" / "log").glob("*.log"):
            made = re.findall(r"^(\S+ \S+) .* ra: started cluster %2F_(\S+)", log.read_text(errors="replace"), re.M)
            self.half_made += [name for when, name in made if datetime.datetime.fromisoformat(when) > since]

    async def restart(self):
        await self.local("start")
        self.note_pid()

    async def local(self, action, *arguments):
        process = await asyncio.create_subprocess_exec(
            "warren-local", action, "--dir", self.folder, *arguments, stdout=PIPE
        )
        output, _ = await process.communicate()
        if process.returncode:
            raise RuntimeError(f"warren-local {action} exited with {process.returncode}")
        return output

    async def queues(self):
        listing = await self.local("ctl", "--", "-q", "list_queues", "name", "arguments", "--formatter", "json")
        return [
            {"name": queue["name"], "expires": expiry_of(queue)}
            for queue in json.loads(listing)
        ]

    async def stop(self):
        if not self.keeper:
            return
        if self.pid:
            with contextlib.suppress(ProcessLookupError):
                await self.kill()
        self.keeper.stdin.close()
        await self.keeper.wait()
