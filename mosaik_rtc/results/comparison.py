"""Several runs side by side."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..errors import InputError
from ..findings import printable
from .digest import Digest, Figures
from .figures import FIGURES
from .reading import BASELINE
from .result import RecordedRun
from .words import INTRADAY_PRICING, counted, duration, figure_text, generated_text, joined, number

Results = Sequence[RecordedRun | str | Path] | Mapping[str, RecordedRun] | RecordedRun | str | Path
Runs = dict[str, RecordedRun]  # by label

_COLUMNS = sorted((figure.column, name) for name, figure in FIGURES.items() if figure.column)
HEADLINE = {name: (column.heading, column.detail) for column, name in _COLUMNS}  # the figures that runs are compared by
_FORESIGHT = "offline"


def labelled(results: Results) -> Runs:
    """Each run under its key, or else its controller's name with as much of its file's as tells it from the rest."""
    if isinstance(results, RecordedRun | str | Path):
        results = [results]
    elif isinstance(results, Mapping):
        return dict(zip(map(str, results), labelled(list(results.values())).values(), strict=True))
    runs, problems = [], []
    for each in results:
        try:
            runs.append(each if isinstance(each, RecordedRun) else RecordedRun(each))
        except InputError as error:
            if len(results) == 1:
                raise
            problems += [f"{error.source} {problem}" for problem in error.problems]
    if problems or not runs:
        raise InputError("the list of results", problems or ["it is empty. Give at least one result file."])
    controllers = [run._digest.run.controller for run in runs]
    labels = controllers
    for details in (
        [run.path.stem for run in runs],
        [f"{run.path.parent.name}/{run.path.stem}" for run in runs],
        [f"run {position + 1}" for position in range(len(runs))],
    ):
        uses = Counter(labels)
        labels = [
            f"{controller} ({detail})" if uses[label] > 1 else label
            for label, controller, detail in zip(labels, controllers, details, strict=True)
        ]
    return dict(zip(labels, runs, strict=True))


def comparison_text(results: Results) -> str:
    """The verdict and the headline figures, for a terminal."""
    runs = labelled(results)
    rows = [["", *map(printable, runs)]] + [
        [", ".join(title), *(figure_text(name, run.figures[name]) for run in runs.values())]
        for name, title in HEADLINE.items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "   ".join([name.ljust(widths[0]), *(cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))])
        for name, *cells in rows
    ]
    lead, remarks = verdict(runs)
    words = [lead, *remarks, *_cost_note(runs), *generated_note(runs)]
    return "\n".join([*table, "", *(textwrap.fill(printable(text), 118) for text in words)])


def failed_targets(figures: Figures) -> int:
    """How many misses count against a run. Slot targets do not if it is meant to ignore the plan."""
    return figures["departures_missed"] + (0 if figures["controller"] == BASELINE else figures["targets_missed"])


def faults(figures: Figures) -> list[str]:
    """What keeps a run from being a clean one, as predicates."""
    missed = failed_targets(figures)
    miss_kwh = figures["departure_miss_kwh" if figures["controller"] == BASELINE else "target_miss_kwh"]
    if miss_kwh is None:
        off_target = f"missed {counted(missed, 'target')} or reported no energy when due"
    else:
        off_target = f"missed {counted(missed, 'target')} (none is more than {number(miss_kwh)} kWh off)"
    found = {
        f"is incomplete, with {counted(figures['slices'], 'slice')}": not figures["complete"],
        f"broke the grid's limits in {counted(figures['slices_outside_limits'] or 0, 'slice')}": (
            figures["slices_outside_limits"]
        ),
        off_target: missed,
        f"lacks measurements in {counted(figures['slices_unknown'], 'slice')}": figures["slices_unknown"],
        f"ran late in {counted(figures['slices_late'] or 0, 'slice')}": figures["slices_late"],
    }
    return [text for text, applies in found.items() if applies]


def least(amounts: Mapping[str, float]) -> list[str]:
    """The names with the least amount. Those within a thousandth of it, or that are written alike, tie."""
    lowest = min(amounts.values(), default=0.0)
    return [name for name, amount in amounts.items() if amount < lowest + 1e-3 or number(amount) == number(lowest)]


def comparable(runs: Runs) -> bool:
    """Whether all runs are of one scenario."""
    return len({_setting(run._digest) for run in runs.values()}) == 1


def contenders(runs: Runs) -> dict[str, float]:
    """The RMS deviation of the finished runs. Foresight and no control count only where there is nothing else."""
    finished = {label: run.figures for label, run in runs.items() if run.figures["complete"]}
    known = {label: each for label, each in finished.items() if each["deviation_rms_kw"] is not None}
    for aside in ((_FORESIGHT, BASELINE), (BASELINE,), ()):
        if found := {label: each for label, each in known.items() if each["controller"] not in aside}:
            return {label: each["deviation_rms_kw"] for label, each in found.items()}
    return {}


def grid_held(digest: Digest) -> bool | None:
    """Whether the grid kept its limits in the recorded slices; None if that is not known, or there is no grid."""
    outside = digest.figures["slices_outside_limits"]
    return None if outside is None or not digest.run.slices else outside == 0


def reservation(digests: Iterable[Digest]) -> str:
    """The clause that must follow "the grid held" if a run broke off, or some element was never measured."""
    partly = any(digest.unmeasured or not digest.run.complete for digest in digests)
    return ", as far as it was recorded" if partly else ""


def seconds_outside(digest: Digest) -> float:
    """For how long the grid is known to have been beyond a limit."""
    return (digest.figures["slices_outside_limits"] or 0) * digest.run.clock.slice_s


def verdict(runs: Runs) -> tuple[str, list[str]]:
    """Whether the grid held and which run did best, and then the sentences that qualify this."""
    grid = _grid_verdict(runs)
    if len(runs) == 1:
        [(label, run)] = runs.items()
        return f"{grid} {_conduct(label, run.figures)}", _yardsticks(runs, [label])
    flawed = [f"{label} {joined(found)}." for label, run in runs.items() if (found := _other_faults(run.figures))]
    if not comparable(runs):
        return f"{grid} These runs are of different scenarios, so they are not ranked.", flawed
    rms_kw = contenders(runs)
    return f"{grid} {_ranking(runs, rms_kw)}", flawed + _yardsticks(runs, list(rms_kw))


def _grid_verdict(runs: Runs) -> str:
    digests = {label: run._digest for label, run in runs.items() if run._digest.run.buses}
    if not digests:
        return "No limit is checked in a study without a grid."
    held, broken, unknown = (
        [label for label, digest in digests.items() if grid_held(digest) is state] for state in (True, False, None)
    )

    def under(labels: list[str]) -> str:
        return "" if len(runs) == 1 else " in every run" if len(labels) == len(runs) else f" under {joined(labels)}"

    sentences = []
    if held:
        sentences.append(f"The grid held{under(held)}{reservation(digests[label] for label in held)}.")
    if broken:
        longest = digests[max(broken, key=lambda label: seconds_outside(digests[label]))]
        span = duration(longest.run, longest.figures["slices_outside_limits"])
        limits = "Its limits" if held else "The grid's limits"
        sentences.append(f"{limits} were broken{under(broken)} for {'up to ' if len(broken) > 1 else ''}{span}.")
    if unknown:
        sentences.append(f"Whether the grid held{under(unknown)} is not known, since its state has gaps.")
    return " ".join(sentences)


def _other_faults(figures: Figures) -> list[str]:
    """Those of which the verdict on the grid does not speak."""
    return faults(figures | {"slices_outside_limits": 0})


def _conduct(label: str, figures: Figures) -> str:
    """A lone run's deviation, and its faults other than the grid's."""
    found = _other_faults(figures)
    if not found and figures["controller"] != BASELINE:
        found = ["met every target"]
    if figures["deviation_rms_kw"] is not None:
        found.append(f"deviated from the plan by {number(figures['deviation_rms_kw'])} kW RMS")
    return f"{label} {joined(found)}."


def _ranking(runs: Runs, rms_kw: dict[str, float]) -> str:
    """Limits and targets come before deviation."""
    if not rms_kw:
        return "No run finished with a known deviation, so none is ranked."
    clean = {label: kw for label, kw in rms_kw.items() if not faults(runs[label].figures)}
    if not clean:
        return f"No {'run' if len(rms_kw) == len(runs) else 'real-time run'} kept both the limits and the targets."
    best = least(clean)
    deviation = f"from the plan by {number(clean[best[0]])} kW RMS"
    if len(best) > 1:
        return f"{joined(best)} tie: with no limit broken and no target missed, each deviates {deviation}."
    if len(rms_kw) == 1:
        return f"{best[0]} misses no target, and deviates {deviation}."
    return f"{best[0]} does best: with no limit broken and no target missed, it deviates {deviation}."


def _yardsticks(runs: Runs, ranked: list[str]) -> list[str]:
    sentences = []
    for label, run in runs.items():
        figures = run.figures
        if figures["controller"] == _FORESIGHT and figures["complete"] and label not in ranked:
            sentences.append(f"Perfect foresight gives {number(figures['deviation_rms_kw'])} kW RMS.")
        elif figures["controller"] == BASELINE:
            sentences.append(f"{label} ignores the plan, so its missed slot targets are no failure.")
    if len(runs) > 1 and any(run._digest.run.replans for run in runs.values()):
        sentences.append("With plan.replan, a run revises its schedule, and its deviation is measured from that.")
    return sentences


def cost_caveats(runs: Iterable[Figures]) -> list[str]:
    """What a reader of the runs' costs must know; nothing without prices."""
    priced = [figures for figures in runs if figures["cost"] is not None]
    caveats = {
        "Energy left in storage is not valued.": priced,
        f"{BASELINE} pays imbalance prices for a schedule that it ignores, so this is not its plain tariff.": any(
            figures["controller"] == BASELINE for figures in priced
        ),
        INTRADAY_PRICING: any(figures["intraday_kwh"] for figures in priced),
    }
    return [text for text, applies in caveats.items() if applies]


def _cost_note(runs: Runs) -> list[str]:
    costs = {label: cost for label, run in runs.items() if (cost := run.figures["cost"]) is not None}
    listed = "; ".join(f"{label} {figure_text('cost', cost)}" for label, cost in costs.items())
    caveats = cost_caveats(run.figures for run in runs.values())
    return [" ".join([f"Cost: {listed}.", *caveats])] if costs else []


def generated_note(runs: Runs) -> list[str]:
    """The sentence that names the generated inputs, if there are any."""
    tables = dict.fromkeys(table for run in runs.values() for table in run._digest.run.generated)
    return [generated_text(tables)] if tables else []


def _setting(digest: Digest) -> tuple[object, ...]:
    run = digest.run
    return run.scenario, run.start, run.slots, run.clock.slot_s, *run.microgrids
