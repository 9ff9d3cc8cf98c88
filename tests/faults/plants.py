"""Faults to plant in a copy of a sound history. A checker that misses one has proved nothing."""

import checkers
from history import only

PLANTS = {}


def plant(checker, words):
    """The checker must complain of the planted fault in these words."""

    def register(function):
        PLANTS.setdefault(checker, []).append((function, words))
        return function

    return register


def last(events, name, **keys):
    return [event for event in only(events, name) if keys.items() <= event.items()][-1]


def leave_queue(events, **queue):
    listing = next(iter(only(events, "queues")), {"event": "queues", "lasting": [], "abandoned": []})
    events.append({**listing, "queues": [queue]})


def grow_veteran(events, key, amount):
    """Loops of `lamport-site run` have no process that stays, so a history may have no sample."""
    sample = {"event": "holds", "who": "veteran", "kib": 0, "descriptors": 0, "zombies": 0}
    first, _ = next(iter(checkers.holdings(events).values()), (sample, sample))
    events += [first, first, {**first, key: first[key] + amount}]


@plant(checkers.no_overlap, "still inside")
def old_holder_writes_again(events):
    holder = last(events, "inside")
    events += [{**holder, "section": "successor", "token": holder["token"] + 1}, holder]


@plant(checkers.growing_tokens, "has token")
def token_goes_back(events):
    checkers.sections(events)[-1]["token"] = 0


@plant(checkers.growing_tokens, "given twice")
def token_is_repeated(events):
    events.append({**last(events, "read"), "section": "latecomer", "token": checkers.sections(events)[0]["token"]})


@plant(checkers.growing_terms, "leads in term")
def two_leaders_share_a_term(events):
    events.append({**last(events, "inside"), "who": "usurper", "section": "usurper"})


@plant(checkers.no_witness_leads, "took the witness")
def witness_is_elected(events):
    last(events, "elected")["leader"] = checkers.WITNESSES[-1]


@plant(checkers.no_start_when_sick, "without a passing check")
def sick_node_starts(events):
    start = last(events, "started")
    events += [{**start, "event": "check", "state": "failing"}, start]


@plant(checkers.no_lost_increment, "not one of")
def increment_is_lost(events):
    lost = last(events, "read", section=only(events, "confirmed")[0]["section"])
    following = [event for event in only(events, "read") if event["token"] > lost["token"]]
    min(following, key=lambda event: event["token"])["value"] = lost["value"]


@plant(checkers.no_lost_increment, "the final read")
def increment_comes_from_nowhere(events):
    last(events, "total")["value"] += 2


@plant(checkers.no_reader_beside_a_writer, "intruder entered beside")
def writer_joins_a_reader(events):
    reader = last(events, "sharing")
    events += [{**last(events, "inside"), "section": "intruder"}, reader]


@plant(checkers.no_reader_beside_a_writer, "intruder entered beside")
def reader_joins_a_writer(events):
    writer = last(events, "inside")
    events += [{**last(events, "sharing"), "section": "intruder"}, writer]


@plant(checkers.holders_share, "ever inside together")
def holders_take_turns(events):
    events.sort(key=lambda event: event.get("section", ""))


@plant(checkers.one_holder_per_slot, "had it")
def slot_is_given_twice(events):
    holder = last(events, "sharing")
    events += [{**holder, "section": "intruder"}, holder]


@plant(checkers.one_holder_per_slot, "has slot")
def slot_is_one_too_many(events):
    last(events, "sharing")["slot"] = checkers.SLOTS + 1


def confirmed_take(events):
    confirmed = set(checkers.values(events, "confirmed", "section"))
    return next(take for take in only(events, "took") if {take["section"], take["item"]} <= confirmed)


@plant(checkers.each_item_once, "is missing")
def item_is_lost(events):
    item = confirmed_take(events)["item"]
    events[:] = [event for event in events if (event["event"], event.get("item")) != ("took", item)]


@plant(checkers.each_item_once, "came out again")
def item_is_taken_twice(events):
    events.append({**confirmed_take(events), "section": "latecomer"})


@plant(checkers.each_item_once, "the final read")
def taken_item_stays(events):
    last(events, "left")["value"].append(confirmed_take(events)["item"])


@plant(checkers.each_item_once, "from nowhere")
def item_was_never_put(events):
    last(events, "took")["item"] = "stray"


@plant(checkers.once_per_key, "again")
def key_is_forgotten_without_a_loss(events):
    done = last(events, "asked", section=only(events, "confirmed")[0]["section"])
    entry = last(events, "inside", section=done["section"])
    place = events.index(entry) + 1
    again = [{**done, "section": "repeater"}, {**entry, "section": "repeater"}]
    events[place:place] = [{"event": "accepting"}, {"event": "intact"}, *again]


@plant(checkers.losses_are_accounted_for, "without a cause")
def intact_ledger_is_refused(events):
    events.insert(0, {"event": "refused", "section": "sceptic"})


@plant(checkers.losses_are_accounted_for, "though no loss")
def site_accepts_a_loss_by_itself(events):
    checkers.sections(events)[0]["token"] += checkers.TOKENS_PER_LOSS


@plant(checkers.losses_are_accounted_for, "ever accepted")
def loss_goes_unnoticed(events):
    for event in only(events, "accepted"):
        event["event"] = "intact"


@plant(checkers.each_task_comes_back_whole, "wrong result")
def large_result_is_damaged(events):
    last(events, "result")["data"] = "another"


