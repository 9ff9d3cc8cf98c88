"""What a process holds, from /proc."""

import asyncio
import os
import pathlib

PROC = pathlib.Path("/proc")


def status(pid):
    try:
        lines = (PROC / str(pid) / "status").read_text().splitlines()
    except OSError:
        return {}
    return {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}


def is_alive(pid):
    """The first thread can be a zombie while the others still hold the process's sockets."""
    state = status(pid)
    return bool(state) and (not state["State"].startswith("Z") or state["Threads"] != "1")


def processes():
    return [int(name) for name in os.listdir(PROC) if name.isdigit()]


def zombies():
    states = {pid: status(pid) for pid in processes()}
    return {(int(state["PPid"]), pid) for pid, state in states.items() if state.get("State", "").startswith("Z")}


def descriptors(pid):
    try:
        return len(os.listdir(PROC / str(pid) / "fd"))
    except OSError:
        return 0


async def measure(pids):
    """For each pid, what lasts through a second: a task's pipes and a child that just ended do not."""
    dead = zombies()
    counts = {pid: [] for pid in pids}
    for _ in range(10):
        for pid in pids:
            counts[pid].append(descriptors(pid))
        await asyncio.sleep(0.1)
    dead &= zombies()
    return {
        pid: {
            "kib": int(status(pid).get("RssAnon", "0").split()[0]),
            "descriptors": min(counts[pid]),
            "zombies": sum(parent == pid for parent, _ in dead),
        }
        for pid in pids
    }


def marked(variable, value):
    """The live processes that have inherited this setting, with their names."""
    found = {}
    for pid in processes():
        try:
            if f"{variable}={value}".encode() in (PROC / str(pid) / "environ").read_bytes().split(b"\0"):
                found[pid] = status(pid).get("Name")
        except OSError:
            pass
    return found
