"""What a user's policy or allocation rule may return, and what it is told otherwise. All data is made up."""

import re

import numpy as np
import pandas as pd
import pytest

from mosaik_rtc import Controller, Fleet, InputError, Lookahead, Naive, Policy, RunError, SetPoints
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.model.microgrids import Microgrids
from mosaik_rtc.model.system import System
from mosaik_rtc.simulation.set_point_checks import SetPointChecks, Unusable

BATTERY = {"capacity_kwh": 20, "charge_kw": 10, "discharge_kw": 10, "efficiency": 1, "initial_kwh": 10}
DEVICES = {name: BATTERY | {"microgrid": name[0], "target_kwh": [10]} for name in ("a1", "a2", "b1")}


class Returns(Policy):
    def __init__(self, answer):
        self.answer = answer

    def decide(self, observation):
        return self.answer(observation) if callable(self.answer) else self.answer


def step(policy, **control):
    """The decision and the devices' power in one slice."""
    control["controller"] = policy
    controller = Controller(microgrids={name: {"market_kwh": [0]} for name in "ab"}, slice_s=60, control=control)
    fleet = Fleet(devices=DEVICES, slice_s=60, control=control)
    decision = controller.step([4, 3], [10, 1], fleet.report())
    return decision, fleet.share(decision).tolist()


@pytest.mark.parametrize(
    "given",
    [
        [2, -1],
        np.array([2, -1], np.float32),
        {"b": -1, "a": 2},
        pd.Series([2, -1]),
        pd.Series({"b": -1, "a": 2}),
        pd.DataFrame([{"b": -1, "a": 2}]),
    ],
)
def test_set_points_may_have_any_plain_form(given):
    assert step(Returns(SetPoints(given)))[1] == pytest.approx([1, 1, -1])


def test_zero_stands_for_all_and_infinity_for_no_limit():
    decision, _ = step(Returns(SetPoints(0, pv_limit_kw=[5, np.inf], p2p_kw=0)))
    assert decision.market_kw.tolist() == [-1, 2] and np.isnan(decision.pv_limit_kw[1])


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (None, "decide returned nothing"),
        ([1, 2], "decide returned a list"),
        (SetPoints(), "storage_kw is missing"),
        (SetPoints(None), "storage_kw is None"),
        (SetPoints(3), "single number 3"),
        (SetPoints([1, 2, 3]), "has shape (3,). Give one value for each microgrid, shape (2,)"),
        (SetPoints(np.ones((2, 2))), "has shape (2, 2)"),
        (SetPoints([1, [2, 3]]), "Give real numbers"),
        (SetPoints(["1", "2"]), "Give real numbers"),
        (SetPoints([1j, 2]), "Give real numbers"),
        (SetPoints([1, np.nan]), 'storage_kw is NaN for "b"'),
        (SetPoints([-np.inf, 1]), 'storage_kw is -inf for "a"'),
        (SetPoints({"a": 1}), 'lacks "b"'),
        (SetPoints({"a": 1, "bb": 1}), 'Did you mean "b"'),
        (SetPoints(0, pv_limit_kw=[1, np.nan]), 'pv_limit_kw is NaN for "b"'),
        (SetPoints(0, p2p_kw=[1, -0.5]), "p2p_kw sums to 0.5 kW"),
        (SetPoints(0, device_kw=[1, np.nan, 0]), "device_kw is NaN"),
    ],
)
def test_a_bad_answer_is_told_with_file_line_and_slice(answer, said):
    with pytest.raises(RunError, match=re.escape(said)) as caught:
        step(Returns(answer))
    line = Returns.decide.__code__.co_firstlineno
    assert re.search(
        rf"Returns failed in slice 0 .*{re.escape(__file__)}, line ({line}|{line + 1}):", str(caught.value)
    )


def test_trades_must_cancel_on_each_island():
    microgrids = Microgrids(("a", "b", "c"), np.arange(3), np.ones(3), grid_part=np.array([0, 0, 1]))
    checks = SetPointChecks(System(clock=Clock(900, 60), microgrids=microgrids))
    assert checks.sound(SetPoints(0, p2p_kw=[1, -1, 0])).p2p_kw.tolist() == [1, -1, 0]
    with pytest.raises(Unusable, match='-2 kW in the part of the grid that holds "c"'):
        checks.sound(SetPoints(0, p2p_kw=[0.5, 0.5, -2]))


