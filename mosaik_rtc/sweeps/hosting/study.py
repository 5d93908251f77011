"""A study of hosting capacity from start to end."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from ...api.result import open_result
from ...errors import InputError, RunError
from ...findings import Findings, printable, quoted
from ...model.scenario import Inputs
from ...model.settings import ControlSettings
from ...planning.day_ahead.planner import make_plan
from ...results.export import csv_line
from ...results.partial import PartialFile
from ...scenario.choices import without_unused
from ...scenario.load import load_as_given
from ...scenario.own_choices import Chosen, chosen_controllers, controller_in
from ..cluster import check_address, connected, outcomes, require_dask
from ..jobs import Batch, Job, Jobs, fingerprint
from ..sweeping import finish_file, keep_outcome, prepare_folder, read_figures
from ..table import RUNS
from ..tasks import warnings_kept
from .amounts import RESOURCES, Resource
from .bisection import Bisection
from .page import TITLE, Row, write_hosting_page
from .verdicts import PUT_OFF, Terms, Verdict, judge, put_off_kwh

log = logging.getLogger("mosaik_rtc")
TABLE, PAGE = "hosting.csv", "hosting.html"
_OURS = {TABLE: rb"controller.*capacity.*outcome", PAGE: TITLE.encode()}  # how each file starts
MOST_TIMES = 64  # the scenario's own amount, by default


@dataclass(eq=False)
class Contender:
    """A controller with its settings, and the search under it."""

    label: str
    inputs: Inputs
    search: Bisection


def hosting_capacity(
    scenario: str | Path,
    folder: str | Path = "hosting",
    settings: Mapping[str, Any] | None = None,
    *,
    of: str = "pv",
    controllers: Sequence[Any] | Mapping[str, Any] | None = None,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    max_curtailed_percent: float | None = None,
    most: float | None = None,
    tolerance_percent: float = 1.0,
    warm_up_s: float = 0.0,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Find the most PV, or the most EVs, that break no limit, miss no departure and curtail little.

    The search doubles the amount and then bisects, in about ten runs per row, and assumes that more never helps. Each
    amount gets a plan of its own, so a given plan is not used. EVs that stay beyond the run may end it behind constant
    power by at most 5 % of the run's energy of load and EVs, since waiting would otherwise host any number.

    Args:
        scenario: A TOML file, its folder, or the name of a built-in scenario.
        folder: Where hosting.csv, hosting.html and the runs go. Runs that are there already are reused.
        settings: Dotted keys that override the scenario's in every row.
        of: `"pv"` scales every microgrid's PV with its forecast and its inverter, and leaves the background's alone.
            `"ev"` counts EVs: fewer than the scenario has are an even choice of its own, and more are copies with the
            same stays, placed so that EVs follow the microgrids' load.
        controllers: Controllers as for `compare`, with a row each. By default they are `uncontrolled` and the
            scenario's own, unless there are variants.
        variants: Further rows, each as a label and its own settings.
        max_curtailed_percent: The share of the whole run's PV energy that may be curtailed. By default it is 5 for
            PV. For EVs it is unlimited, since fewer of them would not curtail less.
        most: The largest amount to try. By default it is 64 times the scenario's.
        tolerance_percent: The gap between the amounts that pass and fail at which the search ends. It is at least one
            EV.
        warm_up_s: For how long after the start the grid's limits are not judged. Without control, all EVs that are
            plugged in already begin to charge at once, which would not happen on a real day.
        scheduler: The address of a Dask scheduler, as for `sweep`.
        progress: Whether to show progress on standard error.

    Returns:
        A table with a row per controller or variant. `capacity` is the largest amount that passed, in `unit`. `outcome`
        is "found", "largest passes" or "smallest fails". `pv_peak_kw`, `inverter_kva`, `curtailed_percent` and `file`
        describe the run at capacity, and `fails_at` and `failing_file` the smallest that failed. `cause` is "overload",
        "overvoltage", "undervoltage", "no power flow", "missed departures", "charging put off", "curtailment", or "no
        plan" if the planner refused the demand. `element` and `detail` name what is furthest beyond its limit, or else
        within 3 % of it, with its value and the time.
    """
    if max_curtailed_percent is None:
        max_curtailed_percent = 100.0 if of == "ev" else 5.0
    _check_arguments(scenario, of, max_curtailed_percent, most, tolerance_percent, warm_up_s)
    require_dask()
    if scheduler is not None:
        check_address(scheduler)
    resource, folder, contenders = RESOURCES[of], Path(folder), []
    for label, inputs in _load(scenario, dict(settings or {}), controllers, variants or {}).items():
        if not (own := resource.own(inputs)):
            raise InputError(str(scenario), [resource.lacking])
        if warm_up_s > (span_s := inputs.slots * inputs.clock.slot_s) - inputs.clock.slice_s:
            problem = f"a warm-up of {warm_up_s:g} s leaves nothing of its {span_s:g} s. Shorten that, or add slots."
            raise InputError(str(scenario), [problem])
        search = Bisection(own, most or MOST_TIMES * own, tolerance_percent / 100, resource.whole)
        contenders.append(Contender(label, inputs, search))

    terms = Terms(max_curtailed_percent, warm_up_s)
    prepare_folder(folder, _OURS)
    with ExitStack() as stack:
        table = PartialFile(folder / TABLE)  # whose lock keeps a second study out of the folder
        stack.callback(table.release)
        client = cache(lambda: stack.enter_context(connected(scheduler, len(contenders))))
        trials = _Trials(resource, folder, terms, client)
        bar = stack.enter_context(tqdm(desc="Searching", unit="run", leave=False, disable=None if progress else True))
        while tried := trials.next_round(contenders):
            bar.update(tried)
        rows = [_row(contender, resource) for contender in contenders]
        lines = [Row._fields, *rows]
        finish_file(table, "".join(map(csv_line, lines)).encode("utf-8-sig", "replace"))
    searches = [contender.search for contender in contenders]
    write_hosting_page(folder / PAGE, contenders[0].inputs, rows, searches, terms)
    return pd.DataFrame(rows)


