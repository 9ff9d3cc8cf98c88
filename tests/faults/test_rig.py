"""Tests that the campaign's faults bite and its probes see: test_rig.py nftables|proxy [TEST]."""

import asyncio
import subprocess
import sys
import unittest

import checkers
import links
import schedule
import soak
from actor import until

KIND = links.choose(sys.argv[1])
PATIENCE = 60


class End:
    """One end of a connection. It talks all the time, and notes what it hears."""

    def __init__(self, reader, writer):
        self.word, self.heard, self.closed = b"a", set(), False
        self.writer = writer
        self.tasks = [asyncio.create_task(self.listen(reader)), asyncio.create_task(self.talk())]

    async def listen(self, reader):
        try:
            while data := await reader.read(1):
                self.heard.add(data)
        except OSError:
            pass
        self.closed = True

    async def talk(self):
        while not self.closed:
            self.writer.write(self.word)
            await asyncio.sleep(0.02)


class Links(unittest.IsolatedAsyncioTestCase):
    async def connect(self, network):
        accepted = asyncio.Queue()
        listener = await asyncio.start_server(lambda *streams: accepted.put_nowait(End(*streams)), "127.0.0.1", 0)
        port = await network.link(listener.sockets[0].getsockname()[1])
        client, server = End(*await asyncio.open_connection("127.0.0.1", port)), await accepted.get()
        for close in listener.close, client.writer.close, server.writer.close:
            self.addCleanup(close)
        await self.soon(lambda: client.heard and server.heard)
        return port, client, server

    async def soon(self, condition):
        self.assertTrue(await until(condition, PATIENCE))

    async def asyncSetUp(self):
        asyncio.get_running_loop().set_debug(False)
        self.network = links.NETWORKS[KIND]()
        self.addCleanup(self.network.close)
        self.port, self.client, self.server = await self.connect(self.network)
        _, *self.bystanders = await self.connect(self.network)

    async def order(self, order):
        """Returns once a link beside it has carried several words, which ours had the time for too."""
        await self.network.order([self.port], order)
        self.client.word = self.server.word = b"b"
        for word in b"1", b"2", b"3":
            self.bystanders[0].word = word
            await self.soon(lambda: word in self.bystanders[1].heard)

    async def assert_deaf_until_healed(self, order, *deaf):
        await self.order(order)
        for end in self.client, self.server:
            if end in deaf:
                self.assertNotIn(b"b", end.heard)
            self.assertFalse(end.closed)
        await self.network.order([self.port], "heal")
        await self.soon(lambda: b"b" in self.client.heard & self.server.heard)

    async def test_silence(self):
        await self.assert_deaf_until_healed("silence", self.client, self.server)

    async def test_silence_up(self):
        await self.assert_deaf_until_healed("silence-up", self.server)

    async def test_silence_down(self):
        await self.assert_deaf_until_healed("silence-down", self.client)

    async def test_refuse(self):
        await self.order("refuse")
        await self.soon(lambda: self.client.closed and self.server.closed)

    async def test_cut_server(self):
        await self.order("cut-server")
        await self.soon(lambda: self.server.closed)
        self.assertFalse(self.client.closed)


LEAKER = """
import os
input("clean\\n")
memory, pipes = b"x" * 2**23, [os.pipe() for _ in range(5)]
os.waitid(os.P_PID, os.fork() or os._exit(0), os.WEXITED | os.WNOWAIT)
input("leaking\\n")
"""


class Probes(unittest.IsolatedAsyncioTestCase):
    async def test_a_process_that_leaks_is_seen(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        mark = str(id(self))
        samples = []
        with subprocess.Popen([sys.executable, "-c", LEAKER], env={"LEAKER": mark}, **pipes) as leaker:
            for _ in range(2):
                leaker.stdout.readline()
                self.assertIn(leaker.pid, soak.marked("LEAKER", mark))
                samples.append((await soak.measure([leaker.pid]))[leaker.pid])
                leaker.stdin.write(b"\n")
        growth = {key: samples[1][key] - samples[0][key] for key in samples[0]}
        self.assertGreater(growth.pop("kib"), 8000)
        self.assertEqual(growth, {"descriptors": 10, "zombies": 1})


class CausalOrder(unittest.TestCase):
    def complaints(self, *after_the_echo):
        steps = [("said", "ann", "1"), ("heard", "ann", "1"), ("settled", "ann", "1")]
        steps += [("said", "ann", "2"), ("heard", "ann", "2"), *((event, "ann", "2") for event in after_the_echo)]
        steps += [("listens", "bob", ""), ("heard", "bob", "2"), ("heard", "bob", "1")]
        events = [{"event": event, "who": who, "text": text, "after": ["1"] * (text == "2")} for event, who, text in steps]
        return list(checkers.chat_causal_order(events))

    def test_only_a_message_that_was_sent_again_after_a_failover_may_overtake(self):
        self.assertEqual(self.complaints("failover", "settled"), [])
        self.assertEqual(self.complaints("settled", "failover"), ["bob heard 2 before 1"])


class Schedule(unittest.TestCase):
    def test_the_seed_decides(self):
        def plan(seed):
            return schedule.plan_lane(seed, 1, "lane", [("kill", "a"), ("freeze", "b")], 30)

        self.assertEqual(plan(1), plan(1))
        self.assertNotEqual(plan(1), plan(2))


unittest.main(argv=sys.argv[:1] + sys.argv[2:], warnings="ignore")