def test_an_exception_names_the_users_last_line_and_stays_chained():
    def answer(observation):
        return np.linalg.inv(np.zeros((2, 2)))

    with pytest.raises(RunError, match=f"line {answer.__code__.co_firstlineno + 1}: LinAlgError") as caught:
        step(Returns(answer))
    assert isinstance(caught.value.__cause__, np.linalg.LinAlgError)


def test_edits_in_place_change_nothing_outside_the_policy():
    def vandal(observation):
        for array in (observation.load_kw, observation.pv_kw, observation.planned_kw, *observation.flexibility):
            array[:] = 99
        observation.system.microgrids.power_factor[:] = 0.1
        return SetPoints(0)

    assert step(Returns(vandal))[0].market_kw.tolist() == [-6, 2]


def test_a_fleet_follows_set_points_by_device_within_physics():
    assert step(Returns(SetPoints([1, 10], device_kw=[3, -2, 50])))[1] == [3, -2, 10]
    with pytest.raises(InputError, match="sets 2 devices, and the fleet has 3"):
        step(Returns(SetPoints(0, device_kw=[1, 1])))


def test_options_reach_the_constructor_or_are_refused():
    class Constant(Policy):
        def __init__(self, power_kw):
            self.power_kw = power_kw

        def decide(self, observation):
            return SetPoints([self.power_kw] * 2)

    assert step(Constant, options={"power_kw": 2})[1] == pytest.approx([1, 1, 2])
    with pytest.raises(InputError, match='Did you mean "power_kw"'):
        step(Constant, options={"power": 2})
    with pytest.raises(InputError, match="already built"):
        step(Constant(1), options={"power_kw": 2})
    with pytest.raises(InputError, match=r"missing 1 required.*control\.options") as caught:
        step(Constant)
    assert isinstance(caught.value.__cause__, TypeError)


def last_first(total_kw, devices):
    return devices.by_priority(total_kw, np.arange(3))


def test_a_rule_comes_from_the_settings_or_the_policy():
    class WithRule(Returns):
        ALLOCATION = last_first

    answer = SetPoints([4, 1])
    assert step(Returns(answer), allocation=last_first)[1] == pytest.approx([0, 4, 1])
    assert step(Returns(answer), allocation=f"{__file__}:last_first")[1] == pytest.approx([0, 4, 1])
    assert step(WithRule(answer))[1] == pytest.approx([0, 4, 1])
    assert step(WithRule(answer), allocation="equal")[1] == pytest.approx([2, 2, 1])


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        (lambda total_kw, devices: None, "returned nothing"),
        (lambda total_kw, devices: total_kw, "has shape (2,)"),
        (lambda total_kw, devices: [np.nan, 4, 1], 'NaN for "a1"'),
        (lambda total_kw, devices: [1, 1, 1], '"a" get 2 kW, but its total is 4 kW'),
        (lambda total_kw, devices: [24, -20, 1], '"a1" gets 24 kW'),
        (lambda total_kw, devices: devices.soc, "AttributeError"),
    ],
)
def test_a_bad_rule_is_told_with_file_line_and_slice(rule, said):
    place = f"failed in slice 0: {__file__}, line {rule.__code__.co_firstlineno}: "
    with pytest.raises(RunError, match=f"{re.escape(place)}.*{re.escape(said)}"):
        step(Returns(SetPoints([4, 1])), allocation=rule)


@pytest.mark.parametrize(("base", "warnings"), [(Naive, 1), (Lookahead, 0)])
def test_a_key_that_a_users_class_inherits_no_use_for_gives_a_warning(base, warnings, warned):
    control = {"controller": type("Mine", (base,), {}), "curtailment_weight": 1}
    Controller(microgrids={"a": {"market_kwh": [0]}}, control=control)
    assert ["control.curtailment_weight" in text for text in warned()] == [True] * warnings
