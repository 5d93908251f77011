"""One simulator at the far end of mosaik's socket."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

from mosaik_api_v3 import run_simulator
from mosaik_api_v3.connection import Channel, EndOfRequests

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


async def serve(simulator: Any, streams: Streams, failed: Callable[[Exception], None]) -> bool:
    """Answer mosaik until it says stop (True) or is gone (False). `failed` hears of the simulator's errors."""

    def watched(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def call(*args: Any, **kwargs: Any) -> Any:
            try:
                return method(*args, **kwargs)
            except Exception as error:
                failed(error)
                raise

        return call

    for name in ("init", "create", "setup_done", "step", "get_data"):
        setattr(simulator, name, watched(getattr(simulator, name)))
    asyncio.get_running_loop().set_exception_handler(lambda *_: None)
    answering = asyncio.create_task(run_simulator(Channel(*streams), simulator, api_compliant=True))
    # mosaik's channel notices a closed connection, but waits for ever on one that was reset.
    reset = asyncio.create_task(streams[1].wait_closed())
    await asyncio.wait([answering, reset], return_when=asyncio.FIRST_COMPLETED)
    answering.cancel()
    try:
        with suppress(EndOfRequests, ConnectionError, asyncio.CancelledError):
            await answering
            return True
        return False
    finally:
        streams[1].close()
