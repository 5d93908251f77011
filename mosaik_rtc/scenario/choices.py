"""What becomes of an idle key: an override is refused, a file's is warned of, and a controller runs without it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from ..findings import Findings
from ..model.microgrids import TradingTerms
from ..model.scenario import Inputs
from ..model.settings import ControlSettings
from .controllers import CONTROLLERS, honoured, missing_pairs, unused_choices, unused_options
from .effects import Use, why_idle
from .keys import Key, join_key
from .own_choices import CONTROLLER_KEY, Chosen
from .source import OVERRIDE, Choice, Source

Loaded = TypeVar("Loaded", bound=Inputs)


def judge(
    source: Source, use: Use, controllers: Sequence[Chosen], terms: TradingTerms | None, findings: Findings
) -> list[str]:
    """Report the overrides that have no effect under any of the controllers. Gives warnings for the file's own."""
    if source.rejected:  # the default that stands in for a bad key would mislead
        return []
    in_file = [choice for choice in source.choices if choice.source != OVERRIDE]
    overrides = [choice for choice in source.choices if choice.source == OVERRIDE]
    trades = any(
        "trading" in honoured(_with_controller(use, controller).settings.control) for controller in controllers
    )
    has_pairs = source.settings.tables.trading is not None
    if trades and not has_pairs:
        findings.problems += missing_pairs(source.settings.control, terms)
    findings.problems += idle_choices(overrides, use, controllers)
    if use.command == "plan":  # the file's keys are there for runs too
        return []
    if any(choice.key == CONTROLLER_KEY for choice in in_file):  # then the file's options are meant for that one
        options = [choice for choice in in_file if choice.key[:2] == ("control", "options")]
        findings.problems += idle_choices(options, use, [source.settings.control.controller, *controllers])
    warnings = idle_choices(in_file, use, controllers)
    if terms and not has_pairs and not trades:
        warnings.append(f'tables.microgrids: lending_cost means nothing to the controller "{controllers[0]}".')
    return warnings


def why_idle_under_all(key: Key, use: Use, controllers: Sequence[Chosen]) -> str | None:
    """Why a key has no effect under the first of these controllers; None if it has one under any."""
    if key[:2] == ("control", "options"):  # a user's is the one that can say which options there are
        controllers = sorted(controllers, key=lambda controller: controller in CONTROLLERS)
    reasons = [why_idle(key, _with_controller(use, controller)) for controller in controllers]
    return reasons[0] if all(reasons) else None


def _with_controller(use: Use, controller: Chosen) -> Use:
    control = use.settings.control.model_copy(update={"controller": controller})
    return replace(use, settings=use.settings.model_copy(update={"control": control}))


def idle_choices(choices: Iterable[Choice], use: Use, controllers: Sequence[Chosen]) -> list[str]:
    """One sentence for each place and reason, naming the choices that have no effect."""
    groups: dict[tuple[str, str], list[Choice]] = defaultdict(list)
    for choice in choices:
        if reason := why_idle_under_all(choice.key, use, controllers):
            groups[choice.source, reason].append(choice)
    sentences = []
    for (source, reason), (first, *others) in groups.items():
        sentence = f"{source}{first.line}: {key_text(first.key)} has no effect: {reason}"
        if others:
            sentence += f" The same goes for {', '.join(key_text(other.key) for other in others)}."
        sentences.append(sentence)
    return sentences


def key_text(key: Key) -> str:
    """A key as people write it, with `tables.load` for that table's file."""
    return join_key(key[:2] if key[0] == "tables" and key[2:] == ("file",) else key)


def without_unused(inputs: Loaded, controller: Chosen) -> tuple[Loaded, list[str]]:
    """The inputs under that controller, less the settings and tables that it does not read; and their names."""
    control = inputs.control.model_copy(update={"controller": controller})
    unused = unused_choices(control, inputs.terms, inputs.balancing is not None)
    lacking = unused_options(control)
    kept = {key: value for key, value in control if key not in unused}
    kept["options"] = {name: value for name, value in control.options.items() if name not in lacking}
    control = ControlSettings(**kept)
    reduced = replace(
        inputs,
        control=control,
        terms=None if "trading" in unused else inputs.terms,
        balancing=None if "balancing" in unused else inputs.balancing,
        settings={**inputs.settings, "control": control.model_dump(mode="json", exclude_none=True)},
    )
    return reduced, [*unused, *(f"options.{name}" for name in lacking)]
