"""What a user may choose about the day-ahead plan."""

from pydantic import Field

from ..model.section import Section


class PlanSettings(Section):
    """The `[plan]` table."""

    pv_margin_percent: float = Field(0.0, ge=0, le=100)  # of the PV forecast, not counted on
    loss_allowance_percent: float = Field(0.0, ge=0, le=100)  # of forecast load plus PV, bought on top
    device_reserve_percent: float = Field(10.0, ge=0, le=50)  # of capacity and power, left to real-time control
    grid_headroom_percent: float = Field(10.0, ge=0, le=50)  # of each grid limit, left to real-time control
