"""Result format 1: every dataset that grows during a run, declared once for the writer, the reader and the export."""

from typing import NamedTuple

import numpy as np

FORMAT_VERSION = 1
BRANCH_KINDS = ("line", "trafo", "trafo3w")


class Entry(NamedTuple):
    unit: str
    description: str
    columns: str | None = None  # the dataset that labels the columns; None for one value per row
    dtype: str = "f8"
    absent: float = np.nan  # the value of a slice that gave none


def _per_microgrid(description: str, absent: float = np.nan) -> Entry:
    return Entry("kW", description, "microgrids/name", absent=absent)


FLAGS = {
    "traded": "step 1 acted",
    "repaired": "step 2 acted",
    "limits_unmet": "no decision could meet the grid's limits",
    "solver_failed": "a solver failed and the fallback decided",
    "bound_only": "the offline optimum is only a bound",
}

# One row per slice.
SLICES = {
    "time_s": Entry("s", "the slice's start, after the run's start"),
    "microgrids/load_kw": _per_microgrid("household load"),
    "microgrids/pv_available_kw": _per_microgrid("PV power available"),
    "microgrids/pv_used_kw": _per_microgrid("PV power after curtailment"),
    "microgrids/storage_kw": _per_microgrid("storage power on the grid side, positive when charging"),
    "microgrids/market_kw": _per_microgrid("import from the market: load - pv_used + storage - p2p"),
    "microgrids/planned_kw": _per_microgrid("the plan's market level"),
    "microgrids/p2p_kw": _per_microgrid("net import from other microgrids", 0),
    "storage/stored_kwh": Entry("kWh", "energy in all connected devices at the slice's end"),
    "storage/loss_kw": Entry("kW", "charging and discharging losses of all devices"),
    "trades/matched_kw": _per_microgrid("import in the pool of short and surplus microgrids, pro rata", 0),
    "trades/borrowed_kw": _per_microgrid("import in the pool with flexible microgrids, pro rata", 0),
    "trades/potential_kw": _per_microgrid("i imports conductance[i, j] * (potential[i] - potential[j]) from j", 0),
    "grid/vm_pu": Entry("pu", "voltage magnitude; NaN if unsupplied or diverged", "grid/bus", "f4"),
    **{
        f"grid/{kind}_loading_percent": Entry("%", "loading; NaN if unrated or diverged", f"grid/{kind}", "f4")
        for kind in BRANCH_KINDS
    },
    "grid/slack_kw": Entry("kW", "import through all external grids"),
    "grid/losses_kw": Entry("kW", "losses in lines and transformers"),
    "grid/converged": Entry("1", "the AC power flow converged", dtype="?", absent=0),
    "control/decision_s": Entry("s", "all computing in the controller; NaN if not reported"),
    "control/fleet_s": Entry("s", "bounds and sharing in all fleets; NaN if not reported"),
    "control/lateness_s": Entry("s", "wall time from the slice's scheduled start to its record; NaN if not real time"),
    **{f"control/{flag}": Entry("1", meaning, dtype="?", absent=0) for flag, meaning in FLAGS.items()},
    "control/shortfall_kw": Entry("kW", "power withheld from the targets for the grid's sake", absent=0),
    "control/faulty_signals": Entry("1", "measurements that were missing or implausible", dtype="i4", absent=0),
    "control/balancing_kw": _per_microgrid("requested offset from the planned level; NaN outside a window"),
}

# One row per slice, or per slot's last slice if the root attribute `device_slices` is "slot_ends".
DEVICES = {
    "storage/time_s": Entry("s", "start of the slice of each row of power_kw and energy_kwh"),
    "storage/power_kw": Entry("kW", "power on the grid side, positive when charging", "storage/name", "f4"),
    "storage/energy_kwh": Entry("kWh", "stored energy at the slice's end; NaN while away", "storage/name", "f4"),
}

# One row per trade that is listed pair by pair, in order of time.
PAIRS = {
    "trades/pairs/slice": Entry("1", "the trade's row of /time_s, from 0", dtype="i8", absent=0),
    "trades/pairs/buyer": Entry("1", "position in /microgrids/name, from 0", dtype="i4", absent=0),
    "trades/pairs/seller": Entry("1", "position in /microgrids/name, from 0", dtype="i4", absent=0),
    "trades/pairs/power_kw": Entry("kW", "what the buyer imports from the seller", absent=0),
}

# One row per stay that has ended, in order of time.
DEPARTURES = {
    "storage/departures/slice": Entry("1", "the stay's last row of /time_s, from 0", dtype="i8", absent=0),
    "storage/departures/stay": Entry("1", "row of /inputs/stays, from 0", dtype="i8", absent=0),
    "storage/departures/energy_kwh": Entry("kWh", "the energy that the device left with"),
}
