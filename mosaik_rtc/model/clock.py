"""Slots and slices."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    """The lengths of a market slot and of a control slice."""

    slot_s: float
    slice_s: float  # divides `slot_s`

    @property
    def per_slot(self) -> int:
        """The number of slices in a slot."""
        return round(self.slot_s / self.slice_s)

    @property
    def slice_h(self) -> float:
        """A slice's length in hours."""
        return self.slice_s / 3600

    def hours_left(self, index: int) -> float:
        """From the start of slice `index` to the end of its slot."""
        return (self.per_slot - index % self.per_slot) * self.slice_h

    @property
    def slot_h(self) -> float:
        """A slot's length in hours."""
        return self.slot_s / 3600
