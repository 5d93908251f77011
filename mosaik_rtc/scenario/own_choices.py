"""Controllers and allocation rules as a caller gives them. Only a caller may point at code; a file may not."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import InputError
from ..fleet.allocation import RULES
from ..model.own_code import OwnCode
from ..model.settings import ControlSettings
from .catalogue import CONTROLLER_GROUP
from .controllers import CONTROLLERS, allocation_rule, as_policy, name_fault, policy_class
from .importing import imported, is_reference
from .keys import Key, split_key

Chosen = str | OwnCode  # a registered name, or a user's code
CONTROLLER_KEY = ("control", "controller")


def chosen_controller(given: Any) -> Chosen:
    """From a name, `file.py:Class`, `module:Class`, a class or an object. A name is checked with the settings."""
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(given, OwnCode) or (isinstance(given, str) and not is_reference(given)):
        return given
    code = imported(given) if isinstance(given, str) else given
    for name, policy in CONTROLLERS.items():
        if code is policy:
            return name
    source = given if isinstance(given, str) else f"The controller {_label(code)}".removesuffix(" <lambda>")
    return OwnCode(_label(code), as_policy(code, source))


def chosen_rule(given: Any) -> Chosen:
    """From a name, `file.py:function`, `module:function` or a function."""
    code = imported(given) if isinstance(given, str) and is_reference(given) else given
    if callable(code):
        return OwnCode(_label(code), code)
    if code is not given:
        raise InputError(given, ["it is no allocation rule. Write a function rule(total_kw, devices)."])
    return given


def with_own_code(settings: Mapping[str, Any], within: Key = ()) -> dict[str, Any]:
    """A caller's settings, dotted or nested, with the code that they point at imported."""
    loaded = dict(settings)
    for name, value in settings.items():
        key = (*within, *split_key(str(name)))
        if key == ("control",) and isinstance(value, Mapping):
            loaded[name] = with_own_code(value, key)
        elif key == CONTROLLER_KEY and value is not None:
            loaded[name] = chosen_controller(value)
        elif key == ("control", "allocation"):
            loaded[name] = chosen_rule(value)
    return loaded


def controller_in(settings: Mapping[str, Any] | None) -> Any:
    """What a caller's settings give as `control.controller`, or None."""
    for name, value in (settings or {}).items():
        if split_key(name) == CONTROLLER_KEY:
            return value
        if name == "control" and isinstance(value, Mapping) and "controller" in value:
            return value["controller"]
    return None


def chosen_controllers(given: Any, beside: Iterable[Chosen] = ()) -> list[Chosen]:
    """From one controller, several, or a mapping of labels to them, and then those `beside`.

    No two have labels that make the same file name.
    """
    if isinstance(given, Mapping):
        chosen = [_relabelled(_known(each), str(label)) for label, each in given.items()]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        chosen = [_known(each) for each in (given if several else [given])]
    chosen = list(dict.fromkeys([*chosen, *beside]))
    taken = {file_stem(name).lower() for name in chosen if isinstance(name, str)}
    for place, each in enumerate(chosen):
        if isinstance(each, OwnCode):
            label, number = each.label, 1
            while file_stem(label).lower() in taken:
                number += 1
                label = f"{each.label[:60]}-{number}"
            taken.add(file_stem(label).lower())
            chosen[place] = _relabelled(each, label)
    return chosen


def file_stem(controller: Chosen) -> str:
    """A controller's label as part of a file's name, on any system."""
    return re.sub(r"[^\w.=-]+", "_", str(controller))[:70].strip("._") or "controller"


def own_code_in(control: ControlSettings) -> dict[str, OwnCode]:
    """The controller and the allocation rule by key, where they are not built in; also if chosen by name."""
    found = {}
    if control.controller not in CONTROLLERS:
        found["controller"] = OwnCode(str(control.controller), policy_class(control))
    if control.allocation and control.allocation not in RULES:
        found["allocation"] = OwnCode(str(control.allocation), allocation_rule(control))
    return found


def _known(given: Any) -> Chosen:
    chosen = chosen_controller(given)
    if isinstance(chosen, str) and (fault := name_fault(chosen, CONTROLLERS, CONTROLLER_GROUP)):
        raise InputError("The choice of controller", [f'"{chosen}" is {fault} Your own is given as file.py:Class.'])
    return chosen


def _relabelled(chosen: Chosen, label: str) -> Chosen:
    if label == str(chosen):
        return chosen
    return OwnCode(label, policy_class(ControlSettings(controller=chosen)))


def _label(code: Any) -> str:
    name = getattr(code, "name", None)
    return name if name and isinstance(name, str) else getattr(code, "__name__", type(code).__name__)
