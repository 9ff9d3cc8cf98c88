"""Each checker reads one history, and yields what is wrong with it."""

import collections
import itertools
import math

from history import only

MEMORY_ALLOWANCE_KIB = 4096
DESCRIPTOR_ALLOWANCE = 4
# Of the queues that only count workers and couriers.
BRIEF_EXPIRY_MS = 60_000
# The ids of the tasks that the broker is set to drop begin with this.
DOOMED = "doomed"
# Seconds: a fault is felt for this long after it has healed, by heartbeats and by reconnecting.
AFTERMATH = 5
# With the campaign's --renew, a task is leased by this age unless a fault is in the way.
LEASED_AFTER = 4
SLOTS = 2
# Two failures and two losses of its courier, and then the third of either.
MOST_DEADLY_STARTS = 5
WITNESSES = ("y", "z")
# After an accepted loss, a lock's tokens go on from a higher multiple of this.
TOKENS_PER_LOSS = 10**12


def sections(events):
    """The first line of each stay under a lock or as the leader."""
    first = {}
    for event in only(events, "inside"):
        first.setdefault(event["section"], event)
    return list(first.values())


def no_overlap(events):
    ranks = {event["section"]: rank for rank, event in enumerate(sections(events))}
    latest = None
    for event in only(events, "inside"):
        if latest and ranks[event["section"]] < ranks[latest]:
            yield f"{event['section']} was still inside after {latest} had entered"
        else:
            latest = event["section"]


def meetings(events):
    """The first lines of each two sections that were inside together."""
    lines = only(events, "inside", "sharing")
    ends = {line["section"]: place for place, line in enumerate(lines)}
    present = {}
    for place, line in enumerate(lines):
        if line["section"] not in present:
            yield from ((other, line) for other in present.values())
            present[line["section"]] = line
        if ends[line["section"]] == place:
            del present[line["section"]]


def no_reader_beside_a_writer(events):
    for one, other in meetings(events):
        if one["event"] != other["event"]:
            yield f"{other['section']} entered beside {one['section']}"


def holders_share(events):
    if not any(one["event"] == other["event"] == "sharing" for one, other in meetings(events)):
        yield "no two were ever inside together"


def one_holder_per_slot(events):
    for line in only(events, "sharing"):
        if line["slot"] not in range(1, SLOTS + 1):
            yield f"{line['section']} has slot {line['slot']} of {SLOTS}"
    for one, other in meetings(events):
        if one["slot"] == other["slot"]:
            yield f"{other['section']} got slot {one['slot']} while {one['section']} had it"


def growing_tokens(events):
    entries = sections(events)
    for earlier, later in zip(entries, entries[1:]):
        if later["token"] <= earlier["token"]:
            yield f"{later['section']} has token {later['token']} after {earlier['token']}"
    owners = {}
    for event in only(events, "inside", "read"):
        if owners.setdefault(event["token"], event["section"]) != event["section"]:
            yield f"token {event['token']} was given twice"


def growing_terms(events):
    entries = sections(events)
    for earlier, later in zip(entries, entries[1:]):
        if later["token"] < earlier["token"] + (later["who"] != earlier["who"]):
            yield f"{later['who']} leads in term {later['token']} after {earlier['who']} in {earlier['token']}"


def no_witness_leads(events):
    for event in only(events, "elected"):
        if event["leader"] in WITNESSES:
            yield f"{event['who']} took the witness {event['leader']} for the leader"


def no_start_when_sick(events):
    """By each node's own events, which are in order."""
    passing = {}
    for event in only(events, "ready", "check", "started"):
        if event["event"] != "started":
            passing[event["who"]] = event["state"] == "passing"
        elif not passing[event["who"]]:
            yield f"{event['who']} started the command without a passing check"


def no_lost_increment(events):
    """In the order of tokens, a confirmed section adds one, and any other adds one or nothing.

    An accepted loss starts the counter again.
    """
    confirmed = {event["section"] for event in only(events, "confirmed")}
    reads = sorted(only(events, "read"), key=lambda event: event["token"])
    totals = [{"section": "the final read", **event} for event in only(events, "total")]
    if not totals:
        yield "the counter could not be read at the end"
    possible, losses = {0}, 0
    for read in reads + totals:
        if read.get("token", 0) // TOKENS_PER_LOSS > losses:
            possible, losses = {0}, read["token"] // TOKENS_PER_LOSS
        value = read["value"]
        if value not in possible:
            yield f"{read['section']} read {value}, not one of {sorted(possible)}"
        possible = {value + 1} if read["section"] in confirmed else {value, value + 1}


