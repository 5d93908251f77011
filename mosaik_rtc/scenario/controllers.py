"""Which policy a choice of controller stands for, and which settings that policy reads."""

import inspect
from collections.abc import Callable, Collection
from typing import Annotated, Any

from pydantic import PlainValidator

from ..control.lookahead.policy import Lookahead
from ..control.naive import Naive
from ..control.paper import Paper
from ..control.policy import Policy
from ..control.uncontrolled import Uncontrolled
from ..errors import InputError, did_you_mean
from ..fleet.allocation import RULES
from ..model.microgrids import TradingTerms
from ..model.own_code import OwnCode
from ..model.section import setting
from ..model.settings import AS_LABEL, REACTIVE_KEYS, ControlSettings, NameOrCode
from ..model.system import System
from ..planning.offline.policy import Offline
from .catalogue import CONTROLLER_GROUP, RULE_GROUP, registered
from .importing import imported, is_reference, load_registered

CONTROLLERS: dict[str, type[Policy]] = {
    "lookahead": Lookahead,
    "paper": Paper,
    "naive": Naive,
    "offline": Offline,
    "uncontrolled": Uncontrolled,
}
# These keys of [control] act only inside our policies. The others act on the fleets, the plant or the safety layer too.
POLICY_KEYS = frozenset({"plan_error_percent", "curtailment_weight", "tuning", "cover_losses", "grid_check"})
NAMES_ONLY = "a scenario or sweep file takes registered names only, so that opening one runs no code"


def name_fault(name: Any, built_in: Collection[str], group: str) -> str:
    """Why this is neither a built-in name nor an entry point's; empty if it is one."""
    if isinstance(name, str) and (name in built_in or name in registered(group)):
        return ""
    if isinstance(name, str) and is_reference(name):
        return f"code, but {NAMES_ONLY}. Give it to the command or function that runs it, or add an entry point."
    known = [*built_in, *registered(group)]
    return f"unknown. Use one of {', '.join(known)}.{did_you_mean(str(name), known)}"


def _registered_or_own(built_in: Collection[str], group: str) -> PlainValidator:
    def check(given: Any) -> Any:
        if not isinstance(given, OwnCode) and (fault := name_fault(given, built_in, group)):
            raise ValueError(f'"{given}" is {fault}')
        return given

    return PlainValidator(check)


class ControlKeys(ControlSettings):
    """The `[control]` table as a user gives it, with its names checked."""

    controller: Annotated[NameOrCode, _registered_or_own(CONTROLLERS, CONTROLLER_GROUP), AS_LABEL] = setting(
        "lookahead", "`lookahead`, `paper`, `naive`, `offline`, `uncontrolled` or your own."
    )
    allocation: Annotated[NameOrCode, _registered_or_own(RULES, RULE_GROUP), AS_LABEL] | None = setting(
        None,
        "Devices share power near their `path` to target, `equal`, `steady`, by `minimax` distance from target, "
        "for `flexibility`, or by your rule.",
        unset="controller's",
    )


def policy_class(control: ControlSettings) -> type[Policy] | Policy:
    """The class of the chosen controller, or the user's object."""
    chosen = control.controller
    if isinstance(chosen, OwnCode):
        return chosen.code
    return CONTROLLERS.get(chosen) or as_policy(load_registered(CONTROLLER_GROUP, chosen), chosen)


def as_policy(code: Any, source: str) -> type[Policy] | Policy:
    """A subclass of `Policy` that can decide, or an object of one. Anything else is an `InputError`."""
    kind = code if isinstance(code, type) else type(code)
    if inspect.isroutine(code):
        fix = "Make it the method decide(self, observation) of a subclass of mosaik_rtc.Policy, and give that class."
        raise InputError(source, [f"it is a function, but a controller is a class. {fix}"])
    if not issubclass(kind, Policy):
        raise InputError(source, ["it is no controller. Write a subclass of mosaik_rtc.Policy with a method decide."])
    if code.decide is Policy.decide or getattr(code.decide, "__func__", None) is Policy.decide:
        raise InputError(source, ["it has no method decide(self, observation). Add one that returns SetPoints."])
    return code


