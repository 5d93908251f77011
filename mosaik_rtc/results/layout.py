"""Result format 1: every channel, declared once for the writer, the reader, the export and the manual.

To record something new that a simulator sends, add a line such as this to `SLICES`:

    Channel("control/x_kw", "kW", "what it is", MICROGRIDS, fill=0, sent=("decision", "x_kw"), on_use=True)
"""

from typing import NamedTuple

import numpy as np

from ..fleet.kinds import kinds_by_table, own_tables
from ..fleet.kinds.kind import Reading

FORMAT_VERSION = 1
BRANCH_KINDS = ("line", "trafo", "trafo3w")
LOADINGS = ("grid/line_loading_percent", "grid/trafo_loading_percent", "grid/trafo3w_loading_percent")
MICROGRIDS, DEVICE_NAMES = "microgrids/name", "storage/name"
STARTS = "storage/departures/starts"
FINAL_MARKET, FINAL_TARGETS = "plan/market_kwh", "plan/target_kwh"  # only in a run whose plan was revised


class Channel(NamedTuple):
    """A recorded quantity: a dataset that grows by rows during the run."""

    key: str  # its path in the file
    unit: str
    description: str
    columns: str | None = None  # the dataset that labels the columns; None for one value per row
    dtype: str = "f8"
    fill: float = np.nan  # the value of a slice that gave none
    sent: tuple[str, str] | None = None  # the recorder's message and its key; None if the writer works the value out
    on_use: bool = False  # in the file only if a value was given
    required: bool = False  # a file without it is damaged; any other channel that a file lacks reads as absent


def _by_key(*channels: Channel) -> dict[str, Channel]:
    return {channel.key: channel for channel in channels}


def _flag(key: str, description: str, sent: tuple[str, str], on_use: bool = False) -> Channel:
    return Channel(key, "1", description, dtype="?", fill=0, sent=sent, on_use=on_use)


def _safety(name: str, description: str, columns: str | None = None) -> Channel:
    return Channel(f"safety/{name}", "kW", description, columns, sent=("decision", f"safety_{name}"), on_use=True)


def _loading(key: str, columns: str) -> Channel:
    return Channel(key, "%", "loading; NaN if unrated or diverged", columns, "f4", required=True)


def _of_device_kinds() -> list[Channel]:
    """The power and the readings of each kind of device with a table of its own."""
    power = Reading("power_kw", "kW", "power on the grid side, positive when consumed")
    return [
        Channel(f"{table}/{reading.name}", reading.unit, reading.description, f"{table}/name", on_use=True)
        for table in own_tables()
        for reading in (power, *kinds_by_table()[table][0].READINGS)
    ]


