"""A chat client under load: chat_talker.py NICK ARGUMENT...

While the file `talk` exists it says "NICK 1", "NICK 2", ..., and answers the last message that it
heard with "NICK 3 re OTHER 7". Then it says "NICK N end". It prints what the client prints.
"""

import ctypes
import itertools
import json
import os
import signal
import subprocess
import sys
import threading
import time

PR_SET_PDEATHSIG = 1
nick = sys.argv[1]
client = subprocess.Popen(
    ["chat-server", "connect", "--lines", "--follow", "--nick", *sys.argv[1:]],
    stdin=subprocess.PIPE,
    stdout=subprocess.PIPE,
    bufsize=0,
    preexec_fn=lambda: ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL),
)
heard = []


def talk():
    while not os.path.exists("talk"):
        time.sleep(0.01)
    for number in itertools.count(1):
        last = not os.path.exists("talk")
        remark = " end" if last else f" re {heard.pop()}" if heard else ""
        try:
            client.stdin.write(f"{nick} {number}{remark}\n".encode())
        except BrokenPipeError:
            return
        if last:
            return
        time.sleep(0.004)


threading.Thread(target=talk, daemon=True).start()
for line in open(client.stdout.fileno(), closefd=False):
    print(line, end="", flush=True)
    event = json.loads(line)
    if event["event"] == "message" and event["from"] != nick:
        heard[:] = [" ".join(event["text"].split()[:2])]
sys.exit(client.wait())
