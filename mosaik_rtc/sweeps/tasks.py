"""What a worker does. It reads none of the sweep's files: inputs arrive as values, and a result leaves as bytes."""

import logging
import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..errors import RunError
from ..model.plan import Plan
from ..model.scenario import Inputs, Scenario
from ..results.paths import PARTIAL


class Parcel:
    """Keeps Dask from searching a value for tasks, and from rebuilding it."""

    def __init__(self, content: Any) -> None:
        self.content = content


@dataclass(frozen=True)
class BrokenOff:
    """A run that failed after it had begun to record."""

    error: str
    path: str  # of the partial result on the worker, as the error names it
    content: bytes


def plan_task(parcel: Parcel, expected_version: str) -> Parcel:
    """A scenario with its plan, made here if it has none, and the planner's warnings."""
    from ..planning.day_ahead.planner import make_plan

    if (found := version("mosaik-rtc")) != expected_version:
        raise RunError(f"the worker has mosaik-rtc {found}. Install {expected_version} there.")
    inputs: Inputs
    plan: Plan | None
    inputs, plan = parcel.content
    with warnings_kept() as warnings:
        if plan is None:
            plan = make_plan(inputs)
            inputs = replace(inputs, notes=(*inputs.notes, "The day-ahead planner made the plan."))
    return Parcel((Scenario(**vars(inputs), plan=plan), warnings))


def run_task(planned: Parcel, changes: Parcel) -> tuple[bytes, list[str]] | BrokenOff:
    """The result file, and the warnings. Dask calls this in a thread with no event loop, so mosaik can run its own."""
    from ..api.running import run

    scenario, planner_warnings = planned.content
    # A worker's threads share `planned`, and pandas indices are not safe to share, not even through deepcopy.
    net, model_net = pickle.loads(pickle.dumps((scenario.net, scenario.model_net)))
    scenario = replace(scenario, net=net, model_net=model_net)
    with TemporaryDirectory(prefix="mosaik-rtc-") as folder, warnings_kept() as warnings:
        try:
            result = run(replace(scenario, **changes.content), Path(folder, "result.h5"))
        except RunError as error:
            if not (partial := Path(folder, f"result.h5{PARTIAL}")).is_file():
                raise
            return BrokenOff(str(error), str(partial), partial.read_bytes())
        return result.path.read_bytes(), planner_warnings + warnings


_kept = threading.local()


def _keep(record: logging.LogRecord) -> bool:
    if (texts := getattr(_kept, "texts", None)) is None or record.levelno < logging.WARNING:
        return True
    texts.append(record.getMessage())
    return False


@contextmanager
def warnings_kept() -> Iterator[list[str]]:
    """Gather this thread's warnings instead of showing them."""
    logging.getLogger("mosaik_rtc").addFilter(_keep)
    _kept.texts = texts = list[str]()
    try:
        yield texts
    finally:
        _kept.texts = None