def _check_arguments(scenario: Any, of: str, curtailed: Any, most: Any, tolerance: Any, warm_up_s: Any) -> None:
    problems = []
    if not isinstance(scenario, str | Path):
        problems.append("the scenario must be a file or a built-in name. Save a loaded one with write_scenario.")
    if of not in RESOURCES:
        problems.append(f'of is {quoted(str(of))}, but must be "pv" or "ev".')
    if not (isinstance(curtailed, Real) and 0 <= float(curtailed) <= 100):
        problems.append(f"the share that may be curtailed is {curtailed!r}. Give a percentage from 0 to 100.")
    if not (isinstance(tolerance, Real) and 0.01 <= float(tolerance) <= 50):
        problems.append(f"the tolerance is {tolerance!r}. Give a percentage from 0.01 to 50.")
    if most is not None and not (isinstance(most, Real) and 0 < float(most) <= 1e6 and (of != "ev" or most % 1 == 0)):
        problems.append(f"most is {most!r}. Give a factor on the PV, or a whole number of EVs, above 0 and up to 1e6.")
    if not (isinstance(warm_up_s, Real) and float(warm_up_s) >= 0):
        problems.append(f"the warm-up is {warm_up_s!r}. Give 0 or more seconds.")
    if problems:
        raise InputError("The search for hosting capacity", problems)


def _load(
    scenario: str | Path, settings: dict[str, Any], controllers: Any, variants: Mapping[str, Mapping[str, Any]]
) -> dict[str, Inputs]:
    """Each contender's inputs by label, without the settings that its controller does not read."""
    named = [] if controllers is None else chosen_controllers(controllers)
    by_default = not named and not variants
    if by_default:
        named = ["uncontrolled"]
    if taken := [label for label in variants if label in map(str, named)]:
        raise InputError(
            "The variants", [f"{quoted(label)} is a controller's label. Choose another." for label in taken]
        )
    own = [controller_in(changes) for changes in variants.values()]
    judged_under: list[Chosen | None] = [*named, *chosen_controllers([each for each in own if each is not None])]
    if by_default or None in own:
        judged_under.append(None)

    found = {}
    if named:
        inputs = load_as_given(scenario, settings, controllers=judged_under).inputs
        if by_default:
            named = chosen_controllers([*named, inputs.control.controller])
        found = {str(each): without_unused(inputs, each)[0] for each in named}
    for label, changes in variants.items():
        inputs = load_as_given(scenario, settings | dict(changes), controllers=judged_under).inputs
        found[label], unused = without_unused(inputs, inputs.control.controller)
        if idle := [key for key in unused if f"control.{key}" in changes]:
            problem = f'control.{idle[0]} means nothing to the controller "{inputs.control.controller}". Remove it.'
            raise InputError(f"The variant {quoted(label)}", [problem])
    return found


