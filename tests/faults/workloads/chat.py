"""Three chat servers with one log, three talkers that answer each other, and a job that says one line."""

import asyncio
import itertools
import time

import history
import links
from actor import until

from .workload import Workload

# A minute of talk. It is soon full, so that memory which grows after that is a leak.
HISTORY = 1000
SERVERS = "abc"
EDGES = ["ab", "bc", "ca"]
TALKERS = {"ann": "abc", "bob": "bca", "cat": "cba"}


class Chat(Workload):
    needs_broker = False

    async def start(self):
        network = self.campaign.network
        self.log = self.campaign.folder / "chat.log"
        self.linked_since = {}
        ports = {server: links.free_port() for server in SERVERS}
        wires = {edge: await network.link(ports[edge[1]]) for edge in EDGES}
        for (server, peer), port in wires.items():
            name = f"server-{server}"
            self.cables[f"link {server}{peer}"] = [port]
            self.cables[name] = [wire for edge, wire in wires.items() if server in edge]
            actor = self.actor(name, lambda event, server=server: self.on_server(server, event), veteran=server == "a")
            actor.keep_running(
                *("chat-server", "serve", "--id", server, "--listen", ports[server], "--peer", port),
                *("--link-timeout", 1, "--history", HISTORY, "--log", self.log, "--state-dir", "chat-terms"),
            )
        self.server_faults = self.process_faults(self.actors) + self.link_faults(self.cables)
        await self.expect(lambda: len(self.linked_since) == 2 * len(EDGES), "the servers do not link")

        self.present, self.owed, self.last_heard = set(), set(), {}
        self.heard = {nick: set() for nick in TALKERS}
        for nick, servers in TALKERS.items():
            self.cables[nick] = [await network.link(ports[server]) for server in servers]
            self.cables[f"{nick}, first choice"] = self.cables[nick][:1]
            talker = self.actor(nick, lambda event, nick=nick: self.on_talker(nick, event), veteran=True)
            talker.keep_running(
                *("chat-server", "connect", "--nick", nick, "--lines", "--follow", "--link-timeout", 1.5, "--connect-timeout", "1h"),
                *self.cables[nick],
            )
        await self.expect(lambda: len(self.present) == len(TALKERS), "the talkers do not get in")
        for nick in TALKERS:
            self.drive(self.talk(self.actors[nick]))
        self.drive(self.report(self.actor("cron", excuses=(0, 69, 75)), [ports[server] for server in "cba"]))
        self.steps.update({f"{nick} hearing {sender}": 0 for nick in TALKERS for sender in [*TALKERS, "cron"]})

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

    async def may_strike(self, fault):
        # What only a dying server holds is lost, as warren-chat(7) says, so it must have passed that on.
        if fault.target.startswith("server-") and fault.kind in ("kill", "terminate"):
            ends = [("a", fault.target[-1]), (fault.target[-1], "a")]

            def is_settled():
                now = time.monotonic()
                return all(now - self.linked_since.get(end, now) > 1 for end in ends)

            if not await until(is_settled, 3):
                return False
        return await super().may_strike(fault)

    def on_talker(self, nick, event):
        if event["event"] == "ready":
            self.present.add(nick)
            self.history.add("listens", who=nick)
        elif event["event"] in ("failover", "gap"):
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
            actor.feed(text)
            previous = text
            await asyncio.sleep(0.2)

    async def report(self, actor, ports):
        for number in itertools.takewhile(lambda _: not self.finishing, itertools.count(1)):
            text = f"cron.{number}"
            self.history.add("said", who="cron", text=text, after=[])
            command = ["chat-server", "connect", "--nick", f"cron{number}", "--lines", "--link-timeout", 1.5, *ports]
            if await actor.run(*command, text=text) == 0:
                self.promise(text)
            await asyncio.sleep(0.4)

    def promise(self, text):
        self.history.add("owed", text=text)
        self.owed.add(text)

    async def finish(self):
        await super().finish()
        await self.expect(lambda: all(self.owed <= heard for heard in self.heard.values()), "messages do not arrive")
        await self.expect(self.is_logged, "messages do not reach the log")
        for line in history.read(self.log):
            self.history.add("logged", text=line["text"])

    def is_logged(self):
        text = self.log.read_text() if self.log.exists() else ""
        return text.endswith("\n") and self.owed <= set(text.split('"'))
