"""Slots and slices."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    slot_s: float
    slice_s: float  # divides `slot_s`

    @property
    def per_slot(self) -> int:
        return round(self.slot_s / self.slice_s)

    @property
    def slice_h(self) -> float:
        return self.slice_s / 3600

    @property
    def slot_h(self) -> float:
        return self.slot_s / 3600
