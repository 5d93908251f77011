"""A run in words."""

import textwrap
from collections.abc import Iterator

import numpy as np

from ..findings import printable, shortlist
from ..model.weather import COLDEST_C, HOTTEST_C
from .curtailment import CAUSES
from .digest import Digest
from .figures import FIGURES
from .reading import BASELINE, Run
from .targets import Misses
from .words import INTRADAY_PRICING, SHOWN_KWH, counted, duration, extent, figure_text, generated_text, number
from .worst import LIMITS

_LISTED = 3

Lines = Iterator[tuple[str, str]]  # a heading, or "" to go on under the last, and its text


def summary_text(digest: Digest) -> str:
    """The run in words, wrapped for a terminal."""
    lines = [printable(f"{digest.run.scenario} under {digest.run.controller}: {extent(digest.run)}"), ""]
    for heading, text in _findings(digest):
        lines += textwrap.wrap(
            printable(text), 118, initial_indent=heading.ljust(13), subsequent_indent=" " * 15, break_on_hyphens=False
        )
    return "\n".join(lines)


def _findings(digest: Digest) -> Lines:
    run = digest.run
    if not run.complete:
        planned = run.planned_slices
        yield "INCOMPLETE", f"The run stopped after {run.slices:,} of {planned:,} slices. The figures cover only those."
    if run.slices:
        for part in (
            _limits,
            _safety,
            _exchange,
            _targets,
            _comfort,
            _curtailment,
            _energy,
            _money,
            _control,
            _declared,
        ):
            yield from part(digest)
    if run.generated:
        yield "Generated", generated_text(run.generated)


def _during(run: Run, chosen: np.ndarray) -> str:
    first, last = np.flatnonzero(chosen)[[0, -1]]
    span = f"at {run.when(first)}" if first == last else f"between {run.when(first)} and {run.when(last + 1)}"
    return f"{counted(chosen.sum(), 'slice')} {span}"


def _exchange(digest: Digest) -> Lines:
    run, figures, deviation_kw = digest.run, digest.figures, digest.timeline["deviation_kw"]
    if (known := np.isfinite(deviation_kw)).any():
        peak = int(np.where(known, np.abs(deviation_kw), -1).argmax())
        text = f"{number(figures['deviation_rms_kw'])} kW RMS from the plan, peak {number(abs(deviation_kw[peak]))} kW"
        side = "above" if deviation_kw[peak] > 0 else "below"
        yield "Deviation", f"{text} {side} it at {run.when(peak)}" if abs(deviation_kw[peak]) >= 5e-4 else text
    if run.revised:
        yield "Plan", "revised during the run; deviation and targets are judged against the plan in force"
    if not known.all():
        yield "Missing", f"A microgrid's power is unknown in {_during(run, ~known)}; the deviation leaves those out."
    if figures["balancing_requested_kwh"] is not None:
        delivered, requested, error = (
            number(figures[f"balancing_{name}"]) for name in ("delivered_kwh", "requested_kwh", "error_rms_kw")
        )
        yield "Balancing", f"{delivered} of {requested} kWh delivered, {error} kW RMS from the request"
        yield "", "The response counts as deviation from the plan."


def _targets(digest: Digest) -> Lines:
    run, targets = digest.run, digest.targets
    band = f" within the band of {run.band_percent:g} %" if run.band_percent else ""
    if targets.any_switches:
        band += " and a charger's step" if band else " within a charger's step"
    if len(targets.slot_ends.device) and run.controller == BASELINE:
        missed = f"{targets.slot_ends.missed.sum():,} of {len(targets.slot_ends.device):,} slot targets missed"
        yield "Targets", f"{missed}, which is no failure: this baseline ignores the plan"
    elif len(targets.slot_ends.device):
        yield "Targets", _misses(digest, targets.slot_ends, band)
    else:
        yield "Targets", "none fell due"
    if len(targets.departures.device):
        yield "Departures", _misses(digest, targets.departures, "")
        if targets.departures.missed.any() and digest.figures["undelivered_kwh"]:
            yield "", f"{number(digest.figures['undelivered_kwh'])} kWh not delivered in all"
        if targets.any_switches and targets.starts is not None:
            yield "Chargers", f"{number(targets.starts.mean())} starts per stay, at most {targets.starts.max():,}"
    if (withheld := digest.timeline["control/shortfall_kw"] > 1e-6).any():
        energy = number(digest.figures["shortfall_kwh"])
        yield "Shortfall", f"{energy} kWh withheld from targets for the grid's sake, in {_during(run, withheld)}"