def count_faults(what, seen, owed, allowed):
    counts = collections.Counter(seen)
    yield from (f"{what}: {item} is missing" for item in owed if item not in counts)
    yield from (f"{what}: {item} came {count} times" for item, count in counts.items() if count > 1)
    yield from (f"{what}: {item} came from nowhere" for item in counts.keys() - set(allowed))


def values(events, name, key):
    return [event[key] for event in only(events, name)]


def each_item_once(events):
    """A section that is not confirmed may have put or taken its item, or not."""
    confirmed, put = set(values(events, "confirmed", "section")), set(values(events, "put", "item"))
    if not only(events, "left"):
        yield "the buffer could not be read at the end"
    left = [{"section": "the final read", "item": item} for items in values(events, "left", "value") for item in items]
    takers = {}
    for take in only(events, "took") + left:
        item = take["item"]
        if item not in put:
            yield f"{item} came from nowhere"
        if takers.get(item) in confirmed:
            yield f"{item} came out again, to {take['section']} after {takers[item]}"
        takers[item] = take["section"]
    yield from (f"{item} is missing" for item in sorted((put & confirmed) - takers.keys()))


def entries_and_losses(events):
    """Each section's first line, and whether accept-loss may have started the lock anew since the one before."""
    verdicts = iter(only(events, "accepted", "intact"))
    entered, accepting, is_anew = set(), False, False
    for event in only(events, "inside", "accepting", "accepted"):
        if event["event"] != "inside":
            accepting = event["event"] == "accepting" and next(verdicts, event)["event"] != "intact"
            is_anew |= accepting
        elif event["section"] not in entered:
            entered.add(event["section"])
            yield event, is_anew
            is_anew = accepting


def once_per_key(events):
    keys = {event["section"]: event["key"] for event in only(events, "asked")}
    confirmed, done = set(values(events, "confirmed", "section")), {}
    for entry, is_anew in entries_and_losses(events):
        section, key = entry["section"], keys[entry["section"]]
        if is_anew:
            done.clear()
        if key in done:
            yield f"{section} ran {key} again after {done[key]}"
        if section in confirmed:
            done[key] = section


def losses_are_accounted_for(events):
    """No site refuses before a fault has struck the ledger, and none starts it anew by itself."""
    for event in itertools.takewhile(lambda event: event.get("target") != "ledger", events):
        if event["event"] == "refused":
            yield f"{event['section']} was refused without a cause"
    losses = 0
    for entry, is_anew in entries_and_losses(events):
        before, losses = losses, entry["token"] // TOKENS_PER_LOSS
        if losses != before and not is_anew:
            yield f"{entry['section']} has token {entry['token']}, though no loss was accepted"
    if 0 not in values(events, "accepted", "status"):
        yield "no loss was ever accepted"


def each_task_comes_back_whole(events):
    yield from one_result_per_task(events)


def one_result_per_task(events):
    tasks = values(events, "submitted", "id")
    yield from count_faults("results", values(events, "result", "id"), tasks, tasks)
    for result in only(events, "result"):
        is_doomed = result["id"].startswith(DOOMED)
        if (result["status"], result["data"]) != (("ERROR", "") if is_doomed else ("OK", result["id"])):
            yield f"{result['id']} has the wrong result: {result['status']} {result['data']!r}"


def faults_in(events):
    """Each with the times `at` which it struck and `until` which it may be felt."""
    healed = {event["fault"]: event["at"] for event in only(events, "healed")}
    return [{**each, "until": healed.get(each["fault"], math.inf) + AFTERMATH} for each in only(events, "struck")]


def starts_by_task(events):
    starts = collections.defaultdict(list)
    for event in only(events, "started"):
        starts[event["id"]].append(event)
    return starts


def felt(faults, targets, since, until):
    return [each for each in faults if each["target"] in targets and each["at"] <= until and each["until"] >= since]


