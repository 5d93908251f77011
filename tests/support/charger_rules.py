"""The rules of chargers and reserves, checked on what was recorded, stay by stay."""

import math
from dataclasses import replace

import numpy as np

DEFAULTS = {"min_charge_kw": 0.0, "min_on_s": 0.0, "taper_from_percent": 100.0, "min_kwh": 0.0}


def with_columns(devices, **columns):
    """These devices, all of one kind, with optional columns of the storage table."""
    full = {name: np.broadcast_to(value, len(devices.name)).astype(float) for name, value in columns.items()}
    return replace(devices, columns={devices.kind[0]: full})


def column(devices, name):
    values = np.full(len(devices.name), DEFAULTS[name])
    for kind, columns in devices.columns.items():
        values[np.array(devices.kind) == kind] = columns.get(name, DEFAULTS[name])
    return values


def visits(devices, stays, slice_s, slices):
    """Device, first slice, end, energy at the start and energy wished for; the latter is None without a stay."""
    for device in range(len(devices.name)):
        if device not in stays.device:
            yield device, 0, slices + 1, devices.initial_kwh[device], None
    for stay, device in enumerate(stays.device):
        first, end = max(math.ceil(stays.arrival_s[stay] / slice_s), 0), int(stays.departure_s[stay] // slice_s)
        start_kwh = stays.arrival_kwh[stay] if stays.arrival_s[stay] >= 0 else devices.initial_kwh[device]
        if first < min(end, slices):
            yield device, first, end, start_kwh, stays.departure_kwh[stay]


def assert_charger_rules(devices, stays, slice_s, power_kw, energy_kwh, slack=1e-5):
    least, on_s, percent, reserve = (column(devices, name) for name in DEFAULTS)
    for device, first, end, start_kwh, wish_kwh in visits(devices, stays, slice_s, len(power_kw)):
        grid_kw, after_kwh = power_kw[first:end, device], energy_kwh[first:end, device]
        before_kwh, full_kwh = np.r_[start_kwh, after_kwh[:-1]], devices.capacity_kwh[device]
        cell_kw = grid_kw * devices.efficiency[device] ** np.sign(grid_kw)
        np.testing.assert_allclose(after_kwh - before_kwh, cell_kw * slice_s / 3600, atol=slack)
        assert (after_kwh >= np.minimum(before_kwh, reserve[device]) - slack).all(), "into the reserve"
        share = np.interp(before_kwh, [full_kwh * percent[device] / 100, full_kwh + 1e-9], [1, 0])
        assert (cell_kw <= np.maximum(share * devices.charge_kw[device], max(least[device], 1e-3)) + 100 * slack).all()

        on = cell_kw > 0
        trickles = np.flatnonzero(on & (cell_kw < least[device] - slack))
        assert set(trickles) <= set(np.flatnonzero(on)[-1:]), "below the minimum before the last charging slice"
        done_kwh = full_kwh if wish_kwh is None else wish_kwh
        if devices.discharge_kw[device]:  # it has no slice below the minimum to finish with
            done_kwh -= least[device] * slice_s / 3600
        for start, stop in np.flatnonzero(np.diff(np.r_[0, on, 0])).reshape(-1, 2):
            excused = stop == len(on) or after_kwh[stop - 1] >= done_kwh - slack
            assert excused or (stop - start) * slice_s >= on_s[device], "stopped before its on-time"
