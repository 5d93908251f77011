"""Which of a net's transformers can regulate a voltage, and the net at other tap positions.

A transformer regulates if it has two windings, all its tap data, and the `tap_changer_type` "Ratio" or "Symmetrical".
An empty type, as in SimBench, is taken as "Ratio" with a note, although pandapower alone ignores such a tap.
"""

from __future__ import annotations

from copy import deepcopy
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Mask, Vector
from ..model.grid import TapSettings
from .names import named

if TYPE_CHECKING:
    from pandapower import pandapowerNet

KEPT_POSITIONS = 32  # sets of tap positions whose flows are kept ready; preparing one takes a run of `runpp`
TAP_NUMBERS = ("tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent")


def tap_column(net: pandapowerNet, name: str) -> Vector:
    """A column of `net.trafo` as floats, with NaN where it is empty."""
    return net.trafo[name].to_numpy(float, na_value=np.nan, copy=True)


def at_taps(net: pandapowerNet, position: Vector) -> pandapowerNet:
    """A copy of the net with these tap positions, by row of `net.trafo`. NaN leaves one as it is."""
    net = deepcopy(net)
    net.trafo["tap_pos"] = np.where(np.isnan(position), tap_column(net, "tap_pos"), position)
    return net


def rise_pu(net: pandapowerNet) -> Vector:
    """By row of `net.trafo`: about how much one position up raises the voltage of the low-voltage side."""
    side = np.where(net.trafo["tap_side"].astype(str) == "hv", -1.0, 1.0)
    in_phase = np.cos(np.radians(np.nan_to_num(tap_column(net, "tap_step_degree"))))
    return side * in_phase * tap_column(net, "tap_step_percent") / 100


def regulating(net: pandapowerNet, settings: TapSettings) -> Mask:
    """By row of `net.trafo`: whether it is asked to regulate, and can."""
    return _able(net.trafo) & _asked(net, settings)


def assume_ratio_taps(net: pandapowerNet, settings: TapSettings) -> list[str]:
    """Give a type to the tap changers that are asked to regulate and lack only that, as SimBench's do. Gives notes."""
    if not settings.tap_changers:
        return []
    kind = net.trafo.reindex(columns=["tap_changer_type"])["tap_changer_type"].astype(object)
    untyped = kind.isna() & _able(net.trafo.assign(tap_changer_type="Ratio")) & _asked(net, settings)
    if not untyped.any():
        return []
    net.trafo["tap_changer_type"] = kind.mask(untyped, "Ratio")
    whose = named("trafo", net.trafo.index[untyped].tolist())
    return [f'grid.tap_changers: the tap_changer_type of {whose} is empty, and was taken as "Ratio".']


def tap_findings(net: pandapowerNet, settings: TapSettings) -> tuple[list[str], list[str]]:
    """The problems with the tap changers that the settings ask for, and notes on them."""
    if not settings.tap_changers:
        return [], []
    listed = () if settings.tap_changers is True else settings.tap_changers
    problems = [
        f"the grid has no trafo {index}. Use its pandapower index." for index in listed if index not in net.trafo.index
    ]
    causes: dict[str, list[str]] = {}
    for index, trafo in net.trafo[_asked(net, settings)].iterrows():
        if cause := _why_fixed(trafo):
            causes.setdefault(cause, []).append(str(index))
    notes = [f"trafo {', '.join(indices)} cannot regulate: {cause}" for cause, indices in causes.items()]
    moving = regulating(net, settings)
    if listed or not moving.any():
        problems, notes = problems + notes, []
    if not moving.any() and not problems:
        problems.append("the grid has no two-winding transformer. Remove the key.")
    if len(net.trafo3w):
        notes.append("the taps of three-winding transformers stay where the grid has them.")
    step_pu = np.abs(rise_pu(net))[moving].max(initial=0.0)
    if step_pu >= 2 * settings.tap_deadband_pu:
        problems.append(
            f"one step of {step_pu:g} pu leaps over the whole deadband, so the tap would hunt. "
            f"Raise grid.tap_deadband_pu above {step_pu / 2:g}."
        )
    return [f"grid.tap_changers: {text}" for text in problems], [f"grid.tap_changers: {text}" for text in notes]


def _asked(net: pandapowerNet, settings: TapSettings) -> Mask:
    if isinstance(settings.tap_changers, bool):
        return np.full(len(net.trafo), settings.tap_changers)
    return net.trafo.index.isin(settings.tap_changers)


def _able(trafos: pd.DataFrame) -> Mask:
    return np.array([not _why_fixed(trafo) for _, trafo in trafos.iterrows()], bool)


def _why_fixed(trafo: pd.Series) -> str:
    """Why a transformer cannot regulate its low-voltage side; empty if it can."""
    kind, degrees = str(trafo.get("tap_changer_type")), trafo["tap_step_degree"]
    if not trafo["in_service"]:
        return "it is out of service."
    if kind == "Ideal" or (pd.notna(degrees) and abs(np.cos(np.radians(degrees))) < 0.5):
        return "its taps shift the phase."
    if lacking := [name for name in (*TAP_NUMBERS, "tap_side") if pd.isna(trafo[name])]:
        return f"it has no {', '.join(lacking)}. Give that in the grid's file."
    if not trafo["tap_step_percent"] or trafo["tap_min"] >= trafo["tap_max"]:
        return "it has no steps to take. Check tap_step_percent, tap_min and tap_max."
    if kind not in ("Ratio", "Symmetrical"):
        return 'pandapower moves its ratio only with a tap_changer_type. Set that to "Ratio" in the grid\'s file.'
    return ""
