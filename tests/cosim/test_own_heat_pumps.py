"""Heat pumps and weather wired by hand to the storage simulator and the dispatcher."""

import numpy as np
import pytest
from cosim_bench import SLICE_S, SLOT_S
from pytest import approx

from mosaik_rtc import InputError, connect_fleet, connect_heat_pump

HOUSE = {"microgrid": "a", "kind": "heat_pump", "rated_kw": 4, "cop": 3, "resistance_k_per_kw": 5}
HOUSE |= {"capacity_kwh_per_k": 1, "min_c": 20, "max_c": 22, "initial_c": 21}


def heated_home(bench, model, outdoor_c):
    """The root entity and its house, which expects 15 °C outside and measures `outdoor_c`."""
    shared = {"control": {"controller": "naive"}}
    microgrid, simulator = bench.controller({"pv": "none"}, **shared), bench.world.start(model, slice_s=SLICE_S)
    root = getattr(simulator, model)(devices={"house": HOUSE}, slot_s=SLOT_S, outdoor_c=15, **shared)
    bench.feed(microgrid, "P_load[kW]", 1.0)
    bench.feed(root, "T_outdoor[C]", outdoor_c)
    connect_fleet(bench.world, microgrid, root.children[0])
    return root.children[0].children[0]


@pytest.mark.parametrize(("outdoor_c", "power_kw", "warnings"), [(-9, 2, 0), (264, 0.4, 1)])
def test_our_house_follows_a_measured_temperature_unless_it_is_faulty(bench, warned, outdoor_c, power_kw, warnings):
    house = heated_home(bench, "Storage", outdoor_c)
    bench.watch(house, "P_device[kW]")
    bench.watch(house, "T_indoor[C]")
    seen = bench.run()
    assert (np.mean(seen["P_device[kW]"]), seen["T_indoor[C]"][-1]) == approx((power_kw, 21), abs=1e-3)
    assert len(warned()) == warnings


def test_the_dispatcher_holds_a_house_that_loses_more_than_its_model(bench):
    seen_c = [21.0]

    def react(kw):
        seen_c.append(seen_c[-1] + (3 * kw - 1.1 * (seen_c[-1] + 9) / 5) * SLICE_S / 3600)
        return seen_c[-1]

    house = heated_home(bench, "Dispatcher", -9)
    connect_heat_pump(bench.world, house, bench.device(react), indoor="out", set_point="in")
    bench.run(600)
    assert seen_c[-1] == approx(21, abs=0.01)  # on the model alone it would have lost 0.1 K


def test_a_house_without_a_thermometer_is_refused(bench):
    heated_home(bench, "Dispatcher", -9)
    with pytest.raises(InputError, match="connect_heat_pump"):
        bench.run()
