"""What strikes when. A lane is one fault after another, and all lanes run at once."""

import dataclasses
import random

import links

LEASE = 2
PROCESS_FAULTS = ("kill", "terminate", "freeze")
MACHINE_FAULTS = ("full-disk", "clock-jump")
LINK_FAULTS = tuple(links.RULES)
ROUNDS_PER_BROKER_KILL = 4


@dataclasses.dataclass(frozen=True)
class Fault:
    pause: float
    kind: str
    target: str
    seconds: float


def duration(rng):
    """Half are over before any time-out notices; the others end around or after a lease's end."""
    return round(rng.uniform(0.05, 0.8) if rng.random() < 0.5 else rng.uniform(0.6 * LEASE, 2 * LEASE), 2)


def plan_lane(seed, round_number, lane, choices, storm):
    """`choices` are pairs of a kind and a target."""
    rng = random.Random(f"{seed}/{round_number}/{lane}")
    faults, elapsed = [], 0
    while True:
        fault = Fault(round(rng.uniform(0.3, 1.8), 2), *rng.choice(choices), duration(rng))
        elapsed += fault.pause + fault.seconds
        if faults and elapsed > storm:
            return faults
        faults.append(fault)


def plan_broker(seed, round_number, storm):
    """A restart takes long, so it is rare, and comes late in the storm. The other rounds have an alarm."""
    rng = random.Random(f"{seed}/{round_number}/broker")
    faults = [Fault(round(rng.uniform(0.1, 0.5) * storm, 2), "freeze", "broker", duration(rng))]
    if round_number % ROUNDS_PER_BROKER_KILL == 1:
        faults.append(Fault(round(rng.uniform(0.2, 0.3) * storm, 2), "kill", "broker", 0))
    else:
        faults.append(Fault(round(rng.uniform(0.1, 0.2) * storm, 2), "alarm", "broker", duration(rng)))
    return faults


def plan_cluster(seed, round_number, nodes, storm):
    """One node at a time, so that a majority is left. Each is killed in its turn."""
    rng = random.Random(f"{seed}/{round_number}/cluster")

    def pause():
        return round(rng.uniform(0.05, 0.15) * storm, 2)

    # The longer freeze has the others elect new leaders, but is far too short to split the cluster.
    freezes = [Fault(pause(), "freeze", rng.choice(nodes), seconds) for seconds in (duration(rng), 4 * LEASE)]
    return [*freezes, Fault(pause(), "kill", nodes[(round_number - 1) % len(nodes)], 0)]