def allocation_rule(control: ControlSettings) -> str | Callable[..., Any]:
    """The name of a built-in rule or a user's function: the settings' choice, or else the controller's."""
    policy = policy_class(control)
    chosen = control.allocation or inspect.getattr_static(policy, "ALLOCATION")  # so a function is not bound to it
    if isinstance(chosen, OwnCode):
        return chosen.code
    if callable(chosen):
        return chosen.__func__ if isinstance(chosen, staticmethod) else chosen
    if isinstance(chosen, str) and is_reference(chosen):
        return imported(chosen)
    if fault := name_fault(chosen, RULES, RULE_GROUP):
        raise InputError(f"The controller {control.controller}", [f'its ALLOCATION "{chosen}" is {fault}'])
    return chosen if chosen in RULES else load_registered(RULE_GROUP, chosen)


def is_built_in(control: ControlSettings) -> bool:
    """Whether the chosen controller is one of ours, unchanged."""
    chosen = policy_class(control)
    return any(chosen is policy for policy in CONTROLLERS.values())


def honoured(control: ControlSettings) -> frozenset[str]:
    """The keys of `[control]` and the tables that the chosen controller reads. A user's may read any."""
    if not is_built_in(control) and not policy_class(control).READS_SETTINGS:
        return Policy.HONOURS - POLICY_KEYS
    return policy_class(control).HONOURS | {"safety_layer", *REACTIVE_KEYS} if is_built_in(control) else Policy.HONOURS


def may_use_reactive(system: System) -> bool:
    """Whether the inverters have ratings, and a rule or a user's policy that could make use of them."""
    control = system.control
    return system.microgrids.inverter_kva is not None and (control.reactive != "none" or not is_built_in(control))


def perhaps_unread(control: ControlSettings) -> list[str]:
    """The chosen keys that a user's controller does not inherit a use for. It may still read them, or wrap ours."""
    chosen = policy_class(control)
    kind = chosen if isinstance(chosen, type) else type(chosen)
    inherited = [key for ours in CONTROLLERS.values() if issubclass(kind, ours) for key in ours.HONOURS]
    changed = [key for key, value in control if value != ControlSettings.model_fields[key].default]
    return [key for key in changed if key in POLICY_KEYS and key not in inherited]


def why_no_option(name: str, control: ControlSettings) -> str | None:
    """Why the chosen controller takes no such option, and what to do; None if its constructor does."""
    chosen = policy_class(control)
    if isinstance(chosen, Policy):
        return f'the controller "{control.controller}" is already built. Give its class, or pass this when building it.'
    parameters = inspect.signature(chosen).parameters.values()
    known = [each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    if name in known or any(each.kind is each.VAR_KEYWORD for each in parameters):
        return None
    listed = f" Its constructor takes {', '.join(known)}." if known else " Its constructor takes none. Remove it."
    return f'the controller "{control.controller}" has no such option.{listed}{did_you_mean(name, known)}'


def controllers_that_read(key: str) -> list[str]:
    """The names of the built-in controllers whose class declares this key of `[control]`, or this table."""
    return [name for name, policy in CONTROLLERS.items() if key in policy.HONOURS]


def unused_options(control: ControlSettings) -> list[str]:
    """The options that the chosen controller's constructor lacks."""
    return [name for name in control.options if why_no_option(name, control)]


def unused_choices(control: ControlSettings, terms: TradingTerms | None, balancing: bool) -> list[str]:
    """The choices that mean nothing to the chosen controller: keys of `[control]`, "trading" and "balancing"."""
    fields, judged_apart = ControlSettings.model_fields, ("controller", "grid_file", "options")
    chosen = [key for key, value in control if value != fields[key].default and key not in judged_apart]
    chosen += [table for table, given in (("trading", terms is not None), ("balancing", balancing)) if given]
    return [key for key in chosen if key not in honoured(control)]


def conflicts(control: ControlSettings, terms: TradingTerms | None, balancing: bool) -> list[str]:
    """One problem for each choice that cannot take effect."""
    tables = {"trading": "a trading table or lending_cost column", "balancing": "a balancing signal"}
    problems = [f"control.options.{name}: {why_no_option(name, control)}" for name in unused_options(control)]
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
