"""The report's four questions, each answered in a sentence or two and a table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..results.comparison import comparable, contenders, cost_caveats, grid_held, least, reservation, seconds_outside
from ..results.curtailment import CAUSES
from ..results.drivers import Drivers
from ..results.reading import BASELINE
from ..results.words import SHOWN_KWH, counted, duration, figure_text, joined, number
from .cost_charts import NO_PRICES
from .page import Cell
from .style import Shown

_NAMED_DRIVERS = 3
_NOTHING = "No slice was recorded."


class Answer(NamedTuple):
    """What a section says before its charts."""

    text: str
    columns: dict[str, Callable[[Shown], Cell]]  # the table that compares the runs, by its headings
    first: Shown  # the run that the charts show first
    more: str = ""  # follows the text, in smaller type
    note: str = ""  # follows the table


def _figure(name: str, unit: str = "") -> Callable[[Shown], Cell]:
    def cell(shown: Shown) -> Cell:
        value = shown.digest.figures[name]
        return f"{figure_text(name, value)} {unit if value is not None else ''}".strip()

    return cell


def _marked(text: str, good: bool | None) -> Cell:
    return text, {True: "good", False: "bad", None: ""}[good]


def _by_outcome(runs: list[Shown], outcome: Callable[[Shown], str], every: str = "every run") -> str:
    """A sentence for each different outcome, which names its runs unless all share it."""
    groups: dict[str, list[str]] = {}
    for shown in runs:
        groups.setdefault(outcome(shown), []).append(shown.label)
    if len(groups) == 1:
        [text] = groups
        return text and (f"In {every}, {text}." if len(runs) > 1 else f"{text[0].upper()}{text[1:]}.")
    return " ".join(f"Under {joined(labels)}, {text}." for text, labels in groups.items() if text)


def grid_answer(runs: list[Shown]) -> Answer:
    """Whether the grid held, and the worst element of all runs: when, for how long, and who drove it."""
    gridded = [shown for shown in runs if shown.run.buses]
    if not gridded:
        return Answer("That was not checked, since the study has no grid.", {}, runs[0])
    held = {shown.label: grid_held(shown.digest) for shown in gridded}
    broken, unknown = ([label for label in held if held[label] is state] for state in (False, None))
    if broken:
        lead = "No." if len(broken) == len(runs) else f"Not under {joined(broken, 'or')}."
    elif unknown:
        lead = f"That is not known{'' if len(unknown) == len(runs) else f' for {joined(unknown)}'}: its state has gaps."
    else:
        where = "" if len(runs) == 1 else ", in every run" if gridded == runs else ", in every run with a grid"
        lead = f"Yes{where}{reservation(shown.digest for shown in gridded)}."
    first = max(
        gridded, key=lambda shown: (seconds_outside(shown.digest), shown.worst.used if shown.worst else -np.inf)
    )
    told = _worst_element(first)
    if len(runs) > 1 and broken != [first.label]:
        told = told and f"Under {first.label}, {told}"
    diverged = _by_outcome(gridded, _diverged)
    columns: dict[str, Callable[[Shown], Cell]] = {
        "Worst element": lambda shown: shown.worst.label if shown.worst else "n/a",
        "Reached": _reached,
        "At": lambda shown: shown.run.when(shown.worst.slice) if shown.worst else "n/a",
        "Beyond its limit": lambda shown: duration(shown.run, len(shown.worst.outside)) if shown.worst else "n/a",
        "Driven most by": _main_driver,
    }
    return Answer(f"{lead} {told[:1].upper()}{told[1:]}", columns, first, f"{_who_drove(first)} {diverged}")


def _worst_element(shown: Shown) -> str:
    run, worst = shown.run, shown.worst
    if worst is None:
        return ""
    peak = f"{worst.limit.text(worst.values[worst.slice])} at {run.when(worst.slice)}"
    limit = f"its limit of {worst.allowed:g} {worst.limit.unit}"
    if not len(worst.outside):
        return f"{worst.label} came nearest to {limit}, with {peak}."
    span = f"between {run.when(worst.outside[0])} and {run.when(worst.outside[-1] + 1)}"
    side = "above" if worst.limit.sign > 0 else "below"
    return f"{worst.label} was {side} {limit} for {duration(run, len(worst.outside))} {span}, and reached {peak}."


def _who_drove(shown: Shown) -> str:
    if not isinstance(shares := shown.drivers, Drivers):
        return f"Who drove it cannot be told: {shares}." if shown.worst else ""
    limit = shares.of.limit

    def share(amount: float) -> str:
        if not round(amount, limit.decimals):
            return "nothing"
        return f"{amount:+z.{limit.decimals}f} {limit.unit if limit.of_buses else 'points'}"

    background = f"the background gave {share(shares.background)}"
    if not (pushing := _pushing(shares)):
        return f"No microgrid pushed it that way; {background}."
    named = joined([f"{shown.run.microgrids[each]} ({share(shares.by_microgrid[each])})" for each in pushing])
    together = f"All microgrids together gave {share(shares.by_microgrid.sum())}"
    if _chiefly_background(shares):
        return f"It was driven most by the background ({share(shares.background)}). {together}, led by {named}."
    parts = {
        "load": shares.load,
        "PV": shares.pv,
        "storage" if shown.digest.comfort is None else "storage and heating": shares.storage,
    }
    mostly = max(parts, key=lambda name: limit.sign * parts[name][pushing].sum())
    return f"It was driven most by {named}, chiefly through {mostly}. {together}, and {background}."


def _pushing(shares: Drivers) -> list[int]:
    """The few microgrids that pushed the element hardest toward its limit, by an amount that can be written."""
    limit = shares.of.limit
    ranked = shares.ranked()[:_NAMED_DRIVERS].tolist()
    return [each for each in ranked if round(limit.sign * shares.by_microgrid[each], limit.decimals) > 0]


def _chiefly_background(shares: Drivers) -> bool:
    """Whether the rest of the grid pushed harder than all the microgrids that pushed the same way."""
    sign = shares.of.limit.sign
    return bool(sign * shares.background > np.maximum(sign * shares.by_microgrid, 0).sum())


def _main_driver(shown: Shown) -> Cell:
    if not isinstance(shares := shown.drivers, Drivers):
        return "n/a"
    named = [shown.run.microgrids[each] for each in _pushing(shares)]
    return ", ".join(["the background", *named] if _chiefly_background(shares) else named) or "no microgrid"


def _reached(shown: Shown) -> Cell:
    if (worst := shown.worst) is None:
        return "n/a"
    return _marked(worst.limit.text(worst.values[worst.slice]), False if len(worst.outside) else None)


def _diverged(shown: Shown) -> str:
    slices = shown.digest.figures["slices_diverged"]
    return f"the power flow found no solution for {duration(shown.run, slices)}" if slices else ""


def plan_answer(runs: list[Shown]) -> Answer:
    """How closely the exchange followed the schedule, and whether the devices met their targets."""
    columns = {
        "Deviation, RMS": _figure("deviation_rms_kw", "kW"),
        "Deviation, peak": _figure("deviation_peak_kw", "kW"),
        "Imbalance": _figure("imbalance_kwh", "kWh"),
        "Traded intraday": _figure("intraday_kwh", "kWh"),
        "Targets missed": _targets_missed,
    }
    results = {shown.label: shown.result for shown in runs}
    first, lead = runs[0], ""
    if len(runs) > 1 and comparable(results) and (best := least(contenders(results))):
        first = next(shown for shown in runs if shown.label == best[0])
        lead = f"Most closely by {joined(best)}: " if len(contenders(results)) > 1 else f"Under {best[0]}, "
    elif len(runs) > 1:
        lead = f"Under {first.label}, "
    text = lead + _closeness(first)
    planned = [
        shown for shown in runs if shown.run.controller != BASELINE and len(shown.digest.targets.slot_ends.device)
    ]
    targets = _by_outcome(planned, _targets_outcome, "every run that follows the plan")
    note = "Deviation is the microgrids' summed exchange with the market, less the schedule in force."
    return Answer(f"{text[0].upper()}{text[1:]}", columns, first, targets, note)


def _closeness(shown: Shown) -> str:
    figures, load_kw = shown.digest.figures, shown.digest.timeline["microgrids/load_kw"]
    if (rms_kw := figures["deviation_rms_kw"]) is None:
        return "that is not known, since no exchange was recorded."
    revised = f", after {number(figures['intraday_kwh'])} kWh of it was revised" if figures["intraday_kwh"] else ""
    if number(figures["deviation_peak_kw"]) == "0":
        return f"the schedule was kept exactly{revised}."
    share = f" ({number(100 * rms_kw / load_kw.mean())} % of the mean load)" if load_kw.mean() > 0 else ""
    peak = f"{number(figures['deviation_peak_kw'])} kW at worst"
    return f"the exchange was {number(rms_kw)} kW RMS{share} off the schedule and {peak}{revised}."


def _targets_outcome(shown: Shown) -> str:
    missed = shown.digest.figures["targets_missed"]
    return f"the devices missed {counted(missed, 'slot target')}" if missed else "the devices met every slot target"


def _targets_missed(shown: Shown) -> Cell:
    missed = shown.digest.figures["targets_missed"]
    return "ignores them" if shown.run.controller == BASELINE else _marked(f"{missed:,}", False if missed else None)


def cost_answer(runs: list[Shown]) -> Answer:
    """What the community paid and who paid most, and whose PV was curtailed for what."""
    costs = {shown: cost for shown in runs if (cost := shown.digest.figures["cost"]) is not None}
    columns: dict[str, Callable[[Shown], Cell]] = {"Cost": _figure("cost")} if costs else {}
    columns["Curtailed"] = _figure("curtailed_kwh", "kWh")
    for name, words in CAUSES.items():
        if any((shown.digest.figures[name] or 0) >= SHOWN_KWH for shown in runs):
            columns[f"… {words}"] = _figure(name, "kWh")
    columns |= {
        "Peer trades": _figure("traded_kwh", "kWh"),
        "Lost in storage": _figure("storage_loss_kwh", "kWh"),
    }
    if not any(shown.run.slices for shown in runs):
        return Answer(_NOTHING, {}, runs[0])
    if len(costs) > 1:
        low, high = (pick(costs, key=costs.__getitem__) for pick in (min, max))
        ends = [f"{costs[shown]:z,.2f} under {shown.label}" for shown in (low, high)]
        alike = round(costs[low], 2) == round(costs[high], 2)
        money = f"Every run cost {costs[low]:z,.2f}." if alike else f"The cost ranges from {ends[0]} to {ends[1]}."
    elif costs:
        money = _by_outcome(runs, _bill)
    else:
        money = "The cost is not known, since some power is not." if runs[0].digest.settlement.bills else NO_PRICES
    first = max(runs, key=lambda shown: shown.digest.figures["curtailed_kwh"] or 0)
    lost = _curtailed(first)
    if len(runs) > 1 and (first.digest.figures["curtailed_kwh"] or 0) >= SHOWN_KWH:
        lost = f"Curtailment was highest under {first.label}: {lost}."
    else:
        lost, first = _by_outcome(runs, _curtailed), runs[0]
    caveats = cost_caveats(shown.digest.figures for shown in runs)
    note = " ".join(["Costs are in the currency of the prices.", *caveats]) if costs else ""
    return Answer(f"{money} {lost}", columns, first, note=note)


def _bill(shown: Shown) -> str:
    cost, bills = shown.digest.figures["cost"], shown.digest.settlement.bills
    if cost is None or bills is None:
        return ""
    totals, names = np.sum(bills, axis=0), shown.run.microgrids
    text = f"the community {'paid' if cost >= 0 else 'earned'} {abs(cost):,.2f}"
    low, high = (f"{totals[each]:z,.2f} for {names[each]}" for each in (totals.argmin(), totals.argmax()))
    return f"{text}, with bills from {low} to {high}" if len(names) > 1 else text


def _curtailed(shown: Shown) -> str:
    figures, percent = shown.digest.figures, shown.digest.curtailment.curtailed_percent
    if figures["curtailed_kwh"] is None:
        return "the curtailment is not known"
    if figures["curtailed_kwh"] < SHOWN_KWH or not np.isfinite(percent).any():
        return "no PV was curtailed"
    cause, worst = max(CAUSES, key=lambda name: figures[name] or 0), int(np.nanargmax(percent))
    extent = "all" if figures["curtailed_kwh"] - figures[cause] < SHOWN_KWH else "chiefly"
    hit = f"{shown.run.microgrids[worst]} lost the largest share of its own, {number(percent[worst])} %"
    return f"{number(figures['curtailed_kwh'])} kWh of PV was curtailed, {extent} {CAUSES[cause]}; {hit}"


def people_answer(runs: list[Shown]) -> Answer:
    """Whether each EV left with its wish, and each house stayed within its band."""
    served = {shown: _served(shown) for shown in runs}
    if all(outcome[0] == "n/a" for outcome in served.values()):
        return Answer(
            "There is nothing to judge: no EV left during the run, and no house has a heat pump.", {}, runs[0]
        )
    failed = [shown for shown in runs if served[shown][1] == "bad"]
    if failed:
        lead = "Not all." if len(failed) == len(runs) else f"Not all under {joined([shown.label for shown in failed])}."
    else:
        lead = "That is not known for all." if any(text == "unknown" for text, _ in served.values()) else "Yes."
    columns: dict[str, Callable[[Shown], Cell]] = {}
    if any(len(shown.digest.targets.departures.device) for shown in runs):
        columns["EVs that left"] = lambda shown: f"{len(shown.digest.targets.departures.device):,}"
        columns["… short"] = lambda shown: f"{shown.digest.targets.left_short.sum():,}"
        columns["Not delivered"] = _figure("undelivered_kwh", "kWh")
    if any(shown.digest.comfort for shown in runs):
        columns |= {"Outside the band": _figure("discomfort_kh", "K·h"), "Too cold by": _figure("too_cold_k", "K")}
    outcomes = _by_outcome(runs, lambda shown: ", and ".join(filter(None, [_departures(shown), _houses(shown)])))
    return Answer(f"{lead} {outcomes}", columns if failed else {}, (failed or runs)[0])


def _departures(shown: Shown) -> str:
    targets = shown.digest.targets
    count, short, unknown = len(targets.left_short), targets.left_short.sum(), targets.departures.unknown.sum()
    if short:
        worst = int(np.nanargmax(targets.undelivered_kwh))
        name = shown.run.devices[targets.departures.device[worst]]
        lacked = f"{number(targets.undelivered_kwh[worst])} kWh ({name})"
        return f"{short:,} of {counted(count, 'EV stay')} ended short, at worst by {lacked}"
    if unknown:
        return f"{unknown:,} of {counted(count, 'EV stay')} ended with no energy reported"
    return f"each EV left with the energy wished for ({counted(count, 'stay')})" if count else ""


def _houses(shown: Shown) -> str:
    if (houses := shown.digest.comfort) is None:
        return ""
    if houses.too_cold.any():
        worst = int(np.nanargmax(houses.worst_cold_k))
        at_worst = (
            f"at worst by {number(houses.worst_cold_k[worst])} K ({houses.names[int(houses.worst_house[worst])]})"
        )
        return f"some house was too cold for {duration(shown.run, houses.too_cold.sum())}, {at_worst}"
    if houses.too_warm.any():
        return f"some house was too warm for {duration(shown.run, houses.too_warm.sum())}"
    if np.isnan(houses.cold_k).any():
        return "some indoor temperatures are not known"
    return f"each house stayed within its comfort band ({counted(len(houses.names), 'house')})"


def _served(shown: Shown) -> tuple[str, str]:
    targets, houses = shown.digest.targets, shown.digest.comfort
    flaws = {
        f"{counted(targets.left_short.sum(), 'EV')} short": targets.left_short.any(),
        "too cold": houses and houses.too_cold.any(),
        "too warm": houses and houses.too_warm.any(),
    }
    if found := [text for text, applies in flaws.items() if applies]:
        return ", ".join(found), "bad"
    if targets.departures.unknown.any() or (houses and np.isnan(houses.cold_k).any()):
        return "unknown", ""
    return ("all served", "good") if houses or len(targets.departures.device) else ("n/a", "")


def _grid_score(shown: Shown) -> Cell:
    if (held := grid_held(shown.digest)) is False:
        return _marked(f"broken for {duration(shown.run, shown.digest.figures['slices_outside_limits'])}", False)
    return _marked("held" if held else "unknown" if shown.run.buses else "no grid", held)


SCORES: dict[str, Callable[[Shown], Cell]] = {  # the table under the verdict
    "Grid limits": _grid_score,
    "Deviation, RMS": _figure("deviation_rms_kw", "kW"),
    "Cost": lambda shown: _figure("cost")(shown) if shown.digest.settlement.bills else "no prices",
    "PV curtailed": _figure("curtailed_kwh", "kWh"),
    "People": _served,
}
