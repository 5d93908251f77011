"""Follows the revisions of the plan during a run, and stores the final plan.

`/plan` holds each slot as it stood in its last recorded slice, and slots not yet reached as planned the day ahead. For
a slot that was revised midway, `market_kwh` is thus the last level times the whole slot; the energy asked for over that
slot follows from `/microgrids/planned_kw`.
"""

import h5py
import numpy as np

from ..arrays import Matrix, Vector
from ..model.scenario import Scenario
from ..model.study import Study
from .header import store
from .layout import FINAL_MARKET, FINAL_TARGETS


class PlanInForce:
    """The day-ahead plan, with each slot as it stood in its latest slice. NaN or None in a revision means day-ahead."""

    def __init__(self, scenario: Scenario | Study) -> None:
        self._day_ahead, self._slot_h = scenario.plan, scenario.clock.slot_h
        self._final = {
            FINAL_MARKET: scenario.plan.market_kwh.astype(float),
            FINAL_TARGETS: scenario.plan.target_kwh.astype(float),
        }
        self._unsaved: set[int] = set()  # slots

    def follow(self, slot: int, planned_kw: Vector | None, target_kwh: Vector | None) -> Vector:
        """Take what is in force in one slice of `slot`. Gives each microgrid's market level in kW."""
        market_kwh, due_kwh = self._day_ahead.market_kwh[slot], self._day_ahead.target_kwh[slot]
        if planned_kw is not None:
            revised = np.isfinite(planned_kw) & (planned_kw != market_kwh / self._slot_h)
            market_kwh = np.where(revised, planned_kw * self._slot_h, market_kwh)
        if target_kwh is not None:
            due_kwh = np.where(np.isfinite(target_kwh), target_kwh, due_kwh)
        self._set(self._final[FINAL_MARKET], slot, market_kwh)
        self._set(self._final[FINAL_TARGETS], slot, due_kwh)
        return market_kwh / self._slot_h

    def save(self, file: h5py.File) -> None:
        """Bring `/plan` up to date. A run that never revises its plan gets none."""
        if not self._unsaved:
            return
        slots = slice(min(self._unsaved), max(self._unsaved) + 1)
        for key, plan_kwh in self._final.items():
            if key in file:
                file[key][slots] = plan_kwh[slots]
            else:
                store(file, key, plan_kwh, compress=False)  # A compressed chunk would move with every revision.
        self._unsaved.clear()

    def _set(self, plan_kwh: Matrix, slot: int, row_kwh: Vector) -> None:
        if row_kwh.tobytes() != plan_kwh[slot].tobytes():  # Unlike ==, this takes NaN as equal to NaN.
            plan_kwh[slot] = row_kwh
            self._unsaved.add(slot)
