"""Two routers and a logger serve three customers, who all number their orders from 1.

Lisboa's couriers are sound, so all its orders must arrive. In Porto one courier always fails, and some orders kill
the other.
"""

import asyncio
import collections
import json
import signal

from actor import Actor
from links import free_port
from schedule import LEASE

from .workload import Workload

MOST_OPEN = 4
REGIONS = {"shop": "lisboa", "kiosk": "lisboa", "market": "porto"}
DEADLY = "cliff"
# The node is the command's grandparent, with the guard between them.
DIE_OF_DEADLY = f'if grep -q {DEADLY}; then kill -KILL "$(cut -d" " -f4 /proc/$PPID/stat)"; sleep 600; fi'
REFUSAL = '{"max-length":0,"overflow":"reject-publish"}'


def order_name(event):
    return f"{event['customer'].removeprefix('warren.client.')}/{event['id']}"


class Courier(Workload):
    lasting_queues = (
        *(f"warren.orders.{role}" for role in ("route", "log", "dead", "unsent")),
        *(f"warren.region.{kind}{region}" for region in REGIONS.values() for kind in ("", "ENDED.")),
        *(f"warren.client.{client}" for client in REGIONS),
    )

    async def start(self):
        self.open, self.unlogged = collections.defaultdict(set), set()
        self.numbers = collections.Counter()
        # RabbitMQ applies max-length before overflow, so alone REFUSAL would first drop what waits.
        await self.campaign.broker.ctl("set_policy", "answers", "^warren[.]client[.]", '{"overflow":"reject-publish"}')
        for name in "router1", "router2":
            router = self.actor(name, veteran=name == "router1")
            router.keep_running("courier-node", "route", *await self.broker_flags(name))
        logger = self.actor("logger", self.on_logged)
        logger.keep_running("courier-node", "log", *await self.broker_flags(logger.name))

        patient = ["--max-attempts", 1000, "--grace", 0.1, "--kill-after", 0.3, "--", "sleep", 0.3]
        await self.start_courier("courier1", "lisboa", patient, veteran=True)
        await self.start_courier("courier2", "lisboa", patient)
        await self.start_app("courier3")
        await self.start_courier("broken", "porto", ["--", "false"], veteran=True)
        await self.start_courier("fragile", "porto", ["--", "sh", "-c", DIE_OF_DEADLY], excuses=[-signal.SIGKILL])

        order = ["courier-node", "order", "--until", "delivered", "--client"]
        for name in "shop", "market":
            customer = self.actor(name, self.customer_listener(name), veteran=True, excuses=[1] * (name == "market"))
            customer.keep_running(*order, name, *(await self.broker_flags(name))[:4], "--connect-timeout", 15)
            await self.expect(customer.is_running, "the customer does not start")
            self.drive(self.stream(customer))
        kiosk = self.actor("kiosk", self.customer_listener("kiosk"), excuses=(0, 1, 69, 75))
        self.drive(self.order_in_pairs(kiosk, [*order, "kiosk", *await self.broker_flags("kiosk")]))
        self.steps.update(dict.fromkeys(["courier1", "courier2", "courier3", "app", "logger", *REGIONS], 0))

    async def start_courier(self, name, region, flags, veteran=False, excuses=()):
        # 75: the broker still holds the name for the process that was killed.
        courier = self.actor(name, self.courier_listener(name), veteran=veteran, excuses=[*excuses, *[75] * (not veteran)])
        courier.keep_running(
            *("courier-node", "serve", *await self.broker_flags(name), "--region", region, "--name", name),
            *("--lease", LEASE, "--state-dir", "keys", *flags),
        )

    async def start_app(self, courier):
        port = free_port()
        await self.start_courier(courier, "lisboa", ["--grpc", port, "--max-attempts", 1000])
        self.cables["app"] = [await self.campaign.network.link(port)]
        listen = self.courier_listener(courier, "app")

        def say_free(process, order):
            if app.process is process:
                app.feed(f"free {order}")

        def on_event(event):
            listen(event)
            if event["event"] == "work":
                asyncio.get_running_loop().call_later(0.3, say_free, app.process, event["id"])

        app = self.actor("app", on_event, excuses=(69, 75))
        app.keep_running("courier-node", "app", self.cables["app"][0])

    def lanes(self):
        # An order's starts can be counted only if nothing else ends its courier.
        processes = self.process_faults(self.actors.keys() - {"fragile"})
        return [sorted(processes), self.link_faults(self.cables) + 3 * [("reject-publish", name) for name in REGIONS]]

    async def may_strike(self, fault):
        return fault.kind == "reject-publish" or await super().may_strike(fault)

    async def inflict(self, fault):
        await self.campaign.broker.impose(self.name, f"^warren[.]client[.]{fault.target}$", REFUSAL, fault.seconds)

    def new_order(self, client):
        self.numbers[client] += 1
        number = self.numbers[client]
        name, is_deadly = f"{client}/{number}", client == "market" and number % 10 == 2
        order = {"id": str(number), "from": "depot", "to": DEADLY if is_deadly else name, "region": REGIONS[client]}
        self.history.add("ordered", id=name, to=order["to"], deadly=is_deadly, may_fail=client == "market")
        self.unlogged.add(name)
        return order

    def courier_listener(self, courier, actor=None):
        job = None

        def on_event(event):
            nonlocal job
            if event["event"] == "work":
                job = order_name(event)
                self.history.add("started", id=job, to=event["to"])
            elif event["event"] == "delivered":
                self.history.add("claimed", id=job, what="delivered", courier=courier)
                if (actor or courier) in self.steps:
                    self.steps[actor or courier] += 1

        return on_event

    def customer_listener(self, client):
        def on_event(event):
            if event["event"] in ("delivered", "failed"):
                self.steps[client] += 1
                courier = {key: event[key] for key in ("courier", "parcel") if event["event"] == "delivered"}
                self.history.add("told", id=f"{client}/{event['id']}", what=event["event"], **courier)
                self.open[client].discard(event["id"])

        return on_event

    def on_logged(self, event):
        if event["event"] == "order":
            self.history.add("logged", id=order_name(event))
            self.unlogged.discard(order_name(event))
            self.steps["logger"] += 1

    async def stream(self, actor):
        waiting = self.open[actor.name]
        while not self.finishing or waiting:
            if not self.finishing and len(waiting) < MOST_OPEN:
                order = self.new_order(actor.name)
                waiting.add(order["id"])
                actor.feed(json.dumps(order))
            await asyncio.sleep(0.3)

    async def order_in_pairs(self, actor, command):
        """Of each pair, one is sent again with another address, and the other as it was."""

        async def send(orders):
            # Its SIGTERM gives 143 or 75, so 0 and 1 are answers.
            while (status := await actor.run(*command, text="\n".join(map(json.dumps, orders)))) not in (0, 1):
                await asyncio.sleep(0.2)
            return status

        earlier = []
        while not self.finishing:
            pair = [self.new_order(actor.name) for _ in range(2)]
            self.history.add("sent", id=f"{actor.name}/{pair[0]['id']}", changed=False, status=await send(earlier + pair))
            status = await send([{**pair[0], "to": "elsewhere"}])
            self.history.add("sent", id=f"{actor.name}/{pair[0]['id']}", changed=True, status=status)
            earlier = pair[1:]
            await asyncio.sleep(0.3)

    async def finish(self):
        await super().finish()
        await self.expect(lambda: not self.unlogged, "the logger does not catch up")

        def on_entry(entry):
            if entry["event"] != "region":
                self.history.add("entry", what=entry.pop("event"), **{**entry, "id": order_name(entry)})

        for region in sorted(set(REGIONS.values())):
            await Actor(self.campaign, "region-reader", on_entry, excuses=[0]).run(
                *("timeout", self.campaign.options.patience, "courier-node", "status", "--history", "--region", region),
                *("--url", self.campaign.broker.url, "--connect-timeout", 60),
            )
