"""What a user may choose about the day-ahead plan."""

from pydantic import Field

from ..section import Section


class PlanSettings(Section):
    """The `[plan]` table."""

    pv_margin_percent: float = Field(0.0, ge=0, le=100)
    loss_allowance_percent: float = Field(0.0, ge=0, le=100)
