"""What happens without any control: the baseline."""

from ..model.groups import clip
from .observation import Observation
from .policy import Policy, SetPoints


class Uncontrolled(Policy):
    """Every device does what its kind does by itself, whatever the plan says. Nothing is traded or curtailed.

    EVs charge at full power from their arrival until they hold their departure energy, or without stays their last
    target. Batteries serve their own microgrid. A heat pump's thermostat switches 0.5 K either side of the comfort
    band's middle. A policy that wraps this one sets `FOLLOWS_PLAN = False`.
    """

    ALLOCATION = "steady"
    FOLLOWS_PLAN = False
    HONOURS = frozenset()

    def decide(self, observation: Observation) -> SetPoints:
        """The power that brings each microgrid's exchange nearest to 0, as far as its devices leave a choice."""
        storage, surplus_kw = observation.flexibility, observation.pv_kw - observation.load_kw
        return SetPoints(clip(surplus_kw, storage.low_kw, storage.high_kw), observation.pv_kw)
