"""A generated scenario under other weather."""

from dataclasses import replace
from typing import Any

from ..model.scenario import Scenario
from .generate.profiles import load_profiles, pv_profiles
from .generate.settings import GenerateSettings
from .generate.tables import households_of


class Redraw:
    """Draws new clouds and a new use of appliances, under the cloud cover that the forecast knows.

    Devices, stays and the plan stay, so no planning is needed. Only an exact forecast follows the new series, and
    with it a plan that the planner made.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._tables = scenario, scenario.settings.get("tables", {})
        given = scenario.settings.get("generate")
        # Those of "load" and "pv" that are drawn anew: the ones for which no table is named.
        self.series = tuple(kind for kind in ("load", "pv") if given is not None and not self._tables.get(kind))
        if self.series:
            self._settings = GenerateSettings.model_validate(given)
            self._households = households_of(self._settings, scenario.net)

    def __call__(self, seed: int) -> Scenario:
        """The scenario with the series of that seed."""
        scenario, exact = self._scenario, self._settings.forecast == "exact"
        settings = self._settings.model_copy(update={"seed": seed})
        span = self._households, scenario.start, scenario.slots, round(scenario.clock.slot_s)
        changes: dict[str, Any] = {}
        for kind in self.series:
            if kind == "load":
                changes[kind], forecast = load_profiles(settings, *span)
            else:
                changes[kind], forecast = pv_profiles(settings, *span, cover_seed=self._settings.seed)
            if exact and not self._tables.get(f"{kind}_forecast"):
                changes[f"{kind}_forecast"] = forecast
        note = f"The generated {' and '.join(self.series)} were drawn anew (seed {seed})."
        redrawn = replace(scenario, notes=(*scenario.notes, note), **changes)
        if not exact or self._tables.get("market_plan"):
            return redrawn
        from ..planning.day_ahead.planner import make_plan

        return replace(redrawn, plan=make_plan(redrawn))
