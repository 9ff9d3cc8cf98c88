"""Checks what chat_talker.py's clients printed, and logs: chat_history.py FILE...

Each file must have the same messages, each once, each sender's in order, and no answer before its question.
"""

import collections
import json
import sys


def read(path):
    last = collections.Counter()
    for line in open(path):
        event = json.loads(line)
        if event["event"] in ("gap", "error"):
            sys.exit(f"{path}: {line}")
        if event["event"] != "message":
            continue
        nick, number, *remark = event["text"].split()
        if int(number) != last[nick] + 1:
            sys.exit(f"{path}: {nick} {number} follows {nick} {last[nick]}")
        if remark[:1] == ["re"] and int(remark[2]) > last[remark[1]]:
            sys.exit(f"{path}: the answer '{event['text']}' comes before its question")
        last[nick] += 1
    return last


histories = {path: read(path) for path in sys.argv[1:]}
first = histories[sys.argv[1]]
if not first or any(history != first for history in histories.values()):
    sys.exit(f"the histories are empty or differ: {histories}")
