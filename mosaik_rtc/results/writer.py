"""Writes a result file slice by slice."""

import atexit
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..arrays import Matrix, Vector
from ..control.trades import Trades
from ..errors import RunError
from ..model.devices import cell_side_kw
from ..model.scenario import Scenario
from ..model.study import News, Study
from .columns import GrowingDataset, vector
from .header import write_header, write_told
from .kind_channels import KindChannels
from .layout import BRANCH_KINDS, DEPARTURES, DEVICES, LOADINGS, PAIRS, SLICES
from .partial import PartialFile, signals_held
from .paths import make_way, refuse_foreign, write_error
from .plan_in_force import PlanInForce
from .starts import StartCounter

COMMIT_S = 1.5
_COMMIT_BYTES = 1 << 24
# Up to these, float32 resolves a device's energy to 3e-5 kWh and a fleet's summed power to 1e-3 kW.
_SINGLE_KWH, _SINGLE_KW = 500, 10_000
_POOLS = {"matched_kw": "trades/matched_kw", "borrowed_kw": "trades/borrowed_kw", "potential_kw": "trades/potential_kw"}

Message = Mapping[str, Any]


def check_path(path: Path) -> None:
    """Refuse a path that is no place for a result, and create its folder."""
    refuse_foreign(path, "result", ".h5", b"\x89HDF")
    try:
        make_way(path)
    except OSError as error:
        raise write_error(path, error) from None


