"""An actor is a role that one process after another plays."""

import asyncio
import contextlib
import json
import os
import signal
import time
from subprocess import PIPE

MARK = "WARREN_FAULTS_DIR"


async def until(condition, seconds, period=0.05):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        await asyncio.sleep(period)
    return True


class Actor:
    """A veteran is frozen and cut off but never killed, so that what it leaks adds up.

    `excuses` are the exit statuses that the manual allows it under faults.
    """

    def __init__(self, campaign, name, on_event=None, veteran=False, excuses=()):
        self.campaign = campaign
        self.name = name
        self.on_event = on_event
        self.veteran = veteran
        self.excuses = excuses
        self.environment = {}
        self.process = None
        self.expected = set()
        self.retired = False
        self.may_start = asyncio.Event()
        self.may_start.set()

    def is_running(self):
        return self.process is not None and self.process.returncode is None

    async def run(self, *command, text=None, stdin=PIPE, stdout=PIPE):
        """Runs one process to its end. `text` is its whole input; without it, `feed` gives that.

        A descriptor for `stdin` or `stdout` is closed here.
        """
        await self.may_start.wait()
        folder = self.campaign.folder
        with open(folder / "stderr" / self.name, "ab") as errors:
            process = await asyncio.create_subprocess_exec(
                *("setpriv", "--pdeathsig", "KILL", *map(str, command)),
                stdin=stdin,
                stdout=stdout,
                stderr=errors,
                cwd=folder,
                env={**os.environ, **self.environment, MARK: str(folder)},
                start_new_session=True,
                limit=2**24,
            )
        for descriptor in {stdin, stdout} - {PIPE}:
            os.close(descriptor)
        self.process, self.expected = process, set(self.excuses)
        if text is not None:
            self.feed(text)
            process.stdin.close()
        while process.stdout and (line := await process.stdout.readline()):
            if self.on_event and line.endswith(b"\n"):
                self.on_event(json.loads(line))
        status = await process.wait()
        if process.stdin:
            process.stdin.close()
            with contextlib.suppress(OSError):
                await process.stdin.wait_closed()
        self.campaign.history.add("exit", who=self.name, status=status, expected=status in self.expected)
        return status

    def keep_running(self, *command):
        async def supervise():
            while not self.retired:
                await self.run(*command)
                await asyncio.sleep(0.2)

        self.campaign.spawn(supervise())

    def feed(self, line):
        if self.is_running() and not self.process.stdin.is_closing():
            self.process.stdin.write(line.encode() + b"\n")

    @contextlib.contextmanager
    def unread(self):
        """Meanwhile nothing is taken from its standard output."""
        pipe = self.process._transport.get_pipe_transport(1)
        pipe.pause_reading()
        yield
        pipe.resume_reading()

    def signal(self, number):
        if number == signal.SIGKILL:
            self.expected.add(-number)
        elif number == signal.SIGTERM:
            self.expected |= {0, -number, 128 + number, os.EX_TEMPFAIL}
        if self.is_running():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.process.pid, number)

    async def await_exit(self):
        process = self.process
        if process and not await until(lambda: process.returncode is not None, self.campaign.options.patience):
            self.campaign.history.add("stalled", what=f"{self.name} does not leave on SIGTERM")
            self.signal(signal.SIGKILL)

    async def retire(self):
        self.retired = True
        self.may_start.clear()
        self.signal(signal.SIGTERM)
        await self.await_exit()
