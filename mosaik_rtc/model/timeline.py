"""A scenario's span, and how its instants are written."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from .clock import Clock


@dataclass(frozen=True)
class Timeline:
    """A run's start, and its length in slots."""

    start: datetime
    slots: int
    clock: Clock

    @property
    def span_s(self) -> float:
        """The run's length."""
        return self.slots * self.clock.slot_s

    def instant(self, seconds: float) -> datetime:
        """So many seconds after the start."""
        return instant(self.start, seconds)

    def text(self, seconds: float) -> str:
        """The date and time so many seconds after the start, for a message."""
        return self.instant(seconds).isoformat(" ")


def instant(start: datetime, seconds: float) -> datetime:
    """So many seconds after `start`, which on the day of a clock change is not what the wall clock adds."""
    step = timedelta(seconds=float(seconds))
    return start + step if start.tzinfo is None else (start.astimezone(UTC) + step).astimezone(start.tzinfo)