class _Trials:
    """Runs each contender's next amount, side by side. The cluster starts only once a run is missing."""

    def __init__(self, resource: Resource, folder: Path, terms: Terms, client: Callable[[], Any]) -> None:
        self._resource, self._folder, self._client = resource, folder, client
        self._terms, self._jobs = terms, Jobs()

    def next_round(self, contenders: list[Contender]) -> int:
        """Give one more verdict to each search that needs one, and count them."""
        due = {each: amount for each in contenders if (amount := each.search.next_amount()) is not None}
        jobs, batches = {}, []
        for contender, amount in due.items():
            batch, job = self._job(contender, amount)
            try:
                if job.status == "missing":
                    batches.append(_planned(batch))
            except InputError as error:  # its message begins with the branch that no plan keeps within its rating
                problem = error.problems[0]
                contender.search.verdicts[amount] = Verdict("no plan", problem.partition(",")[0], problem)
            else:
                jobs[contender] = job, batch.loaded()[0]
        for job, outcome in outcomes(self._client(), batches) if batches else ():
            # Most runs are meant to fail, so their warnings say nothing.
            keep_outcome(job, (outcome[0], []) if isinstance(outcome, tuple) else outcome, self._folder)
        for contender, (job, inputs) in jobs.items():
            contender.search.verdicts[due[contender]] = self._verdict(job, inputs)
        return len(due)

    def _job(self, contender: Contender, amount: float) -> tuple[Batch, Job]:
        size = f"{amount:g} {self._resource.unit}"
        inputs = self._resource.resized(contender.inputs, amount)
        inputs = replace(inputs, notes=(*inputs.notes, f"To find the hosting capacity, this run has {size}."))
        digest, _ = fingerprint(replace(inputs, control=ControlSettings()))  # the job's name adds the controller
        batch, findings = Batch(Path(), {}, digest, inputs.generated, (inputs, None)), Findings()
        job, _ = self._jobs.add(batch, inputs, inputs.control, printable(f"{contender.label} with {size}"), findings)
        findings.raise_any(contender.label)
        with suppress(InputError):
            read_figures(job, self._folder, "reused")
        return batch, job

    def _verdict(self, job: Job, inputs: Inputs) -> Verdict:
        if job.status == "failed":
            raise RunError(f"{job.label}: {job.error} The finished runs are kept for the next try.")
        file = f"{RUNS}/{job.file}"
        result, lag_kwh = open_result(self._folder / file), 0.0
        if self._resource is RESOURCES["ev"] and len(inputs.stays.device):
            lag_kwh = put_off_kwh(inputs, result.frame("storage/energy_kwh").iloc[-1].to_numpy(float))
        return judge(result, self._terms, lag_kwh, file)


def _planned(batch: Batch) -> Batch:
    """With a plan for its amount. It is made here, since the planner's refusal is a verdict and no failure."""
    inputs, _ = batch.loaded()
    with warnings_kept():
        return replace(batch, kept=(inputs, make_plan(inputs)))


def _row(contender: Contender, resource: Resource) -> Row:
    search = contender.search
    hosted, refused = search.hosted, search.refused
    passed = Verdict() if hosted is None else search.verdicts[hosted]
    failed = Verdict() if refused is None else search.verdicts[refused]
    if failed.cause == PUT_OFF and passed.element:  # a plan that gives up the EVs' pace leaves the grid idle
        failed = replace(failed, element=passed.element, detail=f"{failed.detail}; at capacity {passed.detail}")
    if failed.only_at_start and resource is RESOURCES["ev"]:
        rush = "That is only as the run begins, when all plugged-in EVs start at once. --warm-up leaves it out."
        failed = replace(failed, detail=f"{failed.detail}. {rush}")
    at_capacity = None if hosted is None else resource.resized(contender.inputs, hosted)
    kva = None if at_capacity is None else at_capacity.microgrids.inverter_kva
    return Row(
        controller=contender.label,
        capacity=hosted,
        unit=resource.unit,
        outcome="smallest fails" if hosted is None else "largest passes" if refused is None else "found",
        pv_peak_kw=None if at_capacity is None else float(at_capacity.pv.values.sum(axis=1).max()),
        inverter_kva=None if kva is None else float(kva.sum()),
        curtailed_percent=passed.curtailed_percent,
        fails_at=refused,
        cause=failed.cause,
        element=failed.element,
        detail=failed.detail,
        file=passed.file,
        failing_file=failed.file,
    )
