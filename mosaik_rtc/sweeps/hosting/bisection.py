"""The search for the largest amount that passes, one trial at a time."""

from dataclasses import dataclass, field

from .verdicts import Verdict


@dataclass
class Bisection:
    """Doubles `first` until an amount fails or `most` passes, and then halves the gap."""

    first: float
    most: float
    tolerance: float  # the gap that is left, as a share of the failing amount
    whole: bool
    verdicts: dict[float, Verdict] = field(default_factory=dict)  # by amount

    @property
    def hosted(self) -> float | None:
        """The largest amount that has passed."""
        return max((amount for amount, verdict in self.verdicts.items() if not verdict.cause), default=None)

    @property
    def refused(self) -> float | None:
        """The smallest amount that has failed."""
        return min((amount for amount, verdict in self.verdicts.items() if verdict.cause), default=None)

    def next_amount(self) -> float | None:
        """What to try next; None at the end."""
        low, high = self.hosted, self.refused
        if high is None:
            return None if low == self.most else min(self.first if low is None else 2 * low, self.most)
        if low is None:
            return None if high == 0 else 0
        # Above nothing, no gap is a small share of the failing amount, so the first amount gives the scale.
        if high - low <= self.tolerance * (high if low else min(self.first, self.most)):
            return None
        middle = (low + high) // 2 if self.whole else (low + high) / 2
        return middle if middle > low else None
