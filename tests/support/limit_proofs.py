"""Could any decision have kept the grid's limits? Answered with pandapower and SciPy alone."""

from copy import deepcopy

import numpy as np
import pandapower as pp
from scipy.optimize import linprog


class Record:
    """A run's arrays, with slices as rows, and the net powers between which each slice could choose."""

    def __init__(self, scenario, result, present, due_kwh):
        devices, self.slice_h = scenario.devices, scenario.clock.slice_h
        self.devices, self.present, self.due_kwh = devices, present, due_kwh
        self.load_kw, self.pv_kw, used_kw, storage_kw = (
            result.frame(f"microgrids/{name}_kw").to_numpy(float)
            for name in ("load", "pv_available", "pv_used", "storage")
        )
        self.net_kw = self.load_kw - used_kw + storage_kw
        self.kvar = self.load_kw * np.tan(np.arccos(scenario.microgrids.power_factor))
        self.limits_unmet, self.shortfall = (
            result.frame(f"control/{name}").to_numpy()[:, 0] > 0 for name in ("limits_unmet", "shortfall_kw")
        )
        power_kw, after_kwh = (result.frame(f"storage/{name}").to_numpy(float) for name in ("power_kw", "energy_kwh"))
        cell_kw = np.where(power_kw > 0, power_kw * devices.efficiency, power_kw / devices.efficiency)
        self.before_kwh = np.nan_to_num(after_kwh - cell_kw * self.slice_h)
        self.missed = (np.abs(after_kwh - due_kwh) > 1e-4).any(axis=1)

    def any_power(self, index):
        """The range of net power that the devices and PV allow at all."""
        return self._net_range(index, *self._cell_range(index))

    def keeping_targets(self, index):
        """The part of that range after which every device can still reach what is next due."""
        later = np.argmax(~np.isnan(self.due_kwh[index:]), axis=0)
        due_kwh = self.due_kwh[index + later, np.arange(len(later))]
        gap_kw = np.nan_to_num(due_kwh - self.before_kwh[index]) / self.slice_h
        low_kw, high_kw = gap_kw - later * self.devices.charge_kw, gap_kw + later * self.devices.discharge_kw
        return self._net_range(index, *np.clip([low_kw, high_kw], *self._cell_range(index)))

    def _cell_range(self, index):
        devices, held_kwh = self.devices, self.before_kwh[index]
        low_kw = np.maximum(-devices.discharge_kw, -held_kwh / self.slice_h)
        high_kw = np.minimum(devices.charge_kw, (devices.capacity_kwh - held_kwh) / self.slice_h)
        return low_kw * self.present[index], high_kw * self.present[index]

    def _net_range(self, index, *cell_kw):
        efficiency, load_kw = self.devices.efficiency, self.load_kw[index]
        low_kw, high_kw = (
            np.bincount(self.devices.owner, np.where(kw > 0, kw / efficiency, kw * efficiency), len(load_kw))
            for kw in cell_kw
        )
        return load_kw - self.pv_kw[index] + low_kw, load_kw + np.maximum(high_kw, low_kw)