def _comfort(digest: Digest) -> Lines:
    if (comfort := digest.comfort) is None:
        return
    run, houses = digest.run, counted(len(comfort.names), "house")
    cold, warm = comfort.too_cold, comfort.too_warm
    if (unknown := np.isnan(comfort.cold_k)).any():
        yield "Comfort", f"UNKNOWN; an indoor temperature is missing in {_during(run, unknown)}"
    elif cold.any() or warm.any():
        yield "Comfort", f"{number(digest.figures['discomfort_kh'])} K·h outside the band, summed over {houses}"
    else:
        yield "Comfort", f"{houses} always within the band"
    if cold.any():
        worst = int(np.nanargmax(comfort.worst_cold_k))
        house, cold_k = comfort.names[int(comfort.worst_house[worst])], number(comfort.worst_cold_k[worst])
        yield "", f'too COLD in {_during(run, cold)}; worst "{house}" at {run.when(worst + 1)}, by {cold_k} K'
    if warm.any():
        yield "", f"too warm in {_during(run, warm)}; heat pumps do not cool"


def _misses(digest: Digest, misses: Misses, band: str) -> str:
    run, count, unknown = digest.run, len(misses.device), np.flatnonzero(misses.unknown)
    missed = misses.missed.sum() - len(unknown)
    parts = []
    if missed:
        parts.append(f"{missed:,} of {count:,} NOT met{band}; {_worst_miss(digest, misses)}")
    if len(unknown):
        device, when = run.devices[misses.device[unknown[0]]], run.when(misses.slice[unknown[0]] + 1)
        parts.append(f'{len(unknown):,} of {count:,} UNKNOWN; "{device}" reported no energy at {when}')
    if parts:
        return "; ".join(parts)
    met = f"all {count:,} met{band}"
    return f"{met}; {_worst_miss(digest, misses)}" if band and run.band_percent else met


def _worst_miss(digest: Digest, misses: Misses) -> str:
    run, worst = digest.run, misses.worst()
    off_kwh, device, when = misses.off_kwh[worst], run.devices[misses.device[worst]], run.when(misses.slice[worst] + 1)
    place, side = f'worst "{device}" at {when}', "above" if off_kwh > 0 else "below"
    if digest.comfort and device in digest.comfort.names:
        k_per_kwh = (HOTTEST_C - COLDEST_C) / misses.capacity_kwh[worst]  # a house as a store spans these two
        due_c = COLDEST_C + misses.due_kwh[worst] * k_per_kwh
        return f"{place}, {number(abs(off_kwh) * k_per_kwh)} °C {side} the planned {due_c:.1f} °C indoors"
    share = number(abs(misses.off_percent[worst]))
    return f"{place}, {number(abs(off_kwh))} kWh ({share} % of capacity) {side} {number(misses.due_kwh[worst])} kWh"


