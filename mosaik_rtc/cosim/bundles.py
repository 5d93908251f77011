"""Bundles: how our own simulators hand each other a value for all microgrids in one message.

mosaik's work grows with the number of connections, and turning arrays into lists costs about as much again. So a
simulator's top entity has a private twin, marked `*`, of each attribute that we wire among ourselves. The twin of a
child's attribute holds all children's values, and any twin keeps its arrays as long as it stays in mosaik's process.
"""

from typing import Any

import numpy as np

MARK = "*"


def bundle(attribute: str) -> str:
    """The name of an attribute's twin."""
    return MARK + attribute


def unbundled(attribute: str) -> str:
    """The plain name of an attribute or of its twin."""
    return attribute.removeprefix(MARK)


def served(attribute: str, value: Any, in_process: bool) -> Any:
    """An output as it leaves its simulator: with lists in place of arrays, unless it is a bundle that needs none."""
    return value if in_process and attribute[0] == MARK else as_json(value)


def as_json(value: Any) -> Any:
    """An array, or a dict that holds arrays, with lists in their place."""
    if isinstance(value, dict):
        return {key: as_json(each) for key, each in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