class Grid:
    """A scenario's net with a load for each microgrid. An excess is positive where a limit is broken."""

    def __init__(self, scenario):
        self.net, self.limits = deepcopy(scenario.net), scenario.limits
        self.loads = pp.create_loads(self.net, scenario.microgrids.bus, 0.0)
        count = len(self.loads)
        idle = self._dc_excess(np.zeros(count))
        self.dc_idle, self.dc_slope = idle, np.array([self._dc_excess(kw) - idle for kw in np.eye(count)]).T
        pp.runpp(self.net, numba=False, lightsim2grid=False)

    def _dc_excess(self, net_kw):
        """In percent of each line's rating, forwards and then backwards. The transformer is far from its own."""
        net = self.net
        net.load.loc[self.loads, "p_mw"] = net_kw / 1e3
        pp.rundcpp(net)
        rating_mw = 3**0.5 * net.bus.vn_kv[net.line.from_bus].to_numpy() * net.line.max_i_ka.to_numpy()
        percent = 100 * net.res_line.p_from_mw.to_numpy() / rating_mw
        return np.r_[percent, -percent] - self.limits.max_loading_percent

    def dc_excess(self, net_kw):
        return self.dc_idle + self.dc_slope @ net_kw

    def ac_excess(self, net_kw, kvar):
        """In percent of loading, and thousandths of a pu."""
        net, limits = self.net, self.limits
        net.load.loc[self.loads, "p_mw"], net.load.loc[self.loads, "q_mvar"] = net_kw / 1e3, kvar / 1e3
        pp.runpp(net, numba=False, lightsim2grid=False, recycle={"bus_pq": True, "trafo": False, "gen": False})
        vm_pu, loading = net.res_bus.vm_pu, np.r_[net.res_line.loading_percent, net.res_trafo.loading_percent]
        return np.r_[
            loading - limits.max_loading_percent, 1e3 * (limits.min_vm_pu - vm_pu), 1e3 * (vm_pu - limits.max_vm_pu)
        ]

    def least_dc_excess(self, low_kw, high_kw):
        """The least worst excess of any net power in the range."""
        return _least_worst(self.dc_slope, self.dc_idle, list(zip(low_kw, high_kw, strict=True))).fun

    def can_keep_ac(self, low_kw, high_kw, kvar, start_kw, margin=0.1):
        """Whether some net power in the range stays `margin` inside every limit.

        Loadings are convex in power and voltages nearly linear, so their tangents bound them from below. Tangents are
        added until they rule that out, or until pandapower confirms such a power.
        """
        net_kw, slopes, offsets, step_kw = np.clip(start_kw, low_kw, high_kw), [], [], 0.05
        for _ in range(30):
            excess = self.ac_excess(net_kw, kvar)
            if excess.max() <= -margin:
                return True
            moved = [self.ac_excess(net_kw + change_kw, kvar) for change_kw in step_kw * np.eye(len(net_kw))]
            slopes.append((np.array(moved) - excess).T / step_kw)
            offsets.append(excess - slopes[-1] @ net_kw)
            best = _least_worst(np.vstack(slopes), np.concatenate(offsets), list(zip(low_kw, high_kw, strict=True)))
            if best.fun > -margin:
                return False
            net_kw = best.x[:-1]
        raise AssertionError("the search found neither a decision nor a proof that there is none")

    def least_dc_excess_of_slot(self, record, slot):
        """The least worst excess of any schedule that meets what is due, in `slot`, a slice of the record's rows.

        Devices may charge and discharge at once here, so no real schedule does better.
        """
        devices, load_kw, pv_kw, present = (
            record.devices,
            record.load_kw[slot],
            record.pv_kw[slot],
            record.present[slot],
        )
        before_kwh, due_kwh, slice_h = record.before_kwh[slot], record.due_kwh[slot], record.slice_h
        (slices, size), count = present.shape, load_kw.shape[1]
        parts = np.eye(slices * (2 * size + count)).reshape(slices, 2 * size + count, -1)
        charge, discharge, pv = np.split(parts, [size, 2 * size], axis=1)
        drawn = charge / devices.efficiency[:, None] - discharge * devices.efficiency[:, None]
        net = np.eye(count)[devices.owner].T @ drawn - pv
        rows, room, gained, start_kwh = [], [], np.zeros_like(charge[0]), before_kwh[0]
        for index, here in enumerate(present):
            goes_on = here & present[max(index - 1, 0)]
            gained = gained * goes_on[:, None] + (charge[index] - discharge[index]) * slice_h
            start_kwh = np.where(goes_on, start_kwh, before_kwh[index])
            least_kwh, most_kwh = np.fmax(due_kwh[index], 0), np.fmin(due_kwh[index], devices.capacity_kwh)
            rows += [gained[here], -gained[here]]
            room += [(most_kwh - start_kwh)[here] + 1e-5, (start_kwh - least_kwh)[here] + 1e-5]
        high = np.hstack([present * devices.charge_kw, present * devices.discharge_kw, pv_kw]).ravel()
        idle = np.concatenate([self.dc_excess(row) for row in load_kw])
        slope = np.vstack(self.dc_slope @ net)
        return _least_worst(slope, idle, [(0, kw) for kw in high], np.vstack(rows), np.concatenate(room)).fun


def _least_worst(slope, offset, bounds, rows=None, room=()):
    """Minimise the largest entry of `slope @ x + offset`, where `rows @ x <= room`."""
    matrix = np.c_[slope, -np.ones(len(slope))]
    if rows is not None:
        matrix = np.vstack([matrix, np.c_[rows, np.zeros(len(rows))]])
    cost = np.r_[np.zeros(len(bounds)), 1]
    answer = linprog(cost, matrix, np.r_[-offset, room], bounds=[*bounds, (None, None)])
    assert answer.success, answer.message
    return answer
