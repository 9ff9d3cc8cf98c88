"""Checks a run against the promises of warren-courier(7): check_history.py ORDERS HISTORY ANSWERS WORK.

The files hold the orders, `status --history` of every region, the customer's lines, and what the
couriers' commands were given. Prints the first broken promise and exits 1, or prints a tally.
"""

import collections
import json
import sys


def require(condition, complaint):
    if not condition:
        sys.exit(complaint)


orders, history, answers, work = ([json.loads(line) for line in open(path)] for path in sys.argv[1:])
ids = {order["id"] for order in orders}

holder, job, parcels, delivered, placed = {}, {}, {}, {}, set()
for step in history:
    event, order = step["event"], step.get("id")
    if event == "placed":
        require(order not in placed, f"{order} was placed twice")
        placed.add(order)
    elif event == "assigned":
        require(order not in holder and order not in delivered, f"{order} has two couriers")
        require(step["courier"] not in job, f"{step['courier']} has two jobs")
        holder[order] = parcels[step["parcel"]] = (order, step["courier"], step["parcel"])
        job[step["courier"]] = order
    elif event in ("returned", "revoked", "delivered"):
        require(holder.pop(order, None) == (order, step["courier"], step["parcel"]), f"{order} ended in wrong hands")
        del job[step["courier"]]
        if event == "delivered":
            delivered[order] = step["parcel"]
require(set(delivered) == ids, f"not delivered: {sorted(ids - set(delivered))[:5]}")

told = collections.Counter((answer["event"], answer["id"]) for answer in answers)
for order in ids:
    require(told["assigned", order] == told["delivered", order] == 1, f"the customer was not told once of {order}")
for answer in answers:
    claim = (answer["id"], answer["courier"], answer["parcel"])
    require(parcels.get(answer["parcel"]) == claim, f"the log does not bear out {answer}")
keyed = {answer["parcel"] for answer in answers if "key" in answer}
worked = {(given["id"], given["parcel"]) for given in work}
for order, parcel in delivered.items():
    require(parcel in keyed, f"the customer has no key for {order}")
    require((order, parcel) in worked, f"no command ran for {order}")
require(all(parcel in parcels for _, parcel in worked), "a command ran without an assignment")
print(json.dumps(collections.Counter(step["event"] for step in history)))
