"""`mosaik-rtc-sim`: one simulator as a program, for mosaik's `cmd` and `connect`."""

import argparse
import asyncio
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from threadpoolctl import threadpool_limits

from mosaik_rtc.console import escape_unprintable
from mosaik_rtc.cosim.process.parent import ONE_THREAD
from mosaik_rtc.cosim.process.serving import LOOPBACK, accept, serve
from mosaik_rtc.cosim.watched import Watched, describe
from mosaik_rtc.errors import InputError

from . import __all__ as CLASSES

NAMES = {name.removesuffix("Simulator").lower(): name for name in CLASSES}


def main(argv: Sequence[str] | None = None) -> int:
    """Serve one simulator for one mosaik run, and give the exit status."""
    escape_unprintable()
    parser = argparse.ArgumentParser(prog="mosaik-rtc-sim", description="Run one simulator for one mosaik run.")
    parser.add_argument("simulator", choices=NAMES)
    how = parser.add_mutually_exclusive_group(required=True)
    text = 'where mosaik waits: "%%(addr)s" in a cmd entry'
    how.add_argument("address", nargs="?", type=_address, metavar="HOST:PORT", help=text)
    text = f"wait for mosaik's connect (default host: {LOOPBACK}); whoever connects can read and write your files"
    how.add_argument("--listen", type=_address, metavar="[HOST:]PORT", help=text)
    args = parser.parse_args(argv)

    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("Warning: %(message)s"))
    logging.getLogger("mosaik_rtc").addHandler(handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ.update(ONE_THREAD)  # for the libraries that are still to load
    threadpool_limits(1)
    (host, port), status = args.listen or args.address, 0

    def failed(error: Exception) -> None:
        nonlocal status
        status = 2 if isinstance(error, InputError) else 1
        print(describe(args.simulator, error), file=sys.stderr)

    async def answer() -> bool:
        if args.listen:
            streams = await accept(host, port, lambda port: print(f"Listening on {host}:{port}", flush=True))
        else:
            streams = await asyncio.open_connection(host, port)
        simulator = getattr(import_module(__package__), NAMES[args.simulator])()
        return await serve(Watched(simulator, failed), streams)

    try:
        if not asyncio.run(answer()) and not status:
            print("Failed: mosaik went away before the end of the run.", file=sys.stderr)
            return 1
    except OSError as error:
        print(f"Failed: cannot {'listen on' if args.listen else 'reach'} {host}:{port}: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return status or 1
    except Exception as error:
        if not status:
            failed(error)
    return status


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise argparse.ArgumentTypeError(f'"{text}" is no address. Write it like 5555 or {LOOPBACK}:5555.')
    return host.strip("[]") or LOOPBACK, int(port)


if __name__ == "__main__":
    sys.exit(main())
