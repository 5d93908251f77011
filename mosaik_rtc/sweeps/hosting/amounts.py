"""A scenario with more or less PV, or with more or fewer EVs."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Index
from ...model.devices import RATINGS, Devices, Stays
from ...model.scenario import Inputs
from ...model.series import Series

GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, however many are taken


class Resource(NamedTuple):
    """What is to be hosted."""

    unit: str
    whole: bool  # its amounts are whole numbers
    own: Callable[[Inputs], float]  # the amount in a scenario as it is
    resized: Callable[[Inputs, float], Inputs]
    lacking: str  # the problem of a scenario without any


def with_pv_factor(inputs: Inputs, factor: float) -> Inputs:
    """Every microgrid's PV, its forecast and its inverter, times that factor."""

    def scaled(series: Series) -> Series:
        return Series(series.edges_s, series.values * factor)

    kva = inputs.microgrids.inverter_kva
    microgrids = replace(inputs.microgrids, inverter_kva=None if kva is None else kva * factor)
    forecast = inputs.pv_forecast and scaled(inputs.pv_forecast)
    return replace(inputs, microgrids=microgrids, pv=scaled(inputs.pv), pv_forecast=forecast)


def with_evs(inputs: Inputs, count: float) -> Inputs:
    """That many EVs: the scenario's own, evenly chosen, and then copies of them. More never moves one that is there."""
    devices = inputs.devices
    is_ev = np.array(devices.kind) == "ev"
    own, others = np.flatnonzero(is_ev), np.flatnonzero(~is_ev)
    own = own[np.argsort(np.arange(len(own)) * GOLDEN % 1)]
    evs = np.resize(own, int(count))
    homes = np.r_[devices.owner[evs[: len(own)]], _homes(inputs, devices.owner[own], len(evs) - len(own))]
    copies = [f"{devices.name[ev]} (copy {place // len(own)})" for place, ev in enumerate(evs)][len(own) :]
    source = np.r_[others, evs]
    names = [devices.name[device] for device in source[: len(source) - len(copies)]]
    chosen = replace(_taken(devices, source), name=(*names, *copies), owner=np.r_[devices.owner[others], homes])
    return replace(inputs, devices=chosen, stays=_stays_of(inputs.stays, source))


def _homes(inputs: Inputs, taken: Index, count: int) -> Index:
    """A microgrid for each of that many more EVs: in turn, the one that would have the most load per EV."""
    load_kwh = np.diff(inputs.load.edges_s) @ np.abs(inputs.load.values) / 3600 + 1e-9
    evs = np.bincount(taken, minlength=len(load_kwh))
    homes = np.empty(max(count, 0), np.intp)
    for place in range(len(homes)):
        homes[place] = np.argmax(load_kwh / (evs + 0.5))
        evs[homes[place]] += 1
    return homes


def _taken(devices: Devices, source: Index) -> Devices:
    """The kinds and numbers of the devices at those positions, which may repeat."""
    kinds = np.array(devices.kind)
    columns = {}
    for kind, given in devices.columns.items():
        among_kind = np.cumsum(kinds == kind)[source[kinds[source] == kind]] - 1
        if len(among_kind):
            columns[kind] = {name: values[among_kind] for name, values in given.items()}
    ratings = {rating: getattr(devices, rating)[source] for rating in RATINGS}
    return replace(devices, kind=tuple(kinds[source].tolist()), columns=columns, **ratings)


def _stays_of(stays: Stays, source: Index) -> Stays:
    """The stays of devices that are copies of those at the positions `source`."""
    rows = [np.flatnonzero(stays.device == device) for device in source]
    chosen = np.concatenate([np.empty(0, np.intp), *rows])
    copied = Stays(**{name: values[chosen] for name, values in vars(stays).items()})
    return replace(copied, device=np.repeat(np.arange(len(source)), [len(own) for own in rows]))


RESOURCES = {
    "pv": Resource(
        unit="times the scenario's PV",
        whole=False,
        own=lambda inputs: float(inputs.pv.values.any()),
        resized=with_pv_factor,
        lacking="its microgrids have no PV during the run, so there is none to scale. Add some, or run it by day.",
    ),
    "ev": Resource(
        unit="EVs",
        whole=True,
        own=lambda inputs: inputs.devices.kind.count("ev"),
        resized=with_evs,
        lacking="it has no EV to copy. Add some, as with `mosaik-rtc new --ev-share 1`.",
    ),
}
