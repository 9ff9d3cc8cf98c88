"""Checks a recorded campaign, and prints its figures."""

import collections
import json
import statistics

import checkers
import history
from history import only
from plants import PLANTS

MOST_COMPLAINTS = 5


def tally(names):
    return ", ".join(f"{count} {name}" for name, count in sorted(collections.Counter(names).items())) or "none"


def work_done(name, events):
    def count(event):
        return len(only(events, event))

    def entered(*names):
        return len({event["section"] for event in only(events, *names)})

    if name == "locks":
        return f"{entered('inside', 'read')} sections, {count('confirmed')} confirmed, {entered('sharing')} shared"
    if name == "slots":
        return f"{entered('sharing')} sections"
    if name == "monitor":
        return f"{count('put')} items, {count('confirmed')} sections confirmed, {count('slept')} after a sleep"
    if name == "policy":
        losses = checkers.values(events, "accepted", "status").count(0)
        return f"{count('asked')} runs, {entered('inside')} entered, {count('refused')} refused, {losses} losses"
    if name == "leader":
        return f"{len(checkers.sections(events))} commands started"
    if name == "failover":
        sick = checkers.values(events, "check", "state").count("failing")
        return f"{len(checkers.sections(events))} commands started, {count('handover')} handovers, {sick} nodes fell sick"
    if name == "batch":
        dropped = checkers.values(events, "result", "status").count("ERROR")
        return f"{count('submitted')} tasks, {count('started')} starts, {dropped} dropped"
    if name == "pool":
        return f"{count('submitted')} files through two stages"
    if name == "mixed":
        return f"{count('submitted')} tasks, one in 21 of 2 MB"
    if name == "courier":
        logged = checkers.values(events, "entry", "what").count
        deadly = sum(checkers.values(events, "ordered", "deadly"))
        return f"{count('ordered')} orders, {deadly} deadly, {logged('failed')} failed, {logged('revoked')} jobs revoked"
    excused = sum(not promised for _, promised in checkers.inversions(events))
    return f"{count('owed')} messages, {count('failover')} failovers, {excused} heard out of order after one"


def print_figures(histories):
    events = histories["campaign"]
    faults = only(events, "fault")
    print(f"{len(faults)} faults in {events[-1]['at']:.0f} s: {tally(fault['kind'] for fault in faults)}")
    print(f"broker: {tally(fault['kind'] for fault in faults if fault['workload'] == 'broker')}")
    for name in events[0]["workloads"]:
        struck = sum(fault["workload"] == name for fault in faults)
        print(f"{name}: {struck} faults, {work_done(name, histories[name])}")
        waits = [each["seconds"] for each in only(events, "recovered") if each["workload"] == name and each["round"]]
        if waits:
            print(f"  progress after healing: median {statistics.median(waits):.1f} s, longest {max(waits):.1f} s")
    for who, (first, last) in checkers.holdings(events).items():
        print(f"{who}: {first['kib']} to {last['kib']} KiB, {first['descriptors']} to {last['descriptors']} descriptors")
    for listing in only(events, "queues"):
        expiring = (".".join(queue["name"].split(".")[:2]) for queue in listing["queues"] if queue["expires"])
        print(f"queues left to expire: {tally(expiring)}")
    for end in only(events, "end"):
        print(f"load average {end['load']} on {end['cores']} cores")


def missed_plants(checker, events):
    text = json.dumps(events)
    for plant, words in PLANTS[checker]:
        doctored = json.loads(text)
        try:
            plant(doctored)
        except (LookupError, StopIteration, ValueError):
            yield f"the history is too thin to plant {plant.__name__}"
            continue
        if not any(words in complaint for complaint in checker(doctored)):
            yield f"the checker misses the planted {plant.__name__}"


def pronounce(folder):
    """Returns the exit status."""
    names = [*history.read(folder / "campaign.jsonl")[0]["workloads"], "campaign"]
    histories = {name: history.read(folder / f"{name}.jsonl") for name in names}
    print_figures(histories)
    status = 0
    for name, events in histories.items():
        for checker in checkers.CHECKERS[name]:
            title = f"{name}: {checker.__name__.replace('_', ' ')}"
            complaints = list(dict.fromkeys(checker(events))) or list(missed_plants(checker, events))
            if complaints:
                status = 1
                print(f"FAILED {title} ({len(complaints)})", *complaints[:MOST_COMPLAINTS], sep="\n  ")
            else:
                print(f"ok {title} (planted and caught: {len(PLANTS[checker])})")
    return status
