"""A communal battery per microgrid, and EVs with their stays."""

from datetime import datetime

import numpy as np
from numpy.random import Generator

from ...arrays import Index, Matrix
from ...model.devices import Devices, Stays
from .calendar import clock_h
from .noise import stream
from .settings import GenerateSettings

EV_KWH, EV_KW, EFFICIENCY = 58.0, 11.0, 0.95  # the paper's
PACE = 0.4  # no stay asks for more than this share of what the charger could give
SETTLED_S = 300  # nor for anything in its last minutes, which a long slice may cut off
SHORTEST_STAY_S = 1800

# A day's trips, for those who commute and those who do not: chance, earliest and latest hour of leaving,
# shortest and longest hours away, and most kWh used.
COMMUTER = ((1.0, 6.0, 9.0, 7.0, 10.0, 12.0), (0.3, 17.0, 19.0, 0.3, 1.5, 3.0), (0.3, 19.0, 21.0, 0.5, 3.0, 5.0))
AT_HOME = ((0.7, 7.5, 11.5, 0.3, 2.5, 5.0), (0.6, 12.5, 17.0, 0.3, 2.5, 5.0), (0.4, 18.0, 21.0, 0.5, 3.0, 5.0))
COMMUTER_SHARE = 0.45


def make_fleet(
    settings: GenerateSettings, names: tuple[str, ...], households: Index, start: datetime, span_s: int
) -> tuple[Devices, Stays]:
    """Devices in the order of their microgrids, the battery first."""
    batteries = int(settings.battery_kwh > 0)
    evs = whole_shares(households * settings.ev_share)
    owner = np.repeat(np.arange(len(names)), evs + batteries)
    number = np.concatenate([np.arange(1 - batteries, count + 1) for count in evs])
    is_ev = number > 0
    count, rng = int(evs.sum()), stream(settings.seed, "trips")

    times_s, energies_kwh = _travelling(rng, count, start, span_s) if settings.ev_trips else _parked(rng, count, span_s)
    stays, ev_kwh = _stays_of_span(np.flatnonzero(is_ev), times_s, energies_kwh, span_s)
    initial_kwh = np.full(len(owner), settings.battery_kwh / 2)
    initial_kwh[is_ev] = ev_kwh
    discharge_kw = np.full(len(owner), settings.battery_kw)
    discharge_kw[is_ev] = EV_KW * whole_shares(np.full(count, settings.ev_feed_back_share))
    devices = Devices(
        name=tuple(f"{names[m]}-ev{n}" if n else f"{names[m]}-battery" for m, n in zip(owner, number, strict=True)),
        owner=owner,
        kind=tuple("ev" if ev else "battery" for ev in is_ev),
        capacity_kwh=np.where(is_ev, EV_KWH, settings.battery_kwh),
        charge_kw=np.where(is_ev, EV_KW, settings.battery_kw),
        discharge_kw=discharge_kw,
        efficiency=np.full(len(owner), EFFICIENCY),
        initial_kwh=initial_kwh,
    )
    return devices, stays


def whole_shares(shares: np.ndarray) -> Index:
    """Whole numbers near `shares` with the same total, so that many small microgrids get their EVs too."""
    return np.diff(np.floor(np.cumsum(shares) + 0.5), prepend=0).astype(np.intp)


def _parked(rng: Generator, count: int, span_s: int) -> tuple[Matrix, Matrix]:
    """One stay that outlasts the span. Both results are (arrival, departure) by stays by EVs."""
    arrival_s, departure_s = -rng.uniform(0.5, 2, count) * 3600, span_s + rng.uniform(2, 8, count) * 3600
    arrival_kwh = rng.uniform(0.3, 0.6, count) * EV_KWH
    departure_kwh = arrival_kwh + rng.uniform(2, 10, count)
    return np.array([[arrival_s], [departure_s]]), np.array([[arrival_kwh], [departure_kwh]])


def _travelling(rng: Generator, count: int, start: datetime, span_s: int) -> tuple[Matrix, Matrix]:
    """As `_parked`, with a stay before each possible trip from the day before the span on; NaN if it is not made."""
    commutes = rng.random(count) < COMMUTER_SHARE
    habits = np.where(commutes, np.array(COMMUTER)[..., None], np.array(AT_HOME)[..., None])
    wanted_kwh = rng.uniform(0.6, 0.85, count) * EV_KWH
    hours_s = np.arange(-3 * 86400.0, span_s + 4 * 86400, 3600)
    hours_h = np.maximum.accumulate(clock_h(start, hours_s))  # the repeated hour of autumn must not run backwards
    last_day = int(np.interp(span_s, hours_s, hours_h) // 24) + 1

    back_s, held_kwh = np.full(count, hours_s[0]), wanted_kwh
    times_s, energies_kwh = [], []
    for day in range(-1, last_day + 1):
        for chance, earliest_h, latest_h, shortest_h, longest_h, most_kwh in habits:
            goes = (rng.random(count) < chance) | (day == last_day)  # so that every last stay has an end
            leave_s = np.interp(24 * day + rng.uniform(earliest_h, latest_h), hours_h, hours_s)
            leave_s = np.maximum(leave_s, back_s + SHORTEST_STAY_S)
            leave_kwh = np.minimum(wanted_kwh, held_kwh + PACE * EV_KW * (leave_s - back_s - SETTLED_S) / 3600)
            times_s.append(np.where(goes, [back_s, leave_s], np.nan))
            energies_kwh.append([held_kwh, leave_kwh])
            back_s = np.where(goes, leave_s + rng.uniform(shortest_h, longest_h) * 3600, back_s)
            held_kwh = np.where(goes, leave_kwh - rng.uniform(0.3, 1, count) * most_kwh, held_kwh)
    return np.stack(times_s, axis=1), np.stack(energies_kwh, axis=1)


def _stays_of_span(device: Index, times_s: Matrix, energies_kwh: Matrix, span_s: int) -> tuple[Stays, np.ndarray]:
    """The stays that reach into the span, and each EV's energy at the start."""
    # On whole minutes, so that a plan written at one slice length holds at any other that divides a minute.
    (arrival_s, departure_s), (arrival_kwh, departure_kwh) = 60 * np.rint(times_s / 60), energies_kwh.round(2)
    ahead = departure_s > 0
    first = ahead.argmax(axis=0), np.arange(len(device))
    keep = ahead & (arrival_s < span_s)
    keep[first] = True  # a device without any stay would count as always connected
    to_come = np.clip((departure_s - SETTLED_S) / (departure_s - SETTLED_S - arrival_s), 0, 1)
    initial_kwh = (departure_kwh - to_come * (departure_kwh - arrival_kwh))[first].round(2)
    ev, stay = np.nonzero(keep.T)
    columns = (column[stay, ev] for column in (arrival_s, departure_s, arrival_kwh, departure_kwh))
    return Stays(device[ev], *columns), initial_kwh
