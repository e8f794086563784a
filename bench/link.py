"""A link that delays every packet, the TCP handshake included. Run as a module, this file is its process.

It relays bytes, so the TLS handshake pays its round trip too. It loses nothing and has no congestion window.
"""

import asyncio
import json
import sys
import time
from collections import deque


class Lane:
    """One direction of a connection."""

    def __init__(self, one_way, opens_at, delivered):
        self._one_way, self._opens_at, self._delivered = one_way, opens_at, delivered
        self._waiting = deque()
        self.transport = None

    def put(self, data):
        """None closes it."""
        loop = asyncio.get_running_loop()
        self._waiting.append(data)
        loop.call_at(max(loop.time(), self._opens_at) + self._one_way, self._deliver)

    def _deliver(self):
        if self.transport is None:
            asyncio.get_running_loop().call_later(0.001, self._deliver)
        elif (data := self._waiting.popleft()) is None:
            self.transport.close()
        elif not self.transport.is_closing():
            self._delivered.append(time.time())
            self.transport.write(data)


class End(asyncio.Protocol):
    def __init__(self, incoming, outgoing):
        self._incoming, self._outgoing = incoming, outgoing

    def connection_made(self, transport):
        self._incoming.transport = transport

    def data_received(self, data):
        self._outgoing.put(data)

    def connection_lost(self, error):
        self._outgoing.put(None)


async def serve(ports, round_trip):
    loop, connections, tasks = asyncio.get_running_loop(), [], []

    def accept(port):
        record = {"opened": time.time(), "delivered": []}
        # A client can send nothing until its SYN has been answered.
        up, down = Lane(round_trip / 2, loop.time() + round_trip, record["delivered"]), Lane(round_trip / 2, 0, [])

        async def connect():
            here = ("127.0.0.1", 0)  # Bound, so that no two open connections have one port.
            transport, _ = await loop.create_connection(lambda: End(up, down), "127.0.0.1", port, local_addr=here)
            record["port"] = transport.get_extra_info("sockname")[1]

        connections.append(record)
        tasks.append(loop.create_task(connect()))
        return End(down, up)

    servers = [await loop.create_server(lambda port=port: accept(port), "127.0.0.1", 0, backlog=512) for port in ports]
    print(json.dumps([server.sockets[0].getsockname()[1] for server in servers]), flush=True)
    while await asyncio.to_thread(sys.stdin.readline):
        print(json.dumps(connections), flush=True)


if __name__ == "__main__":
    asyncio.run(serve(*json.loads(sys.argv[1])))
