"""How well the devices met their targets at slot ends and departures."""

from dataclasses import dataclass

import h5py
import numpy as np

from ..arrays import Index, Vector
from ..fleet.kinds import in_storage_table
from ..model.devices import due_at_departure_kwh, step_kwh
from .layout import DEPARTURES, FINAL_TARGETS, STARTS
from .reading import BASELINE, Run, blocks, channel_data, values

TARGET_TOLERANCE_KWH = 1e-3


@dataclass(frozen=True)
class Misses:
    """One entry per target that fell due."""

    slice: Index  # the target is due at its end
    device: Index
    due_kwh: Vector
    off_kwh: Vector  # stored minus due; NaN if the device reported nothing
    capacity_kwh: Vector
    band_kwh: Vector

    @property
    def missed(self) -> np.ndarray:
        """Whether each is outside its band, or not known to be inside."""
        return ~(np.abs(self.off_kwh) <= self.band_kwh + TARGET_TOLERANCE_KWH)

    @property
    def unknown(self) -> np.ndarray:
        """Whether the device reported no energy."""
        return ~np.isfinite(self.off_kwh)

    @property
    def off_percent(self) -> Vector:
        """Stored minus due, as a share of the capacity."""
        return 100 * self.off_kwh / np.maximum(self.capacity_kwh, 1e-12)

    def worst(self) -> int:
        """The known entry that is furthest outside its band."""
        return int(np.where(self.unknown, -np.inf, np.abs(self.off_kwh) - self.band_kwh).argmax())


@dataclass(frozen=True)
class Targets:
    """The targets that fell due in the recorded slices."""

    slot_ends: Misses
    departures: Misses
    due_kwh: Vector  # per finished slot, over the devices connected at its end
    stay: Index  # per departure, its row of `/inputs/stays`
    starts: Index | None  # of charging, per departure; None if the file does not have them
    any_switches: bool  # whether some charger has a minimum power

    @property
    def undelivered_kwh(self) -> Vector:
        """Per departure, what the device lacked; NaN if it reported nothing."""
        return np.maximum(-self.departures.off_kwh, 0.0)

    @property
    def left_short(self) -> np.ndarray:
        """Per departure, whether the device is known to have lacked energy."""
        return self.undelivered_kwh > TARGET_TOLERANCE_KWH


def read_targets(file: h5py.File, run: Run) -> Targets:
    """Each target that fell due, against the energy stored then."""
    per_slot, capacity_kwh = run.clock.per_slot, file["inputs/storage/capacity_kwh"][:]
    slots = run.slices // per_slot
    target_kwh = file[FINAL_TARGETS if run.revised else "inputs/plan/target_kwh"][:slots]

    last, stay, left_kwh = (file[name][:] for name, channel in DEPARTURES.items() if channel.required)
    starts = file[STARTS][:] if STARTS in file else None
    device, due_kwh = file["inputs/stays/device"][:][stay], file["inputs/stays/departure_kwh"][:][stay]
    discharge_kw = file["inputs/storage/discharge_kw"][:][device]
    if run.controller == BASELINE:  # no EV feeds back, so one that came with more than it needs leaves with it
        discharge_kw = np.zeros_like(discharge_kw)
    due_kwh = due_at_departure_kwh(due_kwh, left_kwh, discharge_kw)
    departures = Misses(last, device, due_kwh, left_kwh - due_kwh, capacity_kwh[device], np.zeros(len(stay)))

    # A departure at a slot's end takes the place of that slot's target.
    at_end = ((last + 1) % per_slot == 0) & (last < run.slices)
    target_kwh[last[at_end] // per_slot, device[at_end]] = due_kwh[at_end]
    total_kwh = np.nansum(target_kwh * in_storage_table(values(file["inputs/storage/kind"])), axis=1)
    target_kwh[last[at_end] // per_slot, device[at_end]] = np.nan

    stride = per_slot if file.attrs["device_slices"] == "all" else 1
    stored_kwh = np.empty_like(target_kwh)
    energy_kwh = channel_data(file, "storage/energy_kwh")
    for rows in blocks(0, slots, len(capacity_kwh)):
        stored_kwh[rows] = energy_kwh[(rows.start + 1) * stride - 1 : rows.stop * stride : stride]
    slot, device = due = np.nonzero(~np.isnan(target_kwh))
    min_kw, on_s = (_optional(file, column, len(capacity_kwh)) for column in ("min_charge_kw", "min_on_s"))
    slot_ends = Misses(
        slice=(slot + 1) * per_slot - 1,
        device=device,
        due_kwh=target_kwh[due],
        off_kwh=stored_kwh[due] - target_kwh[due],
        capacity_kwh=capacity_kwh[device],
        band_kwh=capacity_kwh[device] * run.band_percent / 100 + step_kwh(min_kw, on_s, run.clock.slice_s)[device],
    )
    return Targets(slot_ends, departures, total_kwh, stay, starts, bool(min_kw.any()))


def _optional(file: h5py.File, column: str, devices: int) -> Vector:
    """A column of the storage table that is 0 unless given."""
    key = f"inputs/storage/{column}"
    return file[key][:] if key in file else np.zeros(devices)
