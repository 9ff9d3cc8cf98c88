"""Plays a script of IRC lines against servers that the test started: chat_irc.py NAME=PORT... < SCRIPT

    ann > JOIN #x      sends a line as ann, connecting first if need be (\\xNN is a byte)
    ann < 366 ann #x   reads until a line matches this regular expression
    ann = ^:bob.* PART the very next line must match
"""

import codecs
import re
import socket
import sys

ports = dict(argument.split("=") for argument in sys.argv[1:])
connections = {}
for step in filter(str.strip, sys.stdin):
    name, action, text = step.strip().split(" ", 2)
    if name not in connections:
        connections[name] = socket.create_connection(("127.0.0.1", int(ports[name])), 60).makefile("rwb")
    connection = connections[name]
    print(step.strip(), flush=True)
    if action == ">":
        connection.write(codecs.escape_decode(text.encode())[0] + b"\r\n")
        connection.flush()
        continue
    while True:
        line = connection.readline().decode()
        print("   ", line.rstrip(), flush=True)
        assert line.endswith("\r\n") and len(re.sub(r"^@\S+ ", "", line).encode()) <= 512, "closed, or a bad line"
        if re.search(text, line[:-2]):
            break
        assert action == "<", "another line came first"