# One row per slice.
SLICES = _by_key(
    Channel("time_s", "s", "the slice's start, after the run's start", required=True),
    Channel("microgrids/load_kw", "kW", "household load", MICROGRIDS),
    Channel("microgrids/pv_available_kw", "kW", "PV power available", MICROGRIDS),
    Channel("microgrids/pv_used_kw", "kW", "PV power after curtailment", MICROGRIDS),
    Channel("microgrids/storage_kw", "kW", "storage power on the grid side, positive when charging", MICROGRIDS),
    Channel(
        "microgrids/market_kw",
        "kW",
        "import from the market: load - pv_used + storage - p2p",
        MICROGRIDS,
        required=True,
    ),
    Channel("microgrids/planned_kw", "kW", "the market level of the plan in force", MICROGRIDS, required=True),
    Channel("microgrids/p2p_kw", "kW", "net import from other microgrids", MICROGRIDS, fill=0),
    Channel(
        "microgrids/inverter_kvar",
        "kvar",
        "reactive power of the PV inverters, positive when absorbing",
        MICROGRIDS,
        fill=0,
        sent=("state", "inverter_kvar"),
        on_use=True,
    ),
    Channel("storage/stored_kwh", "kWh", "energy in all connected devices at the slice's end"),
    Channel("storage/loss_kw", "kW", "charging and discharging losses of all devices"),
    Channel(
        "trades/matched_kw", "kW", "import in the pool of short and surplus microgrids, pro rata", MICROGRIDS, fill=0
    ),
    Channel("trades/borrowed_kw", "kW", "import in the pool with flexible microgrids, pro rata", MICROGRIDS, fill=0),
    Channel(
        "trades/potential_kw",
        "kW",
        "i imports conductance[i, j] * (potential[i] - potential[j]) from j",
        MICROGRIDS,
        fill=0,
    ),
    Channel("grid/vm_pu", "pu", "voltage magnitude; NaN if unsupplied or diverged", "grid/bus", "f4", required=True),
    _loading("grid/line_loading_percent", "grid/line"),
    _loading("grid/trafo_loading_percent", "grid/trafo"),
    _loading("grid/trafo3w_loading_percent", "grid/trafo3w"),
    Channel(
        "grid/slack_kw", "kW", "import through all external grids and slack generators", sent=("state", "slack_kw")
    ),
    Channel("grid/losses_kw", "kW", "losses in lines and transformers", sent=("state", "losses_kw")),
    Channel(
        "grid/tap_position",
        "1",
        "tap position; NaN without taps",
        "grid/trafo",
        sent=("state", "tap_position"),
        on_use=True,
    ),
    Channel(
        "grid/tap_steps",
        "1",
        "steps of all tap changers at the slice's start",
        dtype="i4",
        fill=0,
        sent=("state", "tap_steps"),
        on_use=True,
    ),
    Channel("grid/converged", "1", "the AC power flow converged", dtype="?", fill=0, required=True),
    Channel(
        "control/decision_s",
        "s",
        "all computing in the controller; NaN if not reported",
        sent=("decision", "decision_s"),
    ),
    Channel(
        "control/fleet_s", "s", "bounds and sharing in all fleets; NaN if not reported", sent=("devices", "fleet_s")
    ),
    Channel(
        "control/lateness_s", "s", "wall time from the slice's scheduled start to its record; NaN if not real time"
    ),
    _flag("control/traded", "microgrids were matched to trade", ("decision", "traded")),
    _flag("control/repaired", "the grid check corrected the decision", ("decision", "repaired")),
    _flag("control/limits_unmet", "no decision could meet the grid's limits", ("decision", "limits_unmet")),
    _flag("control/solver_failed", "a solver failed and the fallback decided", ("decision", "solver_failed")),
    _flag("control/replan_failed", "a new plan was due, but failed or was late", ("decision", "replan_failed"), True),
    _flag("control/bound_only", "the offline optimum is only a bound", ("decision", "bound_only")),
    Channel(
        "control/shortfall_kw",
        "kW",
        "power withheld from the targets for the grid's sake",
        fill=0,
        sent=("decision", "shortfall_kw"),
    ),
    Channel(
        "control/grid_curtailed_kw",
        "kW",
        "PV that the controller curtailed for a grid limit; NaN if it did not say",
        MICROGRIDS,
        sent=("decision", "grid_curtailed_kw"),
        on_use=True,
    ),
    Channel(
        "control/faulty_signals",
        "1",
        "measurements that were missing or implausible",
        dtype="i4",
        fill=0,
        sent=("decision", "faulty_signals"),
    ),
    Channel(
        "control/balancing_kw",
        "kW",
        "requested offset from the planned level; NaN outside a window",
        MICROGRIDS,
        sent=("decision", "balancing_kw"),
    ),
    *_of_device_kinds(),
    _flag("safety/acted", "the safety layer stepped in", ("decision", "safety_acted"), on_use=True),
    _safety("storage_kw", "the safety layer's change to storage power", MICROGRIDS),
    _safety("pv_kw", "the safety layer's change to PV power", MICROGRIDS),
    _safety("moved_kw", "the magnitudes of both changes, summed; by device if the policy set each"),
    _safety("withheld_kw", "power that departures needed and the safety layer withheld for the grid's sake"),
)

# One row per slice, or per slot's last slice if the root attribute `device_slices` is "slot_ends".
DEVICES = _by_key(
    Channel("storage/time_s", "s", "start of the slice of each row of power_kw and energy_kwh", required=True),
    Channel("storage/power_kw", "kW", "power on the grid side, positive when charging", DEVICE_NAMES, "f4"),
    Channel("storage/energy_kwh", "kWh", "stored energy at the slice's end; NaN while away", DEVICE_NAMES, "f4"),
)

# One row per trade that is listed pair by pair, in order of time.
PAIRS = _by_key(
    Channel("trades/pairs/slice", "1", "the trade's row of /time_s, from 0", dtype="i8", fill=0),
    Channel("trades/pairs/buyer", "1", "position in /microgrids/name, from 0", dtype="i4", fill=0),
    Channel("trades/pairs/seller", "1", "position in /microgrids/name, from 0", dtype="i4", fill=0),
    Channel("trades/pairs/power_kw", "kW", "what the buyer imports from the seller", fill=0),
)

# One row per stay that has ended, in order of time.
DEPARTURES = _by_key(
    Channel(
        "storage/departures/slice", "1", "the stay's last row of /time_s, from 0", dtype="i8", fill=0, required=True
    ),
    Channel("storage/departures/stay", "1", "row of /inputs/stays, from 0", dtype="i8", fill=0, required=True),
    Channel("storage/departures/energy_kwh", "kWh", "the energy that the device left with", fill=0, required=True),
    Channel(STARTS, "1", "how often it began to charge during the stay", dtype="i4", fill=0),
)


def series() -> dict[str, Channel]:
    """The channels that a user can ask for over time."""
    return {key: channel for key, channel in (SLICES | DEVICES).items() if key not in ("time_s", "storage/time_s")}


def time_key(key: str) -> str:
    """The channel that gives the time of each row of a series."""
    return "storage/time_s" if key in DEVICES else "time_s"
