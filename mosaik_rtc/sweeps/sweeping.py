"""A sweep from start to end."""

import logging
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from ..api.result import open_result
from ..errors import InputError
from ..findings import printable
from ..results.export import csv_line
from ..results.partial import PartialFile
from ..results.paths import PARTIAL, write_error
from .cluster import Outcome, check_address, connected, outcomes, require_dask
from .jobs import Batch, Job, expand
from .page import TITLE, write_sweep_page
from .spec import spec_path
from .table import RUNS, records
from .tasks import BrokenOff

log = logging.getLogger("mosaik_rtc")
TABLE, PAGE = "sweep.csv", "sweep.html"
_OURS = {TABLE: rb"scenario.*controller.*status.*error.*file", PAGE: TITLE.encode()}  # how each file starts


def sweep(
    file: str | Path | Mapping[str, Any],
    folder: str | Path,
    *,
    controllers: Sequence[Any] | Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Do the runs of a sweep file that `folder` lacks, and write sweep.csv and sweep.html there.

    All combinations are checked before the first run. A missing plan is made on a worker, once for all runs that differ
    only in `[control]`. A run goes without the settings that have no effect on it, and rows that differ only in those
    share one run.

    A result's file name holds a hash of its resolved settings, the content of its tables and grids, your own code with
    the values that it refers to, and the version of mosaik-rtc. The hash cannot see a data file that your methods read,
    so load such a file at the top of your module, or delete `runs/`. Each result is saved as it arrives, and none is
    ever deleted. Only one sweep at a time can use a folder.

    Args:
        file: The sweep file, which may describe up to 10,000 runs. A dict of the same keys will do, such as
            `{"scenario": "tour", "settings": {"generate.battery_kwh": [0, 50]}}`; its paths are relative to the
            working folder.
        folder: Where the table, the page and the folder `runs` go.
        controllers: Controllers as for `compare`, which join those that the file lists. Workers get a copy by
            cloudpickle. They need the packages that you import but none of your own files, provided that those are
            imported at the top of the module.
        scheduler: The address of a Dask scheduler. Without one, the runs use every core of this machine, on loopback.
            Workers need the same versions of Python, mosaik-rtc and Dask, and one thread each is enough. Inputs and
            results travel through the scheduler, each whole in memory. A lost worker's runs go to another. The sweep
            stops, and keeps what is done, if the scheduler is lost, is silent for 10 s, or has no worker for 120 s.
        progress: Whether to show a progress bar on standard error.

    Returns:
        A table with a row per run. A run that fails raises nothing: its `status` is "failed", and `error` says why.

    Raises:
        InputError: The sweep file or one of its scenarios is wrong.
        RunError: The sweep broke off.
    """
    require_dask()
    if scheduler is not None:
        check_address(scheduler)
    rows, batches = expand(file, progress, controllers)
    folder = Path(folder)
    prepare_folder(folder, _OURS)
    table = PartialFile(folder / TABLE)  # whose lock keeps a second sweep out of the folder
    jobs = [job for batch in batches for job in batch.jobs]
    try:
        for job in jobs:
            with suppress(InputError):
                read_figures(job, folder, "reused")
        try:
            _run_missing(batches, folder, scheduler, progress)
        finally:
            if any(job.status != "missing" for job in jobs):
                lines = records(rows)
                text = "".join(map(csv_line, [lines[0], *(line.values() for line in lines)]))
                finish_file(table, text.encode("utf-8-sig", "replace"))
                generated = dict.fromkeys(name for batch in batches for name in batch.generated)
                write_sweep_page(folder / PAGE, spec_path(file).stem, rows, list(generated))
    finally:
        table.release()
    return pd.DataFrame(records(rows))


def prepare_folder(folder: Path, ours: Mapping[str, bytes]) -> None:
    """Make the folder for runs. Files named in `ours` are refused unless their start has that pattern."""
    try:
        foreign = [path for name in ours if (path := folder / name).is_file() and not _starts_as(path, ours[name])]
        if foreign:
            raise InputError(str(folder), [f"{path} is not a sweep's. Move it, or choose another." for path in foreign])
        (folder / RUNS).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from None


def _starts_as(path: Path, pattern: bytes) -> bool:
    with path.open("rb") as file:
        return bool(re.search(pattern, file.read(2**12)))


def _run_missing(batches: list[Batch], folder: Path, scheduler: str | None, progress: bool) -> None:
    if not (missing := sum(job.status == "missing" for batch in batches for job in batch.jobs)):
        return
    with (
        connected(scheduler, missing) as client,
        tqdm(desc="Running", total=missing, unit="run", leave=False, disable=None if progress else True) as bar,
    ):
        for job, outcome in outcomes(client, batches):
            keep_outcome(job, outcome, folder)
            bar.update()


def keep_outcome(job: Job, outcome: Outcome, folder: Path) -> None:
    """Save a run's result and give the job its figures, or else its error."""
    if isinstance(outcome, BrokenOff):
        outcome = _keep_partial(job, outcome, folder)
    if isinstance(outcome, str):
        job.status, job.error = "failed", outcome
        log.warning("%s failed: %s", job.label, printable(outcome))
        return
    content, warnings = outcome
    for text in warnings:
        log.warning("%s: %s", job.label, text)
    try:
        file = PartialFile(folder / RUNS / job.file)
        try:
            job.file = finish_file(file, content).name
        finally:
            file.release()
        read_figures(job, folder, "done")
    except InputError as error:
        keep_outcome(job, f"{error.source} {' '.join(error.problems)}", folder)


def _keep_partial(job: Job, outcome: BrokenOff, folder: Path) -> str:
    """Save what a failed run recorded, and give its error with that file's place."""
    path = folder / RUNS / f"{job.file}{PARTIAL}"
    try:
        path.write_bytes(outcome.content)
    except OSError as error:
        return outcome.error.replace(outcome.path, f"no file ({error.strerror})")
    return outcome.error.replace(outcome.path, str(path))


def finish_file(file: PartialFile, content: bytes) -> Path:
    """Write the whole file, and give its path."""
    try:
        file.write(content)
        return file.finish()
    except OSError as error:
        raise write_error(file.path, error) from None


def read_figures(job: Job, folder: Path, status: str) -> None:
    """Give the job that status and its file's figures. Raises `InputError` unless the file is complete."""
    path = folder / RUNS / job.file
    if not (figures := open_result(path).figures)["complete"]:
        raise InputError(str(path), ["is incomplete."])
    job.status, job.figures = status, figures
