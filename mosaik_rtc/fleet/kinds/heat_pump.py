"""Heat pumps. The house is one resistance and one capacity:  C·dT/dt = COP·P − (T − T_out)/R.

As a store, it holds its heat above `COLDEST_C`, counted in the electricity that would bring it at the nominal COP.
"""

from functools import cached_property

import numpy as np

from ...arrays import Mask, Vector
from ...model.weather import COLDEST_C, HOTTEST_C, outdoor_c
from .kind import Column, Columns, DeviceKind, Reading, Situation, Store, positive

SUPPLY_C = 45.0  # of the heating water
NOMINAL_OUTDOOR_C = 0.0  # at which a COP that follows the weather is nominal
LIFT_K = (15.0, 96.0)  # the curve was fitted from 15 to 60 K, and reaches its lowest point, a COP of 1, at 96 K
THERMOSTAT_K = 0.5  # it switches this far either side of the band's middle, or half-way to a narrow band's edges
SHORTEST_TIME_CONSTANT_H = 0.1  # several of the longest slices
A_TEMPERATURE = f"in °C, between {COLDEST_C:g} and {HOTTEST_C:g}"
A_CAPACITY = f"at least {SHORTEST_TIME_CONSTANT_H:g} h / resistance_k_per_kw (which is per kW, not per W)"


def air_source_cop(outside_c: float) -> float:
    """The COP of an air-source heat pump, by the regression of Staffell et al. 2012, doi:10.1039/C2EE22653G."""
    lift_k = min(max(SUPPLY_C - outside_c, LIFT_K[0]), LIFT_K[1])
    return 6.81 - 0.121 * lift_k + 0.000630 * lift_k**2


def _is_cop(cop: Vector, _: Columns) -> Mask:
    return (cop > 0) & (cop <= 20)


def _holds_heat(capacity: Vector, columns: Columns) -> Mask:
    return (capacity > 0) & ~(capacity * columns["resistance_k_per_kw"] < SHORTEST_TIME_CONSTANT_H)


def _is_temperature(celsius: Vector, _: Columns) -> Mask:
    return (celsius > COLDEST_C) & (celsius < HOTTEST_C)


def _is_above_minimum(celsius: Vector, columns: Columns) -> Mask:
    return _is_temperature(celsius, columns) & ~(celsius < columns["min_c"])


class HeatPump(DeviceKind):
    """A heat pump with its house. It takes any power up to its rating, and can neither cool nor feed back."""

    NAME = "heat_pump"
    TABLE = "heat_pumps"
    NEEDS_WEATHER = True
    COLUMNS = (
        positive("rated_kw"),
        Column("cop", "above 0 and at most 20, or left out to follow the weather", _is_cop, default=np.nan),
        positive("resistance_k_per_kw"),
        Column("capacity_kwh_per_k", A_CAPACITY, _holds_heat),
        Column("min_c", A_TEMPERATURE, _is_temperature),
        Column("max_c", f"at least min_c, and below {HOTTEST_C:g} °C", _is_above_minimum),
        Column("initial_c", A_TEMPERATURE, _is_temperature),
    )
    READINGS = (Reading("indoor_c", "°C", "indoor temperature at the slice's end"),)

    @cached_property
    def _follows_weather(self) -> Mask:
        return np.isnan(self.columns["cop"])

    @cached_property
    def _nominal_cop(self) -> Vector:
        return np.where(self._follows_weather, air_source_cop(NOMINAL_OUTDOOR_C), self.columns["cop"])

    @cached_property
    def _kwh_per_k(self) -> Vector:
        return self.columns["capacity_kwh_per_k"] / self._nominal_cop

    def store(self) -> Store:
        """The comfort band is the range to stay in. The leak is the loss if it were `COLDEST_C` outside."""
        house = self.columns
        return Store(
            capacity_kwh=self.energy_kwh(np.array(HOTTEST_C)),
            charge_kw=house["rated_kw"],
            discharge_kw=0.0,
            efficiency=1.0,
            initial_kwh=self.energy_kwh(house["initial_c"]),
            least_kwh=self.energy_kwh(house["min_c"]),
            most_kwh=self.energy_kwh(house["max_c"]),
            leak_per_h=1 / (house["resistance_k_per_kw"] * house["capacity_kwh_per_k"]),
        )

    def draw_kw(self, start_s: float, span_s: float) -> Vector:
        """Negative: the part of the leak that the outdoor air gives back."""
        warmth_k = outdoor_c(self.weather, start_s, span_s) - COLDEST_C
        return -warmth_k / (self.columns["resistance_k_per_kw"] * self._nominal_cop)

    def gain(self, start_s: float, span_s: float) -> Vector | None:
        """The COP over the nominal one."""
        if not self._follows_weather.any():
            return None
        cop = air_source_cop(outdoor_c(self.weather, start_s, span_s))
        return np.where(self._follows_weather, cop / self._nominal_cop, 1.0)

    def uncontrolled_kw(self, now: Situation) -> Vector:
        """An on-off thermostat, set to the middle of the band."""
        house = self.columns
        swing_k = np.minimum(THERMOSTAT_K, (house["max_c"] - house["min_c"]) / 4)
        switch_c = (house["min_c"] + house["max_c"]) / 2 + np.where(now.running, swing_k, -swing_k)
        return np.where(now.energy_kwh < self.energy_kwh(switch_c), house["rated_kw"], 0.0)

    def readings(self, energy_kwh: Vector) -> Columns:
        """The indoor temperature."""
        return {"indoor_c": COLDEST_C + energy_kwh / self._kwh_per_k}

    def energy_kwh(self, reading: Vector) -> Vector:
        """What each house holds at this indoor temperature."""
        return (reading - COLDEST_C) * self._kwh_per_k
