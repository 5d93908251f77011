"""Runs jobs on Dask, a few at a time, so that neither inputs nor results pile up in memory."""

import asyncio
import logging
import re
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

from ..errors import InputError, RunError
from ..findings import quoted
from .jobs import Batch, Job
from .tasks import BrokenOff, Parcel, plan_task, run_task

log = logging.getLogger("mosaik_rtc")
CONNECT_S = 10
WORKERLESS_S = 120
# A terminal sends it to the workers too, which would each print a traceback. The sweep ends them itself.
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
Outcome = tuple[bytes, list[str]] | BrokenOff | str  # a result file and the run's warnings, or why there is none


def require_dask() -> None:
    """Refuse to go on without the extra that sweeps need."""
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError("the installation", ['sweeps need Dask: pip install "mosaik-rtc[sweep]".']) from None


def check_address(address: str) -> None:
    """Refuse a scheduler's address that is malformed."""
    found = re.fullmatch(r"(\w+://)?([\w.-]+|\[[\w:.%]+\]):(\d{1,5})/?", address)
    if not address.startswith("inproc://") and not (found and 0 < int(found[3]) < 2**16):
        raise InputError("the scheduler's address", [f"{quoted(address)} should have the form tcp://HOST:PORT."])


@contextmanager
def connected(scheduler: str | None, jobs: int) -> Iterator[Any]:
    """A client of that scheduler, or of a new cluster on loopback with a process per core."""
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(_quiet())
        target: Any = scheduler or stack.enter_context(_local_cluster(jobs))
        try:
            with ThreadPoolExecutor(1) as apart:  # from the caller's event loop, if it has one
                apart.submit(asyncio.run, _greet(scheduler or target.scheduler_address)).result()
            client = Client(target, timeout=CONNECT_S, set_as_default=False)
        except Exception as error:  # whatever listens there decides the type
            cause = f"no answer in {CONNECT_S} s" if isinstance(error, TimeoutError) else error
            raise RunError(
                f"Cannot reach a Dask scheduler at {target}: {cause}. "
                "Check the address, or leave it out to use this machine."
            ) from None
        yield stack.enter_context(client)


async def _greet(address: str) -> None:
    """A client would wait for ever at a port that accepts connections and says nothing."""
    from distributed import Security, rpc

    arguments = Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_S), rpc(address, connection_args=arguments, timeout=2 * CONNECT_S) as peer:
        if (await peer.identity())["type"] == "Worker":
            raise ValueError("a worker answers there")


@contextmanager
def _local_cluster(jobs: int) -> Iterator[Any]:
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    with TemporaryDirectory(prefix="mosaik-rtc-", ignore_cleanup_errors=True) as scratch, _script_hidden():
        try:
            cluster = LocalCluster(
                n_workers=min(CPU_COUNT, jobs),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Dask serves health pages even without a dashboard, by default on every interface.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,  # a worker that Dask pauses has nothing to spill, and would wait for ever
                local_directory=scratch,
                preload=[_IGNORE_CTRL_C],
                silence_logs=logging.CRITICAL + 1,
            )
        except (OSError, RuntimeError) as error:
            raise RunError(f"The local cluster did not start: {error}") from None
        with cluster:
            yield cluster


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A new worker would otherwise import the caller's script, and so start its sweep again."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # scattered data would die with its worker
            for logger in loggers:
                logger.setLevel(logging.CRITICAL + 1)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def outcomes(client: Any, batches: list[Batch]) -> Iterator[tuple[Job, Outcome]]:
    """Each missing job as it ends. Dask gives a lost worker's tasks to another."""
    waiting, ended = _submitted(client, batches), SimpleQueue[Any]()
    running: dict[Any, Job] = {}
    manned_at, told, more, fetch_s = time.monotonic(), False, True, 30
    while more or running:
        if threads := _threads(client):
            manned_at, told = time.monotonic(), False
        elif time.monotonic() - manned_at > WORKERLESS_S:
            raise RunError(f"The scheduler had no worker for {WORKERLESS_S} s. Start one, and run the sweep again.")
        elif not told and time.monotonic() - manned_at > CONNECT_S:
            log.warning("The scheduler has no worker. The sweep waits up to %d s for one.", WORKERLESS_S)
            told = True
        while more and len(running) < 2 * threads + 2:
            if (entry := next(waiting, None)) is None:
                more = False
            elif isinstance(entry[1], str):
                yield entry
            else:
                running[entry[1]] = entry[0]
                entry[1].add_done_callback(ended.put)
        try:
            future = ended.get(timeout=1 if running else 0)
        except Empty:
            continue
        try:
            outcome = future.result(timeout=fetch_s)
        except Exception as error:
            if isinstance(error, TimeoutError) and future.status != "error":
                future.add_done_callback(ended.put)  # the link is slow, or the result died with its worker
                fetch_s *= 2
                continue
            _threads(client)  # a lost scheduler is not the run's fault
            outcome = _cause(error)
        future.release()
        yield running.pop(future), outcome


def _submitted(client: Any, batches: list[Batch]) -> Iterator[tuple[Job, Any]]:
    """Each job with its future, or with the reason why it has none."""
    for batch in batches:
        if not (jobs := [job for job in batch.jobs if job.status == "missing"]):
            continue
        try:
            parcel = Parcel(batch.loaded())
        except (InputError, RunError) as error:
            yield from ((job, _cause(error)) for job in jobs)
            continue
        planned = client.submit(plan_task, parcel, version("mosaik-rtc"), pure=False)
        for job in jobs:
            yield job, client.submit(run_task, planned, Parcel(job.changes), pure=False)


def _threads(client: Any) -> int:
    """A scheduler that closes may leave a question unanswered, so it is asked again while the client is connected."""
    deadline = time.monotonic() + WORKERLESS_S
    while client.status == "running" and time.monotonic() < deadline:
        with suppress(OSError, RuntimeError, AttributeError):
            return sum(client.sync(client.scheduler.ncores, callback_timeout=CONNECT_S).values())
        time.sleep(0.1)
    raise RunError("The connection to the scheduler was lost. Run the sweep again to do what is missing.")


def _cause(error: Exception) -> str:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return "every worker that tried it died, perhaps for lack of memory."
    if isinstance(error, InputError):
        return " ".join(error.problems)
    if isinstance(error, ImportError) or "deserializ" in str(error):
        return f"the scheduler and every worker need this version of mosaik-rtc ({str(error).splitlines()[0]})"
    return str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
