"""One simulator at the far end of mosaik's socket."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from mosaik_api_v3 import Simulator, run_simulator
from mosaik_api_v3.connection import Channel, EndOfRequests

from ..dropped import DroppedErrors

LOOPBACK = "127.0.0.1"
Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


async def accept(host: str, port: int, listening: Callable[[int], None]) -> Streams:
    """Wait for one connection. `listening` is told the port, which the system picks if `port` is 0."""
    arrivals: asyncio.Queue[Streams] = asyncio.Queue()
    server = await asyncio.start_server(lambda reader, writer: arrivals.put_nowait((reader, writer)), host, port)
    try:
        listening(server.sockets[0].getsockname()[1])
        return await arrivals.get()
    finally:
        server.close()


async def serve(simulator: Simulator, streams: Streams) -> bool:
    """Answer mosaik until it says stop (True) or is gone (False)."""
    dropped, stopped = DroppedErrors(), False
    asyncio.get_running_loop().set_exception_handler(dropped.handle)
    answering = asyncio.create_task(run_simulator(Channel(*streams), simulator, api_compliant=True))
    # mosaik's channel notices a closed connection, but waits for ever on one that was reset.
    reset = asyncio.create_task(_closed(streams[1]))
    try:
        await asyncio.wait([answering, reset], return_when=asyncio.FIRST_COMPLETED)
        answering.cancel()
        with suppress(EndOfRequests, ConnectionError, asyncio.CancelledError):
            await answering
            stopped = True
        return stopped
    finally:
        dropped.run_failed = not stopped
        streams[1].close()


async def _closed(writer: asyncio.StreamWriter) -> None:
    with suppress(ConnectionError):
        await writer.wait_closed()
