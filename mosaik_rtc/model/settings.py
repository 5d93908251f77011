"""What a user may choose about the controller and the planner."""

from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    InstanceOf,
    JsonValue,
    PlainSerializer,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
)

from .own_code import OwnCode
from .section import Section
from .tuning import Tuning

AS_LABEL = PlainSerializer(lambda value: str(value), return_type=str)  # older pydantic needs a signature to inspect
NameOrCode = Annotated[str | InstanceOf[OwnCode], AS_LABEL]
REACTIVE_KEYS = ("reactive", "min_power_factor", "volt_var_pu", "volt_var_lag_s")  # they hold under every controller


class ControlSettings(Section):
    """The `[control]` table. `None` leaves the choice to the controller."""

    controller: NameOrCode = "lookahead"
    options: dict[str, JsonValue] = {}  # the arguments of the controller's constructor
    grid_file: str | None = None
    target_band_percent: float = Field(default=0.0, ge=0, le=100)
    plan_error_percent: float | None = Field(default=None, ge=0, le=100)
    curtailment_weight: float = Field(default=0.0, ge=0)
    allocation: NameOrCode | None = None
    grid_check: Literal["ac", "dc"] | None = None
    cover_losses: bool = False
    trading_graph: Literal["all", "listed"] = "all"
    distance_cost: float = Field(default=0.0, ge=0)
    market_weight: float = Field(default=100.0, ge=0.01, le=1e4)
    repair_solver: Literal["daqp", "osqp"] = "daqp"
    safety_layer: bool = False
    fair_curtailment: bool = False
    reactive: Literal["none", "cos_phi", "volt_var", "coordinated"] = "none"
    min_power_factor: float = Field(default=0.9, ge=0.1, lt=1)
    volt_var_pu: tuple[float, ...] = (0.93, 0.97, 1.03, 1.07)  # full injection, none, none, full absorption
    volt_var_lag_s: float = Field(default=5.0, ge=0)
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

    pv_margin_percent: float = Field(default=0.0, ge=0, le=100)  # of the PV forecast, not counted on
    loss_allowance_percent: float = Field(default=0.0, ge=0, le=100)  # of forecast load plus PV, bought on top
    device_reserve_percent: float = Field(default=10.0, ge=0, le=50)  # of capacity and power, left to real time
    grid_headroom_percent: float = Field(default=10.0, ge=0, le=50)  # of each grid limit, left to real time
    replan: bool = False  # revise the plan before each slot, from what has been measured
    gate_closure_s: int = Field(default=900, ge=0)  # how long before a slot begins its market schedule closes
    intraday_fee_per_kwh: float = Field(default=0.0, ge=0)  # on each change to the community's day-ahead schedule