def surely_leased(faults, start):
    return not felt(faults, (start["who"], "broker"), start["at"], start["at"] + LEASED_AFTER)


def no_needless_repeat(events):
    """Each start of a task after its first needs a fault of its own."""
    faults, all_starts = faults_in(events), starts_by_task(events)
    workers = set(values(events, "started", "who"))
    for task in only(events, "submitted"):
        starts = all_starts[task["id"]]
        # A submitter sends again what it has not seen confirmed. A journal's may be started much later.
        sent_until = starts[0]["at"] if starts else task["at"]
        causes = {each["fault"] for each in felt(faults, (task["by"], "broker"), task["at"], sent_until)}
        for start in starts:
            struck = felt(faults, (start["who"], "broker"), start["at"], starts[-1]["at"])
            if surely_leased(faults, start):
                struck = [each for each in struck if each["kind"] in ("kill", "terminate")]
            causes |= {each["fault"] for each in struck if each["kind"] != "break"}
        # A hand-back that is cut short doubles a task, also at a worker that never starts it.
        handing = felt(faults, workers, task["at"], sent_until)
        causes |= {each["fault"] for each in handing if each["kind"] != "break"}
        if len(starts) - 1 > len(causes):
            yield f"{task['id']} started {len(starts)} times, and faults explain {len(causes) + 1}"
        if not starts and not task["id"].startswith(DOOMED):
            yield f"{task['id']} never started"


def each_file_through_both_stages(events):
    hashes = {task["id"]: task["hash"] for task in only(events, "submitted")}
    yield from count_faults("results", values(events, "result", "id"), hashes, hashes)
    for result in only(events, "result"):
        if (result["status"], result["hash"]) != ("OK", hashes.get(result["id"])):
            yield f"{result['id']} has the wrong content: {result['status']} {result['hash']}"


def no_slot_overbooked(events):
    yield from (f"two tasks had {what}" for each in values(events, "overbooked", "what") for what in each)


def one_courier_per_order(events):
    """By the region's log, and by what the couriers and the customers each printed."""
    holders, ends = {}, []
    for entry in only(events, "entry"):
        order, courier = entry["id"], entry.get("courier")
        if entry["what"] == "assigned":
            if holders.get(order, courier) != courier:
                yield f"{order} went to {courier} while {holders[order]} had it"
            if any(holder == courier and job != order for job, holder in holders.items()):
                yield f"{courier} got {order} while it had another job"
            holders[order] = courier
        elif entry["what"] in ("returned", "revoked"):
            holders.pop(order, None)
        elif entry["what"] in ("delivered", "failed"):
            if holders.pop(order, None) != courier:
                yield f"{courier} ended {order} without having it"
            ends.append(entry)
    orders = values(events, "ordered", "id")
    yield from count_faults("ends", [entry["id"] for entry in ends], orders, orders)
    ended = {entry["id"]: entry for entry in ends}
    for event in only(events, "claimed", "told"):
        truth = ended.get(event["id"], {})
        if any(event[key] != truth.get(key) for key in event.keys() & {"what", "courier", "parcel"}):
            yield f"{event['id']} was reported as {event['what']} by {event.get('courier')}, against the log"
    for name in "told", "logged":
        yield from count_faults(name, set(values(events, name, "id")), orders, orders)


def orders_end_as_they_should(events):
    orders = {order["id"]: order for order in only(events, "ordered")}
    for start in only(events, "started"):
        if start["to"] != orders[start["id"]]["to"]:
            yield f"{start['id']} went to {start['to']}, which is not its address"
    for sent in only(events, "sent"):
        if sent["status"] != sent["changed"]:
            yield f"{sent['id']} with {'another' if sent['changed'] else 'its own'} address gave status {sent['status']}"
    starts = collections.Counter(values(events, "started", "id"))
    for name in {told["id"] for told in only(events, "told") if told["what"] == "failed"}:
        if not orders[name]["may_fail"]:
            yield f"{name} failed among sound couriers"
    for name, order in orders.items():
        if order["deadly"] and starts[name] > MOST_DEADLY_STARTS:
            yield f"{name} was started {starts[name]} times"


