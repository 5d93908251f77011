"""Running a world so that every way of ending is tidy. mosaik itself leaves tasks behind, and only logs some errors."""

import asyncio
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any

from .dropped import DroppedErrors

TIDY_S = 5.0


class Supervisor:
    """Owns the event loop of one run, and can break that run off from any thread."""

    def __init__(self) -> None:
        self.loop = asyncio.new_event_loop()
        self._dropped = DroppedErrors()
        self.loop.set_exception_handler(self._dropped.handle)
        self.alarmed = threading.Event()
        self._armed = True

    def alarm(self) -> None:
        """Break the run off."""
        self.alarmed.set()
        with suppress(RuntimeError):  # the loop has closed
            self.loop.call_soon_threadsafe(self._break_off)

    def call(self, job: Callable[[], None]) -> None:
        """A thread runs one loop at a time, so where one is running, as in Jupyter, the job gets its own thread."""
        try:
            if not _in_event_loop():
                return job()
            with ThreadPoolExecutor(1) as pool:
                future = pool.submit(job)
                try:
                    while not future.done():  # on Windows, Ctrl-C cannot end a wait without a time limit
                        wait([future], timeout=0.2)
                    return future.result()
                finally:
                    self.alarm()
        finally:
            if not self.loop.is_running():
                self.loop.close()

    @contextmanager
    def tidying(self, world: Any) -> Iterator[None]:
        """In place of `with world`, which after a failure lets the other simulators step on."""
        try:
            yield
        except BaseException:
            self._dropped.run_failed = True
            self._tidy(self._cancel_tasks, world.shutdown, self._cancel_tasks)
            raise
        else:
            self._tidy(world.shutdown, self._cancel_tasks)
        finally:
            # A dead simulator makes shutdown fail, and mosaik would then warn that it was never called.
            world._async_world._shutdown_performed = True

    def _tidy(self, *steps: Callable[[], None]) -> None:
        self._armed = False
        for step in steps:
            if self.loop.is_closed():
                return
            limit = self.loop.call_later(TIDY_S, self.loop.stop)
            try:
                step()
            except (Exception, asyncio.CancelledError) as error:
                self._dropped.log("Ending the simulators", error)
            finally:
                limit.cancel()

    def _break_off(self) -> None:
        if self._armed:
            raise KeyboardInterrupt  # the kind of exception that a loop passes on

    def _cancel_tasks(self) -> None:
        if tasks := asyncio.all_tasks(self.loop):
            for task in tasks:
                task.cancel()
            self.loop.run_until_complete(asyncio.wait(tasks))


def _in_event_loop() -> bool:
    try:
        return bool(asyncio.get_running_loop())
    except RuntimeError:
        return False
