"""Who gains and who loses: a run's energies and bills, with a row for each microgrid."""

import h5py
import numpy as np
import pandas as pd

from ..arrays import Vector
from ..model.devices import cell_side_kw
from ..model.groups import Groups
from .curtailment import percent_of
from .digest import Digest
from .money import Bills
from .reading import Run, blocks, channel_data, finite_or_nan

_POWERS = ("load", "pv_used", "storage", "p2p")


def microgrid_table(file: h5py.File, digest: Digest) -> pd.DataFrame:
    """The table that the manual describes. What is not known is NaN, as are the costs without prices."""
    run, curtailment = digest.run, digest.curtailment
    self_consumed_kwh, bought_kwh, sold_kwh = _flows_kwh(file, run)
    bills = digest.settlement.bills or Bills(*np.full((len(Bills._fields), len(run.microgrids)), np.nan))
    columns = {
        **curtailment._asdict(),
        "curtailed_percent": curtailment.curtailed_percent,
        "self_consumption_percent": percent_of(self_consumed_kwh, curtailment.pv_available_kwh),
        "peer_bought_kwh": bought_kwh,
        "peer_sold_kwh": sold_kwh,
        "storage_cycles": _cycles(file, run),
        **bills._asdict(),
        "cost": np.sum(bills, axis=0),
    }
    return pd.DataFrame(columns, pd.Index(run.microgrids, name="microgrid")) + 0.0  # adding 0 turns -0.0 into 0.0


def _flows_kwh(file: h5py.File, run: Run) -> Vector:
    """Three rows: the PV that went to own load and storage, and the net imports from and exports to peers."""
    total_kw = np.zeros((3, len(run.microgrids)))
    for rows in blocks(0, run.slices, len(run.microgrids)):
        load, pv, storage, p2p = (finite_or_nan(channel_data(file, f"microgrids/{key}_kw")[rows]) for key in _POWERS)
        own_demand = np.maximum(load, 0.0) + np.maximum(storage, 0.0)
        total_kw += np.sum([np.minimum(pv, own_demand), np.maximum(p2p, 0.0), np.maximum(-p2p, 0.0)], axis=1)
    return total_kw * run.clock.slice_h


def _cycles(file: h5py.File, run: Run) -> Vector:
    """The energy taken out of the cells, over the capacity that can discharge. It needs every slice of each device."""
    devices, count = file["inputs/storage"], len(run.microgrids)
    if file.attrs["device_slices"] != "all":
        return np.full(count, np.nan)
    owner, efficiency = devices["microgrid"][:].astype(np.intp), devices["efficiency"][:]
    power_kw, discharged_kw = channel_data(file, "storage/power_kw"), np.zeros(len(owner))
    for rows in blocks(0, run.slices, len(owner)):
        discharged_kw += np.maximum(-cell_side_kw(finite_or_nan(power_kw[rows]), efficiency), 0.0).sum(axis=0)
    microgrids = Groups(owner, count)
    capacity_kwh = microgrids.sum(np.where(devices["discharge_kw"][:] > 0, devices["capacity_kwh"][:], 0.0))
    return microgrids.sum(discharged_kw * run.clock.slice_h) / np.where(capacity_kwh > 0, capacity_kwh, np.nan)