class ResultWriter:
    """`record` takes each slice in turn and publishes `FILE` with the last; until then there is `FILE.partial`."""

    def __init__(self, path: Path, scenario: Scenario | Study, controller: str, realtime: bool = False) -> None:
        self.slices = 0
        self._scenario, self._open, self._commit_at = scenario, True, 0.0
        self._pairs = self._departures = 0
        self._leaving = _stays_by_last_slice(scenario)
        self._stay_slices = scenario.stays.slices(scenario.clock.slice_s)
        self._plan = PlanInForce(scenario)
        self._device_stride = 1 if scenario.all_device_slices else scenario.clock.per_slot
        self._starts = StartCounter(len(scenario.devices.name))
        self._solvers: list[str] = []
        self._has_news = False  # that the file lacks
        self._kinds = KindChannels(scenario.devices)
        check_path(path)
        self._disk = PartialFile(path)
        # The oldest format has no "open for writing" flag to outlive a crash, and the most readers.
        self._file = h5py.File(self._disk, "w", libver=("earliest", "v110"))
        atexit.register(self.abandon)  # HDF5's own exit handler would call into a Python that is gone.
        try:
            with signals_held():
                write_header(self._file, scenario, controller, realtime)
                self._create_datasets()
                self._commit()
                self._commit_at = 0.0
        except BaseException as error:
            self._close()
            if isinstance(error, OSError):
                raise write_error(path, error) from None
            raise

    @property
    def partial(self) -> Path:
        """Where the slices are until the run has finished."""
        return self._disk.partial

    def record(
        self, power_kw: Matrix, devices: Message, state: Message, decision: Message, lateness_s: float | None = None
    ) -> None:
        """`power_kw` has the rows load, available PV, used PV and storage. A malformed message is a ValueError."""
        if state.get("stale"):  # a slower grid simulator's values describe an earlier slice
            state = {"stale": True}
        self._put("time_s", self.slices * self._scenario.clock.slice_s)
        self._put("control/lateness_s", lateness_s)
        if "inverter_kvar" in decision:  # the set-point stands in where no grid of ours tells what the inverters did
            state = {"inverter_kvar": decision["inverter_kvar"], **state}
        self._put_sent({"devices": devices, "state": state, "decision": decision})
        self._put_microgrids(power_kw, self._put_trades(decision))
        self._put_devices(devices)
        self._put_grid(state)
        self._put_plan(decision, devices)
        self.slices += 1
        if self.slices == self._scenario.slices:
            self._save(self._finish)
        elif time.monotonic() >= self._commit_at or self._disk.pending_bytes > _COMMIT_BYTES:
            self._save(self._commit)

    def learn(self, news: News) -> None:
        """Take what a study has told in place of a scenario's tables."""
        if not (news.stays or news.prices):
            return
        known = self._scenario
        self._scenario = replace(known, stays=news.stays or known.stays, prices=news.prices or known.prices)
        self._leaving = _stays_by_last_slice(self._scenario)
        self._stay_slices = self._scenario.stays.slices(known.clock.slice_s)
        self._has_news = True

    def abandon(self) -> bool:
        """Save what can be saved of an unfinished run and free the path. False if the file was closed already."""
        if not self._open:
            return False
        with signals_held():
            with suppress(RunError):
                self._save(self._stop)
            self._close()
        return True

    def _create_datasets(self) -> None:
        scenario, devices = self._scenario, self._scenario.devices
        fleet_kw = np.bincount(devices.owner, np.maximum(devices.charge_kw, devices.discharge_kw) / devices.efficiency)
        large = devices.capacity_kwh.max(initial=0) > _SINGLE_KWH or fleet_kw.max(initial=0) > _SINGLE_KW
        per_device = {key: channel._replace(dtype="f8") for key, channel in DEVICES.items()} if large else DEVICES
        self._datasets = {
            key: GrowingDataset(self._file, channel, most_rows)
            for channels, most_rows in (
                (SLICES, scenario.slices),
                (per_device, scenario.slices // self._device_stride),
                (PAIRS, None),
                (DEPARTURES, len(scenario.stays.device)),
            )
            for key, channel in channels.items()
            if not channel.on_use
        }
        labels = {key: channel.columns for key, channel in SLICES.items() if channel.columns}
        self._widths = {key: len(self._file.get(columns, ())) for key, columns in labels.items()}
        self._sent = [(key, *channel.sent) for key, channel in SLICES.items() if channel.sent]
        self._conductance = self._file["trades/conductance"][:]
        self._branch_edges = np.cumsum([0, *(len(self._file[f"grid/{kind}"]) for kind in BRANCH_KINDS)]).tolist()

    def _put(self, key: str, values: Any) -> None:
        if values is None:
            return
        if key not in self._datasets:
            with signals_held():
                self._datasets[key] = GrowingDataset(self._file, SLICES[key], self._scenario.slices)
        self._datasets[key].put(self.slices, values)

    def _put_sent(self, messages: Mapping[str, Message]) -> None:
        """Store the channels that come straight from a message."""
        for key, message, name in self._sent:
            values = messages[message].get(name)
            if values is not None and key in self._widths:
                values = vector(values, self._widths[key], name)
            self._put(key, values)

    def _put_microgrids(self, power_kw: Matrix, p2p_kw: Vector | None) -> None:
        load, available, used, storage = power_kw
        net_kw = load - used + storage
        self._put("microgrids/load_kw", load)
        self._put("microgrids/pv_available_kw", available)
        self._put("microgrids/pv_used_kw", used)
        self._put("microgrids/storage_kw", storage)
        self._put("microgrids/p2p_kw", p2p_kw)
        self._put("microgrids/market_kw", net_kw if p2p_kw is None else net_kw - p2p_kw)

    def _put_plan(self, decision: Message, devices: Message) -> None:
        scenario = self._scenario
        planned_kw = _vector_if_sent(decision, "planned_kw", len(scenario.microgrids.name))
        target_kwh = _vector_if_sent(devices, "target_kwh", len(scenario.devices.name))
        slot = self.slices // scenario.clock.per_slot
        self._put("microgrids/planned_kw", self._plan.follow(slot, planned_kw, target_kwh))

    def _put_trades(self, decision: Message) -> Vector | None:
        """Returns each microgrid's import from its peers."""
        count = len(self._conductance)
        given = {key: vector(decision[key], count, key) for key in ("p2p_kw", *_POOLS) if decision.get(key) is not None}
        p2p_kw = given.pop("p2p_kw", None)
        pairs = None if decision.get("pairs") is None else _checked_pairs(decision["pairs"], count)
        if not given and pairs is None:
            given = {} if p2p_kw is None else {"matched_kw": p2p_kw}  # net imports alone are one pool
        elif p2p_kw is None:
            p2p_kw = Trades(**given, pairs=pairs).matrix_kw(self._conductance).sum(1)
        for key, values in given.items():
            self._put(_POOLS[key], values)
        if pairs is not None:
            self._pairs = self._list(PAIRS, self._pairs, *pairs)
        return p2p_kw

    def _put_devices(self, message: Message) -> None:
        devices, index = self._scenario.devices, self.slices
        power_kw, energy_kwh = (vector(message.get(key), len(devices.name), key) for key in ("power_kw", "energy_kwh"))
        self._put("storage/stored_kwh", self._fleet_total(np.maximum(energy_kwh, 0) * self._kinds.in_storage_table))
        self._put("storage/loss_kw", self._fleet_total(power_kw - cell_side_kw(power_kw, devices.efficiency)))
        for key, row in self._kinds.values(power_kw, energy_kwh):
            self._put(key, row)
        if (index + 1) % self._device_stride == 0:
            for name, values in zip(DEVICES, (index * self._scenario.clock.slice_s, power_kw, energy_kwh), strict=True):
                self._datasets[name].put(index // self._device_stride, values)
        if self._leaving:
            self._starts.count(power_kw)
        if stays := self._leaving.get(index):
            starts = self._starts.take(self._scenario.stays.device[stays])
            left_kwh = energy_kwh[self._scenario.stays.device[stays]]
            self._departures = self._list(DEPARTURES, self._departures, np.array(stays), left_kwh, starts)

    def _fleet_total(self, values: Vector) -> float:
        """The sum over the devices. One that is away may give no value; if a connected one gives none, it is NaN."""
        if not math.isnan(total := values.sum()):
            return total
        device, (first, end) = self._scenario.stays.device, self._stay_slices
        connected = np.ones(len(values), bool)
        connected[device] = False
        connected[device[(first <= self.slices) & (self.slices < end)]] = True
        return np.where(np.isnan(values) & ~connected, 0.0, values).sum()

    def _put_grid(self, state: Message) -> None:
        edges = self._branch_edges
        self._put("grid/converged", state.get("converged", True))
        if not self.slices and "stale" in state:
            with signals_held():
                self._file["grid"].attrs["measured"] = True
        if self._scenario.net is None or state.get("stale"):
            return
        self._put("grid/vm_pu", vector(state.get("vm_pu"), self._widths["grid/vm_pu"], "vm_pu"))
        loading = vector(state.get("loading_percent"), edges[-1], "loading_percent")
        for key, first, end in zip(LOADINGS, edges, edges[1:], strict=False):
            self._put(key, loading[first:end])
        if (solver := state.get("solver")) and solver not in self._solvers:
            self._solvers.append(str(solver))
            with signals_held():
                self._file["grid"].attrs["solver"] = ", ".join(self._solvers)

    def _list(self, table: Mapping[str, Any], rows: int, *columns: np.ndarray) -> int:
        """Add this slice's rows to a table whose first column is the slice. Returns its new length."""
        for name, values in zip(table, (np.full(len(columns[0]), self.slices), *columns), strict=True):
            self._datasets[name].extend(rows, values)
        return rows + len(columns[0])

    def _flush(self) -> None:
        lengths = (self.slices, self.slices // self._device_stride, self._pairs, self._departures)
        for table, rows in zip((SLICES, DEVICES, PAIRS, DEPARTURES), lengths, strict=True):
            for key in table:
                if key in self._datasets:
                    self._datasets[key].flush(rows)
        self._plan.save(self._file)
        if self._has_news:
            self._has_news = False
            write_told(self._file, self._scenario)
        self._file.flush()

    def _save(self, action: Callable[[], None]) -> None:
        try:
            with signals_held():
                action()
        except OSError as error:
            self._close()
            cause = f"Cannot write {self._disk.path}: {error.strerror or error}."
            raise RunError(f"{cause} The slices saved until then are in {self.partial}.") from None

    def _commit(self) -> None:
        self._flush()
        self._disk.commit()
        self._commit_at = time.monotonic() + COMMIT_S

    def _stop(self) -> None:
        self._flush()
        self._disk.stop()

    def _finish(self) -> None:
        self._file.attrs.modify("complete", True)
        self._flush()
        self._file.close()
        self._disk.finish()
        self._close()

    def _close(self) -> None:
        if not self._open:
            return
        self._open = False
        atexit.unregister(self.abandon)
        try:
            with signals_held():
                self._file.close()
        finally:
            self._disk.release()


def _stays_by_last_slice(scenario: Scenario | Study) -> dict[int, list[int]]:
    first, end = scenario.stays.slices(scenario.clock.slice_s)
    leaving: dict[int, list[int]] = {}
    for stay in np.flatnonzero((first < end) & (end <= scenario.slices)).tolist():
        leaving.setdefault(int(end[stay]) - 1, []).append(stay)
    return leaving


def _vector_if_sent(message: Message, key: str, size: int) -> Vector | None:
    return None if message.get(key) is None else vector(message[key], size, key)


def _checked_pairs(pairs: Any, microgrids: int) -> tuple[np.ndarray, np.ndarray, Vector]:
    with suppress(TypeError, ValueError):
        buyers, sellers, power_kw = table = np.array(pairs, dtype=float)
        if table.ndim == 2 and np.all((table[:2] >= 0) & (table[:2] < microgrids)):
            return buyers.astype(np.intp), sellers.astype(np.intp), power_kw
    raise ValueError(f'"pairs" is not three equally long lists: buyers and sellers from 0 to {microgrids - 1}, and kW')
