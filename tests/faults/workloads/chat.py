"""Three chat servers with stored histories and one log, three talkers that answer each other, a job that
says one line, and a pager that reads with a cursor."""

import asyncio
import itertools
import json
import signal
import time

import history
import links

from .workload import Workload

SERVERS = "abc"
EDGES = ["ab", "bc", "ca"]
TALKERS = {"ann": "abc", "bob": "bca", "cat": "cba"}


class Chat(Workload):
    needs_broker = False
    has_clocks = True
    disk_user = "all servers"

    async def start(self):
        network = self.campaign.network
        self.log = self.campaign.folder / "chat.log"
        self.linked_since = {}
        ports = self.ports = {server: links.free_port() for server in SERVERS}
        wires = {edge: await network.link(ports[edge[1]]) for edge in EDGES}
        for (server, peer), port in wires.items():
            name = f"server-{server}"
            self.cables[f"link {server}{peer}"] = [port]
            self.cables[name] = [wire for edge, wire in wires.items() if server in edge]
            actor = self.actor(name, lambda event, server=server: self.on_server(server, event), veteran=server == "a")
            actor.excuses = self.disk_excuses
            actor.keep_running(
                *("chat-server", "serve", "--id", server, "--listen", ports[server], "--peer", port),
                *("--link-timeout", 1, "--log", self.log, "--state-dir", self.disk.path, *self.campaign.mesh_flags),
            )
        self.server_faults = self.process_faults(self.actors) + self.link_faults(self.cables)
        await self.expect(lambda: len(self.linked_since) == 2 * len(EDGES), "the servers do not link")

        self.present, self.owed, self.last_heard = set(), set(), {}
        self.heard = {nick: set() for nick in TALKERS}
        for nick, servers in TALKERS.items():
            self.cables[nick] = [await network.link(ports[server]) for server in servers]
            self.cables[f"{nick}, first choice"] = self.cables[nick][:1]
            talker = self.actor(nick, lambda event, nick=nick: self.on_talker(nick, event), veteran=True)
            talker.excuses = self.disk_excuses
            talker.keep_running(
                *("chat-server", "connect", "--nick", nick, "--follow", "--link-timeout", 1.5, "--connect-timeout", "1h"),
                *self.cables[nick],
            )
        await self.expect(lambda: len(self.present) == len(TALKERS), "the talkers do not get in")
        for nick in TALKERS:
            self.drive(self.talk(self.actors[nick]))
        self.drive(self.report(self.actor("cron", excuses=(0, 69, 75, *self.disk_excuses)), [ports[server] for server in "cba"]))
        self.speakers = list(self.drivers)
        self.drive(self.page(self.reader("pager"), list(ports.values())))
        self.steps.update({f"{nick} hearing {sender}": 0 for nick in self.heard for sender in [*TALKERS, "cron"]})

    def lanes(self):
        talkers_cables = [name for name in self.cables if name[:3] in TALKERS]
        return [self.server_faults, self.process_faults([*TALKERS, "cron"]) + self.link_faults(talkers_cables)]

    def on_server(self, server, event):
        if event["event"] == "link" and event["state"] == "up":
            self.linked_since[server, event["peer"]] = time.monotonic()
        elif event["event"] == "link":
            self.linked_since.pop((server, event["peer"]), None)
        elif event["event"] == "ready":
            for peer in SERVERS:
                self.linked_since.pop((server, peer), None)

    def on_talker(self, nick, event):
        if event["event"] == "ready":
            self.present.add(nick)
            self.history.add("listens", who=nick)
        elif event["event"] == "error" and "disk is full" in event["message"]:
            self.history.add("refused", text=event["id"])
            self.owed.remove(event["id"])
        if event["event"] in ("accepted", "error") and "id" in event:
            self.history.add("settled", who=nick, text=event["id"])
        self.on_news(nick, event)

    def on_news(self, nick, event):
        if event["event"] in ("failover", "gap"):
            self.history.add(event["event"], who=nick)
        elif event["event"] == "message":
            text = event["text"]
            sender = text.partition(".")[0]
            self.history.add("heard", who=nick, text=text)
            self.heard[nick].add(text)
            self.steps[f"{nick} hearing {sender}"] += 1
            if sender != nick:
                self.last_heard[nick] = text

    async def talk(self, actor):
        previous = None
        for number in itertools.takewhile(lambda _: not self.finishing, itertools.count(1)):
            text = f"{actor.name}.{number}"
            causes = [cause for cause in (previous, self.last_heard.pop(actor.name, None)) if cause]
            self.history.add("said", who=actor.name, text=text, after=causes)
            self.promise(text)
            actor.feed(json.dumps({"op": "say", "text": text, "id": text}))
            previous = text
            await asyncio.sleep(0.2)

    async def report(self, actor, ports):
        for number in itertools.takewhile(lambda _: not self.finishing, itertools.count(1)):
            text = f"cron.{number}"
            self.history.add("said", who="cron", text=text, after=[])
            way = ["send"] if number % 4 else ["connect", "--nick", f"cron{number}", "--lines"]
            if await actor.run("chat-server", *way, "--link-timeout", 1.5, *ports, text=text) == 0:
                self.promise(text)
            await asyncio.sleep(0.4)

    def reader(self, nick):
        self.heard[nick] = set()
        self.history.add("listens", who=nick)
        return self.actor(nick, lambda event: self.on_news(nick, event), excuses=(0, 69))

    async def read(self, actor, number, *flags):
        return await actor.run("chat-server", "connect", "--nick", f"{actor.name}{number}", *flags, text="")

    async def page(self, actor, ports):
        """Each run starts at another server."""
        for number in itertools.count():
            if self.finishing and self.is_said() and self.owed <= self.heard["pager"]:
                return
            first = number % len(ports)
            await self.read(actor, number, "--cursor", "chat-cursor", "--link-timeout", 1.5, *ports[first:], *ports[:first])
            await asyncio.sleep(0.4)

    def is_said(self):
        return all(speaker.done() for speaker in self.speakers)

    async def replay_after_a_crash_of_all(self):
        """Server c loses its disk as well."""
        servers = [self.actors[f"server-{server}"] for server in SERVERS]
        for actor in servers:
            # The next process's memory says nothing of what this one has leaked.
            actor.veteran = False
            actor.may_start.clear()
            actor.signal(signal.SIGKILL)
        for actor in servers:
            await actor.await_exit()
        for path in self.disk.path.glob("c.history*"):
            path.unlink()
        for actor in servers:
            actor.may_start.set()
        for server, port in self.ports.items():
            if await self.read(self.reader(f"replay-{server}"), "", "--since", "1d", "--connect-timeout", 60, port):
                self.history.add("stalled", what=f"server {server} does not replay")

    def promise(self, text):
        self.history.add("owed", text=text)
        self.owed.add(text)

    async def finish(self):
        await super().finish()
        await self.expect(lambda: all(self.owed <= heard for heard in self.heard.values()), "messages do not arrive")
        await self.expect(self.is_logged, "messages do not reach the log")
        for line in history.read(self.log):
            self.history.add("logged", text=line["text"])
        await self.replay_after_a_crash_of_all()

    def is_logged(self):
        text = self.log.read_text() if self.log.exists() else ""
        return text.endswith("\n") and self.owed <= set(text.split('"'))
