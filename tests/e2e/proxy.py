"""A TCP link to a loopback port that breaks on request: proxy.py PORT.

Orders, one a line on standard input:
  silence        nothing passes either way, not even a close; new connections hang too
  silence-up     the same from the client to the server only
  silence-down   the same from the server to the client only
  pass BYTES     silence-down, once that many more have gone to clients
  count          nothing; each order's answer says how many bytes have gone to clients
  heal           what was held back passes
  cut            closes both sides of every connection
  cut-server     closes only the server's side; the client hears nothing
  refuse         cut, and close new connections at once, until heal
"""

import asyncio
import json
import sys


def say(**event):
    print(json.dumps(event), flush=True)


class Connection:
    def __init__(self, client, server):
        self.client = client
        self.server = server
        self.orphaned = False


class Proxy:
    def __init__(self, port, on_connection=lambda: None):
        self.port = port
        self.on_connection = on_connection
        self.up = asyncio.Event()
        self.down = asyncio.Event()
        self.connections = set()
        self.to_clients = 0
        self.obey("heal")

    def obey(self, order):
        if order == "heal":
            self.refusing = False
            self.limit = float("inf")
            self.up.set()
            self.down.set()
        elif order in ("silence", "silence-up", "silence-down"):
            if order != "silence-down":
                self.up.clear()
            if order != "silence-up":
                self.down.clear()
        elif order in ("cut", "cut-server", "refuse"):
            self.refusing = self.refusing or order == "refuse"
            for connection in self.connections:
                connection.orphaned = order == "cut-server"
                connection.server.transport.abort()
                if not connection.orphaned:
                    connection.client.transport.abort()
        elif order.startswith("pass "):
            self.limit = self.to_clients + int(order.split()[1])
        elif order != "count":
            sys.exit(f"unknown order {order!r}")

    async def pump(self, connection, reader, writer, gate):
        try:
            while data := await reader.read(65536):
                if gate is self.down:
                    self.to_clients += len(data)
                    if self.to_clients > self.limit:
                        gate.clear()
                await gate.wait()
                if not writer.is_closing():
                    writer.write(data)
                    await writer.drain()
        except OSError:
            pass
        await gate.wait()
        if not connection.orphaned:
            writer.close()

    async def serve(self, from_client, to_client):
        try:
            if self.refusing:
                raise ConnectionRefusedError
            from_server, to_server = await asyncio.open_connection("127.0.0.1", self.port)
        except OSError:
            to_client.transport.abort()
            return
        connection = Connection(to_client, to_server)
        self.connections.add(connection)
        self.on_connection()
        await asyncio.gather(
            self.pump(connection, from_client, to_server, self.up),
            self.pump(connection, from_server, to_client, self.down),
        )
        self.connections.discard(connection)
        to_client.close()


async def main():
    proxy = Proxy(int(sys.argv[1]), lambda: say(event="connected"))
    server = await asyncio.start_server(proxy.serve, "127.0.0.1", 0)
    say(event="ready", port=server.sockets[0].getsockname()[1])
    while order := await asyncio.to_thread(sys.stdin.readline):
        proxy.obey(order.strip())
        await asyncio.sleep(0)
        say(event="done", order=order.strip(), to_clients=proxy.to_clients)


if __name__ == "__main__":
    asyncio.run(main())
