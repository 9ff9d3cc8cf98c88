"""A history is JSON lines, in the order in which they were appended by any process."""

import json
import time

START = time.monotonic()


class History:
    def __init__(self, path):
        self.path = path
        self.file = open(path, "ab", buffering=0)

    def add(self, event, **keys):
        line = {"event": event, **keys, "at": round(time.monotonic() - START, 3)}
        self.file.write(json.dumps(line).encode() + b"\n")
        return line


def read(path):
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def only(events, *names):
    return [event for event in events if event["event"] in names]
