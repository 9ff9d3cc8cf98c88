"""crowd.py PORT COUNT: that many IRC clients register, and then all join one room at once.

Prints how many were welcomed and turned away, and then when all have joined. It reads on until it is killed.
"""

import json
import resource
import selectors
import socket
import sys
import time

port, count = map(int, sys.argv[1:])
resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
selector = selectors.DefaultSelector()
tails = {}


def read_until(marks, waiting):
    """Returns the clients by the mark that each has got. With no mark it reads for ever."""
    found = {mark: [] for mark in marks}
    while waiting or not marks:
        for key, _ in selector.select():
            client = key.fileobj
            try:
                data = client.recv(1 << 18)
            except ConnectionResetError:
                data = b""
            if not data:
                assert client not in waiting, "closed without a word"
                selector.unregister(client)
            if client in waiting:
                text, tails[client] = tails.get(client, b"") + data, data[-32:]
                for mark in (mark for mark in marks if mark in text):
                    found[mark].append(client)
                    waiting.discard(client)
    return found.values()


welcomed, refused = [], []
for first in range(0, count, 100):
    clients = set()
    for number in range(first, min(first + 100, count)):
        client = socket.create_connection(("127.0.0.1", port))
        client.sendall(b"NICK n%d\r\nUSER u 0 * :u\r\n" % number)
        selector.register(client, selectors.EVENT_READ)
        clients.add(client)
    for total, more in zip((welcomed, refused), read_until([b" 001 ", b"ERROR :The server is full"], clients)):
        total += more
print(json.dumps({"event": "registered", "welcomed": len(welcomed), "refused": len(refused)}), flush=True)

start = time.monotonic()
for client in welcomed:
    client.sendall(b"JOIN #crowd\r\n")
read_until([b" 366 "], set(welcomed))
print(json.dumps({"event": "joined", "seconds": time.monotonic() - start}), flush=True)
read_until([], set())
