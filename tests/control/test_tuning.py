"""The constants of `lookahead` as settings. All data is generated."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from control_cases import amps, feeder, follow, system_of, watched

from mosaik_rtc import InputError, load_scenario
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.model.settings import ControlSettings
from mosaik_rtc.model.tuning import Tuning

STORED = Path(__file__).parents[1] / "results/format1/scenario.toml"
BAND, STATED = {"target_band_percent": 2}, {"plan_error_percent": 0}
NEEDS = {"band_share": BAND, "repayment_bands": BAND, "longest_repayment_h": BAND}
NEEDS |= {"least_plan_error": STATED, "stated_error_doubt": STATED, "catch_up_share": {"strength": 2.0}}
BESIDE = {"final_stretch_s": {"refresh_s": 100}}


@cache
def grid(strength):
    return watched(feeder([amps(kw * strength) for kw in (330, 220, 105)]))


def decisions(strength=1.0, **control):
    rng, clock = np.random.default_rng(1), Clock(300, 20)
    load_kw = rng.uniform(70, 90, (60, 3))
    pv_kw = np.repeat(rng.uniform(0, 160, (30, 1)), 2, axis=0) * [1.0, 0.6, 0.3]
    run = follow(system_of(3, grid(strength), clock=clock, **control), load_kw, pv_kw, np.array([-30.0, 10, 40]))
    return run.net_kw


@pytest.mark.slow
@pytest.mark.parametrize("name", Tuning.model_fields)
def test_every_constant_changes_decisions_and_its_extremes_are_safe(name):
    least, most = Tuning.model_fields[name].metadata
    tunings = [BESIDE.get(name, {}) | {name: value} for value in (least.ge, most.le)]
    low, high = (decisions(tuning=tuning, **NEEDS.get(name, {})) for tuning in tunings)
    assert np.isfinite([low, high]).all() and not np.array_equal(low, high)


def test_stored_settings_name_only_the_changed_constants():
    assert "tuning" not in ControlSettings().model_dump()
    scenario = load_scenario(STORED, {"control.controller": "lookahead", "control.tuning.reserve_sigmas": 2})
    assert scenario.control.tuning == Tuning(reserve_sigmas=2)
    assert scenario.settings["control"]["tuning"] == {"reserve_sigmas": 2}


@pytest.mark.parametrize(
    ("controller", "key", "value", "reason"),
    [
        ("lookahead", "undo_share", 80, "less than or equal to 1"),
        ("lookahead", "reserve_sigma", 2, 'Did you mean "reserve_sigmas"'),
        ("lookahead", "band_share", 0.5, "control.target_band_percent is 0"),
        ("lookahead", "stated_error_doubt", 0.5, "control.plan_error_percent is not set"),
        ("paper", "reserve_sigmas", 2, "use lookahead"),
    ],
)
def test_a_constant_that_cannot_take_effect_is_refused(controller, key, value, reason):
    with pytest.raises(InputError, match=reason):
        load_scenario(STORED, {"control.controller": controller, f"control.tuning.{key}": value})
