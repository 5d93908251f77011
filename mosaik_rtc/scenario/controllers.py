"""Which policy a controller's name stands for, and which settings that policy reads."""

from collections.abc import Collection
from typing import Annotated

from pydantic import AfterValidator

from ..control.lookahead.policy import Lookahead
from ..control.naive import Naive
from ..control.paper import Paper
from ..control.policy import Policy
from ..errors import did_you_mean
from ..fleet.allocation import RULES
from ..model.microgrids import TradingTerms
from ..model.settings import ControlSettings
from ..planning.offline.policy import Offline

CONTROLLERS: dict[str, type[Policy]] = {"lookahead": Lookahead, "paper": Paper, "naive": Naive, "offline": Offline}


def _one_of(known: Collection[str]) -> AfterValidator:
    def check(name: str) -> str:
        if name not in known:
            raise ValueError(f'"{name}" is unknown. Use one of {", ".join(known)}.{did_you_mean(name, known)}')
        return name

    return AfterValidator(check)


class ControlKeys(ControlSettings):
    """The `[control]` table as a user gives it, with its names checked."""

    controller: Annotated[str, _one_of(CONTROLLERS)] = "lookahead"
    allocation: Annotated[str, _one_of(RULES)] | None = None


def policy_class(control: ControlSettings) -> type[Policy]:
    """The class of the chosen controller."""
    return CONTROLLERS[control.controller]


def controllers_that_read(key: str) -> list[str]:
    """The names of the controllers whose class declares this key of `[control]`, or this table."""
    return [name for name, policy in CONTROLLERS.items() if key in policy.HONOURS]


def unused_choices(control: ControlSettings, terms: TradingTerms | None, balancing: bool) -> list[str]:
    """The choices that mean nothing to the chosen controller: keys of `[control]`, "trading" and "balancing"."""
    fields = ControlSettings.model_fields
    chosen = [key for key, value in control if value != fields[key].default and key not in ("controller", "grid_file")]
    chosen += [table for table, given in (("trading", terms is not None), ("balancing", balancing)) if given]
    return [key for key in chosen if key not in policy_class(control).HONOURS]


def conflicts(control: ControlSettings, terms: TradingTerms | None, balancing: bool) -> list[str]:
    """One problem for each choice that cannot take effect."""
    tables = {"trading": "a trading table or lending_cost column", "balancing": "a balancing signal"}
    problems = []
    for key in unused_choices(control, terms, balancing):
        able = " or ".join(controllers_that_read(key))
        what = tables.get(key, f"control.{key}")
        problems.append(f'{what} means nothing to the controller "{control.controller}". Remove it, or use {able}.')
    return problems + missing_pairs(control, terms)


def missing_pairs(control: ControlSettings, terms: TradingTerms | None) -> list[str]:
    """The problem, if only listed pairs may trade and there is no list."""
    if control.trading_graph == "listed" and terms is None:
        return ['control.trading_graph is "listed", but no pairs are. Name a trading table in [tables].']
    return []
