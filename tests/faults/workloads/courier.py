"""Two routers, a logger and three couriers serve a customer that stays, and one that comes and goes."""

import asyncio
import itertools
import json

from actor import Actor
from schedule import LEASE

from .workload import Workload

MOST_OPEN = 4


class Courier(Workload):
    lasting_queues = (
        *("warren.orders.route", "warren.orders.log", "warren.orders.dead", "warren.region.lisboa"),
        *("warren.client.shop", "warren.client.kiosk"),
    )

    async def start(self):
        self.open, self.unlogged = set(), set()
        self.numbers = itertools.count(1)
        for name in "router1", "router2":
            router = self.actor(name, veteran=name == "router1")
            router.keep_running("courier-node", "route", *await self.broker_flags(name))
        logger = self.actor("logger", self.on_logged)
        logger.keep_running("courier-node", "log", *await self.broker_flags(logger.name))
        for name in "courier1", "courier2", "courier3":
            veteran = name == "courier1"
            # 75: the broker still holds the name for the process that was killed.
            courier = self.actor(name, self.listener(name), veteran=veteran, excuses=() if veteran else [75])
            courier.keep_running(
                *("courier-node", "serve", *await self.broker_flags(name), "--region", "Lisboa", "--name", name),
                *("--lease", LEASE, "--state-dir", "keys", "--max-attempts", 1000, "--grace", 0.1),
                *("--kill-after", 0.3, "--", "sleep", 0.3),
            )
        order = ["courier-node", "order", "--until", "delivered", "--client"]
        shop = self.actor("shop", self.listener("shop"), veteran=True)
        shop.keep_running(*order, "shop", *(await self.broker_flags("shop"))[:4], "--connect-timeout", 15)
        await self.expect(shop.is_running, "the customer does not start")
        self.drive(self.stream(shop))
        kiosk = self.actor("kiosk", self.listener("kiosk"), excuses=(0, 69, 75))
        self.drive(self.order_in_pairs(kiosk, [*order, "kiosk", *await self.broker_flags("kiosk")]))
        self.steps.update(dict.fromkeys(["courier1", "courier2", "courier3", "shop", "kiosk", "logger"], 0))

    def new_order(self):
        order = {"id": f"o{next(self.numbers)}", "from": "depot", "to": "harbour", "region": "Lisboa"}
        self.history.add("ordered", id=order["id"])
        self.unlogged.add(order["id"])
        return order

    def listener(self, name):
        is_courier = name.startswith("courier")

        def on_event(event):
            if event["event"] != "delivered":
                return
            self.steps[name] += 1
            if is_courier:
                self.history.add("claimed", id=event["id"], courier=name)
            else:
                self.history.add("told", id=event["id"], courier=event["courier"], parcel=event["parcel"])
                self.open.discard(event["id"])

        return on_event

    def on_logged(self, event):
        if event["event"] == "order":
            self.history.add("logged", id=event["id"])
            self.unlogged.discard(event["id"])
            self.steps["logger"] += 1

    async def stream(self, actor):
        while not self.finishing or self.open:
            if not self.finishing and len(self.open) < MOST_OPEN:
                order = self.new_order()
                self.open.add(order["id"])
                actor.feed(json.dumps(order))
            await asyncio.sleep(0.3)

    async def order_in_pairs(self, actor, command):
        while not self.finishing:
            orders = "\n".join(json.dumps(self.new_order()) for _ in range(2))
            while await actor.run(*command, text=orders) not in (0, 1):
                await asyncio.sleep(0.2)
            await asyncio.sleep(0.3)

    async def finish(self):
        await super().finish()
        await self.expect(lambda: not self.unlogged, "the logger does not catch up")

        def on_entry(entry):
            if entry["event"] != "region":
                self.history.add("entry", what=entry.pop("event"), **entry)

        await Actor(self.campaign, "region-reader", on_entry, excuses=[0]).run(
            *("timeout", self.campaign.options.patience, "courier-node", "status", "--history", "--region", "Lisboa"),
            *("--url", self.campaign.broker.url, "--connect-timeout", 60),
        )
