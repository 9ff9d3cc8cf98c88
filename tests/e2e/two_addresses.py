"""two_addresses.py HOW PORT: serves one free port on two addresses, and prints it.

127.0.0.2 leads to PORT on loopback. 127.0.0.1 is `deaf` (it answers no SYN), `mute` (it accepts and says
nothing) or `rude` (it accepts and hangs up).
"""

import asyncio
import contextlib
import socket
import sys


async def copy(reader, writer):
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(65536):
            writer.write(data)


async def forward(reader, writer):
    far_reader, far_writer = await asyncio.open_connection("127.0.0.1", int(sys.argv[2]))
    await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))


async def main(how):
    bad = socket.create_server(("127.0.0.1", 0), backlog=0 if how == "deaf" else 100)
    port = bad.getsockname()[1]
    good = await asyncio.start_server(forward, "127.0.0.2", port)
    # One connection that is never accepted fills the backlog.
    with socket.create_connection(("127.0.0.1", port)):
        if how == "rude":
            await asyncio.start_server(lambda _, writer: writer.close(), sock=bad)
        print(f'{{"event":"ready","port":{port}}}', flush=True)
        await good.serve_forever()


asyncio.run(main(sys.argv[1]))
