"""Why PV is curtailed and who loses it, on a feeder whose first line carries 60 kW."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from recordings import small_scenario

import mosaik_rtc
from mosaik_rtc.control.fair_curtailment import equal_shares
from mosaik_rtc.model.devices import Devices
from mosaik_rtc.model.microgrids import Microgrids
from mosaik_rtc.model.plan import Plan
from mosaik_rtc.model.series import Series
from mosaik_rtc.model.settings import ControlSettings

PV_KW = np.array([20.0, 80.0, 30.0])  # a and b lie behind that line, and c has its own


@pytest.fixture
def run(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20.0)
    pp.create_ext_grid(net, 0)
    rating_ka = np.array([60, 1000, 1000]) / (np.sqrt(3) * 20e3)
    pp.create_lines_from_parameters(net, [0, 1, 0], [1, 2, 3], 0.1, 0.3, 0.1, 0, rating_ka)

    def run(controller, planned_kw=-PV_KW, **control):
        """The table by microgrid, in mean kW."""
        scenario = replace(
            small_scenario(slots=1, slice_s=60, slot_s=180),
            net=net,
            model_net=net,
            microgrids=Microgrids(("a", "b", "c"), np.array([1, 2, 3]), np.ones(3)),
            devices=Devices.none(),
            pv=Series(np.array([0.0, 180]), PV_KW[None]),
            plan=Plan(planned_kw[None] / 20, np.empty((1, 0))),
            control=ControlSettings(**control),
        )
        result = mosaik_rtc.run(scenario, tmp_path / "r.h5", controller=controller)
        assert result.figures["slices_outside_limits"] == 0
        return result.microgrids() * 20

    return run


class Halving(mosaik_rtc.Lookahead):
    def decide(self, observation):
        set_points = super().decide(observation)
        return replace(set_points, pv_limit_kw=set_points.pv_limit_kw * [1, 1, 0.5])


@pytest.mark.parametrize("controller", ["lookahead", "paper", "offline", "uncontrolled"])
def test_what_the_line_cannot_carry_is_curtailed_for_the_grid(run, controller):
    total = run(controller, safety_layer=controller == "uncontrolled").sum()
    assert total[["curtailed_kwh", "curtailed_grid_kwh"]].tolist() == pytest.approx([40, 40], abs=0.2)


@pytest.mark.parametrize("controller", ["lookahead", "paper", "offline"])
def test_what_the_plan_does_not_sell_is_curtailed_for_the_plan(run, controller):
    total = run(controller, planned_kw=-PV_KW / 4).sum()
    assert total[["curtailed_kwh", "curtailed_plan_kwh"]].tolist() == pytest.approx([97.5, 97.5], abs=0.01)


def test_a_limit_that_a_users_policy_changes_has_no_known_cause(run):
    table = run(Halving)
    assert table["curtailed_unknown_kwh"].tolist() == pytest.approx([0, 0, 15], abs=0.01)
    assert table["curtailed_grid_kwh"].sum() == pytest.approx(40, abs=0.2)


@pytest.mark.parametrize("controller", ["lookahead", "paper"])
def test_fair_curtailment_takes_the_same_share_from_all_behind_the_limit(run, controller):
    table = run(controller, fair_curtailment=True)
    assert table["curtailed_grid_kwh"].tolist() == pytest.approx([8, 32, 0], abs=0.1)


def test_each_limit_gets_its_own_share_and_earlier_losses_count():
    relief = np.array([[10.0, 10, 0, 0], [10, 10, 10, 10]])
    # The first limit takes half of two. The second lacks 3 more, which the last gives in part, having lost 0.1 already.
    assert equal_shares(relief, np.array([10.0, 13]), np.array([0, 0, 0, 0.1])) == pytest.approx([0.5, 0.5, 0.2, 0.2])
