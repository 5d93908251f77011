"""What a user may choose about the controller and the planner."""

from typing import Annotated, Any, Literal

from pydantic import (
    InstanceOf,
    JsonValue,
    PlainSerializer,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
)

from .own_code import OwnCode
from .section import Section, setting
from .tuning import Tuning

AS_LABEL = PlainSerializer(lambda value: str(value), return_type=str)  # older pydantic needs a signature to inspect
NameOrCode = Annotated[str | InstanceOf[OwnCode], AS_LABEL]
REACTIVE_KEYS = ("reactive", "min_power_factor", "volt_var_pu", "volt_var_lag_s")  # they hold under every controller


class ControlSettings(Section):
    """The `[control]` table. `None` leaves the choice to the controller."""

    controller: NameOrCode = "lookahead"
    options: dict[str, JsonValue] = setting({}, "Arguments of your own controller's constructor.")
    grid_file: str | None = setting(
        None, "The grid the controller believes in, with the same indices.", unset="`grid.file`"
    )
    target_band_percent: float = setting(
        0.0, "Storage may miss slot targets, but not departures, by this share of capacity.", ge=0, le=100
    )
    plan_error_percent: float | None = setting(
        None, "The plan's expected error per slot, of PV or load, whichever is larger.", ge=0, le=100, unset="learned"
    )
    curtailment_weight: float = setting(
        0.0, "Weight w exports w/(1+w) of a surplus and curtails the rest; 1000 curtails only for the grid.", ge=0
    )
    allocation: NameOrCode | None = None
    grid_check: Literal["ac", "dc"] | None = setting(
        None, "The flow that checks decisions: `ac` under `lookahead`, `dc` under `paper`.", unset="controller's"
    )
    cover_losses: bool = setting(False, "`paper` raises its market level by unplanned storage losses.")
    trading_graph: Literal["all", "listed"] = setting(
        "all", "Who trades: `all`, or pairs `listed` in `tables.trading`."
    )
    distance_cost: float = setting(0.0, "A trade's cost at the largest electrical distance.", ge=0)
    market_weight: float = setting(100.0, "The repair's weight on market trades.", ge=0.01, le=1e4)
    repair_solver: Literal["daqp", "osqp"] = setting("daqp", "Solves the repair.")
    safety_layer: bool = setting(False, "Keeps AC limits and departures under any controller.")
    fair_curtailment: bool = setting(False, "All behind a grid limit lose the same share of PV.")
    reactive: Literal["none", "cos_phi", "volt_var", "coordinated"] = setting(
        "none", "The PV inverters' rule for reactive power."
    )
    min_power_factor: float = setting(0.9, "The inverters' lowest power factor.", ge=0.1, lt=1)
    volt_var_pu: tuple[float, ...] = setting(
        (0.93, 0.97, 1.03, 1.07), "Voltages of full injection, none, none and full absorption."
    )
    volt_var_lag_s: float = setting(5.0, "Time constant of `volt_var`.", ge=0)
    tuning: Tuning = Tuning()

    @field_validator("volt_var_pu")
    @classmethod
    def _four_rising(cls, points: tuple[float, ...]) -> tuple[float, ...]:
        if len(points) != 4 or not 0.5 < points[0] < points[1] <= points[2] < points[3] < 1.5:
            raise ValueError("should be four rising voltages in pu, such as [0.93, 0.97, 1.03, 1.07]")
        return points

    @model_serializer(mode="wrap")
    def _without_default_tuning(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Stored settings name only the constants that were changed."""
        keys = dump(self)
        keys.pop("tuning", None)
        changed = self.tuning.model_dump(exclude_defaults=True)
        return keys | {"tuning": changed} if changed else keys


class PlanSettings(Section):
    """The `[plan]` table."""

    pv_margin_percent: float = setting(0.0, "Plan with this much less PV than forecast.", ge=0, le=100)
    loss_allowance_percent: float = setting(
        0.0, "Buy this share of forecast load plus PV extra, for storage losses.", ge=0, le=100
    )
    device_reserve_percent: float = setting(
        10.0, "Stay this far from empty, full and full power, unless start or departure needs it.", ge=0, le=50
    )
    grid_headroom_percent: float = setting(
        10.0, "Keep this share of loading limits, and of half the voltage band, free on import.", ge=0, le=50
    )
    replan: bool = setting(False, "Revise the plan before each slot, from measurements.")
    gate_closure_s: int = setting(900, "How long before a slot its schedule closes.", ge=0)
    intraday_fee_per_kwh: float = setting(0.0, "Paid on changes to the community's day-ahead schedule.", ge=0)
