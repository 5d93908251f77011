"""Several runs side by side."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..findings import printable
from .figures import FIGURES, Digest, Figures
from .reading import BASELINE
from .result import RecordedRun
from .summary import INTRADAY_PRICING, counted, figure_text, number

Results = Sequence[RecordedRun | str | Path]

_COLUMNS = sorted((figure.column, name) for name, figure in FIGURES.items() if figure.column)
HEADLINE = {name: (column.heading, column.detail) for column, name in _COLUMNS}  # the figures that runs are compared by
_FORESIGHT = "offline"


def labelled(results: Results) -> dict[str, RecordedRun]:
    """Each run under its controller's name, with as much of its file's name as tells it from the others."""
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
    warnings = [f"{label} {', '.join(found)}." for label, run in runs.items() if (found := faults(run.figures))]
    words = [verdict(runs), *(warnings if len(runs) > 1 else []), *cost_note(runs), *generated_note(runs)]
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


def standing(figures: Figures) -> str:
    """A run's faults, or that it has none, as one predicate."""
    if figures["controller"] == BASELINE:
        conduct = " and ".join(faults(figures)) or "broke no measured limit"
        return f"{conduct}; it ignores the plan, so its missed slot targets are no failure"
    if flaws := faults(figures):
        return " and ".join(flaws)
    if figures["slices_outside_limits"] is None:
        return "met every target, in a study without a grid"
    if figures["elements_unmeasured"]:
        return "held the grid's limits where they were measured, and met every target"
    return "held the grid's limits and met every target"


def verdict(runs: dict[str, RecordedRun]) -> str:
    """Which run did best. Limits and targets come before deviation, and foresight only sets the yardstick."""
    figures = {label: run.figures for label, run in runs.items()}

    def rms(label: str) -> str:
        return f"{number(figures[label]['deviation_rms_kw'])} kW RMS"

    if len(runs) == 1:
        [label] = runs
        if figures[label]["deviation_rms_kw"] is None:
            return f"{label} {standing(figures[label])}."
        return f"{label} {standing(figures[label])}. It deviated from the plan by {rms(label)}."
    if len({_setting(run._digest) for run in runs.values()}) > 1:
        return "These runs are of different scenarios, so they are not ranked."
    finished = [label for label, each in figures.items() if each["complete"] and each["deviation_rms_kw"] is not None]
    ranked = sorted(finished, key=lambda label: figures[label]["deviation_rms_kw"])
    if not ranked:
        return "No run finished with a known deviation, so none is ranked."
    rivals = [label for label in ranked if figures[label]["controller"] not in (_FORESIGHT, BASELINE)]
    rivals = rivals or [label for label in ranked if figures[label]["controller"] != BASELINE] or ranked
    clean = [label for label in rivals if not faults(figures[label])]
    best = (clean or [label for label in rivals if figures[label]["slices_outside_limits"] == 0] or rivals)[0]
    position = rivals.index(best)
    others = "; ".join(
        [f"{label} has {rms(label)} but {standing(figures[label])}" for label in rivals[:position]]
        + [f"{label} has {rms(label)}" for label in rivals[position + 1 :]]
    )
    if figures[best]["controller"] == BASELINE:
        text = f"{best}, at {rms(best)}, {standing(figures[best])}"
    elif clean:
        text = f"{best} does best: within the limits and on target, it deviates from the plan by {rms(best)}"
    else:
        kind = "real-time run" if rivals != ranked else "run"
        text = f"No {kind} kept both the limits and the targets. {best}, at {rms(best)}, {standing(figures[best])}"
    sentences = [f"{text}."]
    if others:
        sentences.append(f"Of the others, {others}.")
    yardsticks = {figures[label]["controller"]: label for label in reversed(ranked) if label not in rivals}
    if _FORESIGHT in yardsticks:
        sentences.append(f"Perfect foresight gives {rms(yardsticks[_FORESIGHT])}.")
    if BASELINE in yardsticks:
        label = yardsticks[BASELINE]
        sentences.append(f"{label} has {rms(label)}; it ignores the plan, so its missed slot targets are no failure.")
    return " ".join(sentences)


def cost_note(runs: dict[str, RecordedRun]) -> list[str]:
    """The sentences that give each run's cost, if there are prices."""
    figures = {label: run.figures for label, run in runs.items() if run.figures["cost"] is not None}
    if not figures:
        return []
    costs = "; ".join(f"{label} {figure_text('cost', each['cost'])}" for label, each in figures.items())
    text = f"Cost: {costs}. Energy left in storage is not valued."
    if any(each["controller"] == BASELINE for each in figures.values()):
        text += f" {BASELINE} pays imbalance prices for a schedule that it ignores, so this is not its plain tariff."
    return [f"{text} {INTRADAY_PRICING}" if any(each["intraday_kwh"] for each in figures.values()) else text]


def generated_note(runs: dict[str, RecordedRun]) -> list[str]:
    """The sentence that names the generated inputs, if there are any."""
    tables = dict.fromkeys(table for run in runs.values() for table in run._digest.run.generated)
    return [f"These inputs are generated, not measured: {', '.join(tables)}."] if tables else []


def _setting(digest: Digest) -> tuple[object, ...]:
    run = digest.run
    return run.scenario, run.start, run.slots, run.clock.slot_s, *run.microgrids
