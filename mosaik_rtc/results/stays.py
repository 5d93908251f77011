"""Each EV's stay against its wish."""

from dataclasses import dataclass

import h5py
import numpy as np

from ..arrays import Index, Mask, Vector
from ..model import devices
from .reading import Run
from .targets import Targets

_COLUMNS = ("device", "arrival_s", "departure_s", "arrival_kwh", "departure_kwh")


@dataclass(frozen=True)
class Stays:
    """One entry per stay that reaches into the recorded slices, in the order of arrival. NaN until it has ended."""

    device: Index
    first: Index  # slice
    end: Index  # the slice after its last recorded one
    ended: Mask
    short: Mask  # known to have left with less than was due
    wished_kwh: Vector  # due at the departure, less what it held on arrival or at the run's start
    got_kwh: Vector
    lacked_kwh: Vector
    starts: Vector | None  # of charging; None if the file does not have them


def read_stays(file: h5py.File, run: Run, targets: Targets) -> Stays:
    """The stays of a run, with how those that ended came out."""
    given = devices.Stays(*(file[f"inputs/stays/{column}"][:] for column in _COLUMNS))
    device, (first, end) = given.device.astype(np.intp), given.slices(run.clock.slice_s)
    held_kwh = np.where(given.arrival_s < 0, file["inputs/storage/initial_kwh"][:][device], given.arrival_kwh)
    rows = np.flatnonzero((first < end) & (first < run.slices))
    rows = rows[np.lexsort((end[rows], first[rows]))]

    def by_stay(per_departure: np.ndarray | bool, fill: float = np.nan) -> np.ndarray:
        spread = np.full(len(device), fill)
        spread[targets.stay] = per_departure
        return spread[rows]

    return Stays(
        device=device[rows],
        first=first[rows],
        end=np.minimum(end[rows], run.slices),
        ended=by_stay(True, False),
        short=by_stay(targets.left_short, False),
        wished_kwh=(given.departure_kwh - held_kwh)[rows],
        got_kwh=by_stay(targets.departures.due_kwh + targets.departures.off_kwh) - held_kwh[rows],
        lacked_kwh=by_stay(targets.undelivered_kwh),
        starts=None if targets.starts is None else by_stay(targets.starts),
    )