def _limits(digest: Digest) -> Lines:
    run, outside = digest.run, digest.figures["slices_outside_limits"]
    if not run.buses:
        yield "Grid", "not checked, since the study has no grid"
        return
    if outside:
        yield "Grid", f"limits BROKEN for {duration(run, outside)}, in {outside:,} of {counted(run.slices, 'slice')}"
    elif outside is None and run.grid_measured and not digest.grid_unknown.all():
        measured = counted(np.sum(~digest.grid_unknown), "slice")
        yield "Grid", f"held in the {measured} that the study's grid simulator gave, and UNKNOWN in the others"
    else:
        yield "Grid", "UNKNOWN" if outside is None else "held in every slice"
    if digest.grid_unknown.any():
        yield "", f"voltages or loadings are missing in {_during(run, digest.grid_unknown)}"
    if digest.unmeasured:
        yield "", f"nothing is known of {shortlist(digest.unmeasured, _LISTED)}"
    if run.branches and digest.figures["max_loading_percent"] is None:
        yield "", "no loading is known of any line or transformer"
    for name, kind in LIMITS.items():
        extreme, labels = digest.extremes[name], kind.elements(run)
        ranked, limit = extreme.ranked(), f"{getattr(run, name):g} {kind.unit}"
        broken = ranked[extreme.slices_outside[ranked] > 0]
        places = [
            f"{kind.text(extreme.per_element[each])} at {labels[each]}, {run.when(extreme.worst_slice[each])}"
            for each in ranked[:_LISTED]
        ]
        if len(broken):
            more = f"; {len(broken) - _LISTED:,} more" if len(broken) > _LISTED else ""
            worst = "; ".join(places[: len(broken)])
            yield kind.breach.capitalize(), f"beyond {limit} in {_during(run, extreme.outside)}: {worst}{more}"
        elif places:
            yield "", f"{kind.extreme} {places[0]} (limit {limit})"
    if (diverged := ~digest.timeline["grid/converged"]).any():
        yield "Diverged", f"The power flow found no solution in {_during(run, diverged)}."
    if (unmet := digest.timeline["control/limits_unmet"] > 0).any():
        yield "Infeasible", f"The controller found no decision within the limits in {_during(run, unmet)}."


def _safety(digest: Digest) -> Lines:
    run, figures, timeline = digest.run, digest.figures, digest.timeline
    if figures["slices_safety_acted"] == 0:
        yield "Safety layer", "never stepped in"
    elif figures["slices_safety_acted"]:
        moved = f"{number(figures['safety_moved_kwh'])} kWh, at most {number(figures['safety_peak_kw'])} kW"
        yield "Safety layer", f"stepped in during {_during(run, timeline['safety/acted'])}, and moved {moved}"
    if (withheld := timeline["safety/withheld_kw"] > 0).any():
        yield "", f"The grid's limits and the departures could NOT both hold in {_during(run, withheld)}; the grid won."


def _curtailment(digest: Digest) -> Lines:
    figures = digest.figures
    curtailed, available = figures["curtailed_kwh"], figures["pv_available_kwh"]
    share = f" ({number(100 * curtailed / available)} % of available PV)" if curtailed and available else ""
    yield "Curtailment", f"{number(curtailed)} kWh{share}"
    if not curtailed or curtailed < SHOWN_KWH:
        return
    for name, remedy in _remedies(digest.run).items():
        if (figures[name] or 0.0) >= SHOWN_KWH:
            yield "", f"{number(figures[name])} kWh {CAUSES[name]}; {remedy}"
    percent = digest.curtailment.curtailed_percent
    if np.isfinite(percent).sum() > 1:
        worst = int(np.nanargmax(percent))
        lost = f"{number(digest.curtailment.curtailed_kwh[worst])} kWh or {number(percent[worst])} % of its PV"
        least = f"the least hit lost {number(np.nanmin(percent))} %"
        yield "", f'worst hit is "{digest.run.microgrids[worst]}", with {lost}; {least}'


def _remedies(run: Run) -> dict[str, str]:
    """What would reduce the curtailment of each cause."""
    return {
        "curtailed_plan_kwh": _plan_remedy(run),
        "curtailed_grid_kwh": (
            "wider limits under [grid] reduce that, as control.reactive does for voltage; "
            "control.fair_curtailment shares it"
        ),
        "curtailed_price_kwh": (
            "selling it would have cost money, and tables.prices.clip_negative counts such prices as 0"
        ),
        "curtailed_unknown_kwh": "the controller recorded none",
    }