@plant(checkers.one_result_per_task, "is missing")
@plant(checkers.each_file_through_both_stages, "is missing")
@plant(checkers.each_task_comes_back_whole, "is missing")
def result_is_lost(events):
    events.remove(last(events, "result"))


@plant(checkers.one_result_per_task, "2 times")
@plant(checkers.each_file_through_both_stages, "2 times")
def result_comes_twice(events):
    events.append(last(events, "result"))


@plant(checkers.one_result_per_task, "wrong result")
def result_is_another_tasks(events):
    last(events, "result", status="OK")["data"] = only(events, "result")[0]["data"]


@plant(checkers.one_result_per_task, "wrong result")
def running_task_is_reported_as_dropped(events):
    last(events, "result", status="OK").update(status="ERROR", data="")


@plant(checkers.one_result_per_task, "is missing")
def dropped_task_is_not_reported(events):
    events.remove(last(events, "result", status="ERROR"))


@plant(checkers.no_needless_repeat, "started 2 times")
def everything_runs_twice(events):
    events += only(events, "started")


@plant(checkers.no_needless_repeat, "started 2 times")
def lost_link_restarts_a_leased_task(events):
    later = events[-1]["at"] + 60
    events += [
        {"event": "submitted", "id": "leased", "by": "submit-stream", "at": later},
        {"event": "started", "id": "leased", "who": "worker1", "at": later},
        {"event": "struck", "fault": -1, "kind": "refuse", "target": "worker1", "at": later + 5},
        {"event": "started", "id": "leased", "who": "worker2", "at": later + 6},
    ]


@plant(checkers.each_file_through_both_stages, "wrong content")
def stale_file_is_used(events):
    last(events, "result")["hash"] = only(events, "result")[0]["hash"]


@plant(checkers.no_slot_overbooked, "two tasks had")
def slot_is_shared(events):
    last(events, "overbooked")["what"].append("slot 1")


@plant(checkers.one_courier_per_order, "had it")
def order_goes_to_two_couriers(events):
    entry = last(events, "entry", what="assigned")
    events.insert(events.index(entry), {**entry, "courier": "rival"})


@plant(checkers.one_courier_per_order, "another job")
def courier_gets_two_orders(events):
    entry = last(events, "entry", what="assigned")
    events.insert(events.index(entry), {**entry, "id": "extra"})


@plant(checkers.one_courier_per_order, "2 times")
def order_is_delivered_twice(events):
    events.append(last(events, "entry", what="delivered"))


@plant(checkers.one_courier_per_order, "is missing")
def order_is_lost(events):
    events.remove(last(events, "entry", what="delivered"))


@plant(checkers.one_courier_per_order, "against the log")
def two_couriers_report_one_delivery(events):
    events.append({**last(events, "claimed"), "courier": "rival"})


@plant(checkers.orders_end_as_they_should, "not its address")
def order_goes_to_another_clients_address(events):
    last(events, "started")["to"] = "stranger"


@plant(checkers.orders_end_as_they_should, "another address gave status 0")
def changed_order_passes_for_the_first(events):
    last(events, "sent", changed=True)["status"] = 0


@plant(checkers.orders_end_as_they_should, "among sound couriers")
def order_is_given_up_too_soon(events):
    last(events, "told", id=last(events, "ordered", may_fail=False)["id"])["what"] = "failed"


@plant(checkers.orders_end_as_they_should, "was started")
def deadly_order_goes_round(events):
    events += checkers.MOST_DEADLY_STARTS * [last(events, "started", id=last(events, "ordered", deadly=True)["id"])]


@plant(checkers.chat_exactly_once, "is missing")
def message_is_lost(events):
    events.remove(last(events, "heard", text=last(events, "owed")["text"]))


@plant(checkers.chat_exactly_once, "2 times")
def message_comes_twice(events):
    events.append(last(events, "heard"))


@plant(checkers.chat_exactly_once, "the log")
def message_is_logged_twice(events):
    events.append(last(events, "logged"))


@plant(checkers.chat_causal_order, "before")
def answer_precedes_its_question(events):
    def sender(text):
        return text.partition(".")[0]

    question, answer = next(
        (cause, effect)
        for cause, effect, promised in checkers.causal_pairs(events)
        if promised and sender(cause) != sender(effect)
    )
    bystander = next(nick for nick in checkers.values(events, "listens", "who") if nick != sender(answer))
    heard = last(events, "heard", who=bystander, text=question)
    events.remove(heard)
    events.append(heard)


@plant(checkers.progress_after_healing, "no progress")
def workload_stalls(events):
    events.append({"event": "stalled", "what": "site1 after round 1"})


@plant(checkers.no_crash, "exited")
def tool_aborts(events):
    last(events, "exit").update(status=-6, expected=False)


@plant(checkers.no_leak, "KiB")
def memory_leaks(events):
    grow_veteran(events, "kib", checkers.MEMORY_ALLOWANCE_KIB + 1)


@plant(checkers.no_leak, "descriptors")
def descriptors_leak(events):
    grow_veteran(events, "descriptors", checkers.DESCRIPTOR_ALLOWANCE + 1)


@plant(checkers.no_leak, "zombies")
def child_is_not_reaped(events):
    grow_veteran(events, "zombies", 1)


@plant(checkers.no_leak, "the process")
def guard_is_left(events):
    last(events, "processes")["names"] = ["warren-guard"]


@plant(checkers.no_leak, "the queue")
def queue_is_left(events):
    leave_queue(events, name="warren.inbox.1", expires=None)


@plant(checkers.no_leak, "the queue")
def holding_queue_is_left_to_expire(events):
    leave_queue(events, name="warren.hold.1", expires=86_400_000)