def chat_exactly_once(events):
    said, refused = values(events, "said", "text"), set(values(events, "refused", "text"))
    owed = [text for text in values(events, "owed", "text") if text not in refused]
    for nick in values(events, "listens", "who"):
        heard = [event["text"] for event in only(events, "heard") if event["who"] == nick]
        yield from count_faults(nick, heard, owed, said)
    yield from count_faults("the log", values(events, "logged", "text"), owed, said)
    yield from (f"{nick} was told of a gap" for nick in values(events, "gap", "who"))


def causal_pairs(events):
    """Yields a cause, its effect, and whether their order is promised.

    It is not if the speaker failed over between the cause and the server's reply to the effect: it then
    sends the effect, or sends it again, to a server that may be split from the cause.
    """
    failovers = collections.Counter()
    known, settled = {}, {}
    for event in only(events, "failover", "said", "heard", "settled"):
        who = event["who"]
        if event["event"] == "failover":
            failovers[who] += 1
        elif event["event"] == "settled":
            settled[event["text"]] = failovers[who]
        else:
            known.setdefault((who, event["text"]), failovers[who])
    for said in only(events, "said"):
        for cause in said["after"]:
            yield cause, said["text"], known[said["who"], cause] == settled.get(said["text"])


def inversions(events):
    places = {(event["who"], event["text"]): place for place, event in enumerate(only(events, "heard"))}
    listeners = values(events, "listens", "who")
    for cause, effect, promised in causal_pairs(events):
        for nick in listeners:
            if places.get((nick, cause), -1) > places.get((nick, effect), len(events)):
                yield f"{nick} heard {effect} before {cause}", promised


def chat_causal_order(events):
    return (complaint for complaint, promised in inversions(events) if promised)


def progress_after_healing(events):
    yield from (f"no progress: {what}" for what in values(events, "stalled", "what"))
    if not only(events, "end"):
        yield "the campaign did not reach its end"


def no_crash(events):
    return (f"{event['who']} exited with {event['status']}" for event in only(events, "exit") if not event["expected"])


def holdings(events):
    """What each veteran held after the first storm, which warms it up, and at the end."""
    samples = collections.defaultdict(list)
    for event in only(events, "holds"):
        samples[event["who"]].append(event)
    return {who: (held[min(1, len(held) - 1)], held[-1]) for who, held in samples.items()}


def leaked_queues(listing):
    def is_leaked(name, expires):
        if not expires:
            return name not in listing["lasting"]
        return expires > BRIEF_EXPIRY_MS and not any(client in name for client in listing["abandoned"])

    return [queue["name"] for queue in listing["queues"] if is_leaked(**queue)]


def no_leak(events):
    for who, (first, last) in holdings(events).items():
        if last["kib"] > first["kib"] + MEMORY_ALLOWANCE_KIB:
            yield f"{who} grew from {first['kib']} to {last['kib']} KiB"
        if last["descriptors"] > first["descriptors"] + DESCRIPTOR_ALLOWANCE:
            yield f"{who} went from {first['descriptors']} to {last['descriptors']} descriptors"
        if last["zombies"]:
            yield f"{who} has {last['zombies']} zombies"
    for names in values(events, "processes", "names"):
        yield from (f"the process {name} was left behind" for name in names)
    for listing in only(events, "queues"):
        yield from (f"the queue {name} was left behind" for name in leaked_queues(listing))


CHECKERS = {
    "locks": [no_overlap, growing_tokens, no_lost_increment, no_reader_beside_a_writer, holders_share],
    "slots": [one_holder_per_slot, holders_share],
    "monitor": [each_item_once],
    "policy": [no_overlap, growing_tokens, no_lost_increment, once_per_key, losses_are_accounted_for],
    "leader": [no_overlap, growing_terms],
    "failover": [no_overlap, growing_terms, no_witness_leads, no_start_when_sick],
    "batch": [one_result_per_task, no_needless_repeat],
    "pool": [each_file_through_both_stages, no_slot_overbooked],
    "mixed": [each_task_comes_back_whole],
    "courier": [one_courier_per_order, orders_end_as_they_should],
    "chat": [chat_exactly_once, chat_causal_order],
    "campaign": [progress_after_healing, no_crash, no_leak],
}
