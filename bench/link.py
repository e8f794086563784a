"""A link that delays every packet, the TCP handshake included. Run as a module, this file is its process.

It relays bytes, so the TLS handshake pays its round trip too. It loses nothing and has no congestion window.

The process prints the ports on which it listens, in the order of the venues' ports that it was given. After that, it
answers each line of input with its records of all connections so far.
"""

import asyncio
import functools
import json
import sys
import time
from collections import deque

LOOPBACK = "127.0.0.1"
# A kill opens dozens of connections at once, and none of them may be turned away.
BACKLOG = 512


class Lane:
    """One direction of a connection. It delivers what it is given in order, after a delay."""

    def __init__(self, delay_seconds, opens_at=0.0):
        self.transport = None
        """Where the data goes, once that end is connected."""
        self.delivery_times = []
        self._delay_seconds = delay_seconds
        self._opens_at = opens_at
        self._waiting = deque()
        self._overdue = 0
        """How many deliveries fell due before that end was connected."""

    def connect(self, transport):
        self.transport = transport
        for _ in range(self._overdue):
            self._deliver()

    def send(self, data):
        loop = asyncio.get_running_loop()
        self._waiting.append(data)
        leaves_at = max(loop.time(), self._opens_at)
        loop.call_at(leaves_at + self._delay_seconds, self._deliver)

    def close(self):
        """Close the far end, after the same delay as data has."""
        self.send(None)

    def _deliver(self):
        if self.transport is None:
            self._overdue += 1
            return
        data = self._waiting.popleft()
        if data is None:
            self.transport.close()
        elif not self.transport.is_closing():
            self.delivery_times.append(time.time())
            self.transport.write(data)


class End(asyncio.Protocol):
    """The link's socket to a client or to a venue."""

    def __init__(self, incoming, outgoing):
        self._incoming = incoming
        self._outgoing = outgoing

    def connection_made(self, transport):
        self._incoming.connect(transport)

    def data_received(self, data):
        self._outgoing.send(data)

    def connection_lost(self, error):
        self._outgoing.close()


class Link:
    """Relays clients' connections to the venues, and records them."""

    def __init__(self, round_trip_seconds):
        self.connections = []
        """For each: when it was opened, when data reached the venue, and the port that the venue sees."""
        self._round_trip_seconds = round_trip_seconds
        self._loop = asyncio.get_running_loop()
        self._tasks = []

    async def listen(self, venue_port):
        """Return a new port that leads to the venue's."""
        accept = functools.partial(self._accept, venue_port)
        server = await self._loop.create_server(accept, LOOPBACK, 0, backlog=BACKLOG)
        return server.sockets[0].getsockname()[1]

    def _accept(self, venue_port):
        opened = time.time()
        one_way_seconds = self._round_trip_seconds / 2
        # A client can send nothing until its SYN has been answered.
        to_venue = Lane(one_way_seconds, opens_at=self._loop.time() + self._round_trip_seconds)
        to_client = Lane(one_way_seconds)

        record = {"opened": opened, "delivered": to_venue.delivery_times}
        self.connections.append(record)

        venue_end = End(incoming=to_venue, outgoing=to_client)
        self._tasks.append(self._loop.create_task(self._connect(venue_end, venue_port, record)))
        return End(incoming=to_client, outgoing=to_venue)

    async def _connect(self, venue_end, venue_port, record):
        # The socket is bound first, so that no two open connections have one port.
        transport, _ = await self._loop.create_connection(
            lambda: venue_end, LOOPBACK, venue_port, local_addr=(LOOPBACK, 0)
        )
        record["port"] = transport.get_extra_info("sockname")[1]


async def serve(venue_ports, round_trip_seconds):
    link = Link(round_trip_seconds)
    link_ports = [await link.listen(port) for port in venue_ports]
    print(json.dumps(link_ports), flush=True)
    while await asyncio.to_thread(sys.stdin.readline):
        print(json.dumps(link.connections), flush=True)


if __name__ == "__main__":
    asyncio.run(serve(*json.loads(sys.argv[1])))