def _plan_remedy(run: Run) -> str:
    remedies = ["a shorter plan.gate_closure_s" if run.replans else "plan.replan = true"]
    if run.controller == "lookahead":
        remedies.append("a higher control.curtailment_weight")
    return f"{' or '.join(remedies)} reduces that"


def _money(digest: Digest) -> Lines:
    figures, bills = digest.figures, digest.settlement.bills
    intraday = f", after {number(figures['intraday_kwh'])} kWh traded intraday" if figures["intraday_kwh"] else ""
    yield "Imbalance", f"{number(figures['imbalance_kwh'])} kWh{intraday}"
    if bills is None or figures["cost"] is None:
        return
    schedule, imbalance, _, fees = np.sum(bills, axis=1)
    parts = f"{schedule:z,.2f} for the schedules, {imbalance:z,.2f} for imbalance, {fees:z,.2f} in fees"
    yield "Cost", f"{figures['cost']:z,.2f}: {parts}"
    if figures["intraday_kwh"]:
        yield "", INTRADAY_PRICING


def _energy(digest: Digest) -> Lines:
    figures = digest.figures
    storage, grid = number(figures["storage_loss_kwh"]), number(figures["grid_loss_kwh"])
    yield "Losses", f"{storage} kWh in storage" + (f", {grid} kWh in the grid" if digest.run.buses else "")
    yield "Peer trades", f"{number(figures['traded_kwh'])} kWh"


def _control(digest: Digest) -> Lines:
    run, figures, timeline = digest.run, digest.figures, digest.timeline

    def times(name: str) -> str:
        median, p99, worst = (number(figures[f"{name}_{key}_ms"]) for key in ("median", "p99", "max"))
        return f"{median} ms median, {p99} ms 99th percentile, {worst} ms worst"

    if figures["decision_max_ms"] is not None:
        yield "Decisions", f"took {times('decision')}"
    events = {"slices_traded": "microgrids were matched to trade", "slices_repaired": "the grid check made changes"}
    for name, event in events.items():
        if figures[name]:
            yield "", f"{event} in {figure_text(name, figures[name])} of {counted(run.slices, 'slice')}"
    if figures["fleet_max_ms"] is not None:
        yield "Fleets", f"shared the power among their devices in {times('fleet')}"
    if figures["slices_late"] is not None:
        late = timeline["control/lateness_s"] > run.clock.slice_s
        verdict = f"LATE in {_during(run, late)}" if late.any() else "no slice late"
        yield "Real time", f"{verdict}; lateness {times('lateness')}"
    if figures["slices_solver_failed"]:
        yield "Solver", f"failed in {_during(run, timeline['control/solver_failed'])}; the fallback decided"
    if figures["replans_failed"]:
        when = _during(run, timeline["control/replan_failed"])
        yield "Re-planning", f"failed or was late in {when}; the last plan stayed in force"
    if run.controller == "offline" and digest.comfort:
        yield "Approximate", "The optimum takes each house's heat loss and COP at their means over a slot."
    if figures["slices_bound_only"]:
        yield "Bound only", f"The optimum is only a bound in {_during(run, timeline['control/bound_only'])}."
    if figures["faulty_signals"]:
        yield (
            "Signals",
            f"{figures['faulty_signals']:,} faulty, in {_during(run, timeline['control/faulty_signals'] > 0)}",
        )


def _declared(digest: Digest) -> Lines:
    """The figures that ask for a line by giving a heading."""
    last = None
    for name, figure in FIGURES.items():
        if figure.heading and (value := digest.figures[name]) is not None:
            amount = f"{figure_text(name, value)} {figure.unit}".rstrip()
            yield "" if figure.heading == last else f"{figure.heading} ", f"{figure.description}: {amount}"
            last = figure.heading
