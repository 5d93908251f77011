"""What happens without any control: the baseline."""

from ..model.groups import clip
from .observation import Observation
from .policy import Policy, SetPoints


class Uncontrolled(Policy):
    """Every device does what its kind does by itself, whatever the plan says. Nothing is traded or curtailed."""

    ALLOCATION = "steady"
    FOLLOWS_PLAN = False
    HONOURS = frozenset()

    def decide(self, observation: Observation) -> SetPoints:
        """The power that brings each microgrid's exchange nearest to 0, as far as its devices leave a choice."""
        storage, surplus_kw = observation.flexibility, observation.pv_kw - observation.load_kw
        return SetPoints(clip(surplus_kw, storage.low_kw, storage.high_kw), observation.pv_kw)
