"""Hosting capacity."""

from itertools import count

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import mosaik_rtc
from mosaik_rtc.cli import main
from mosaik_rtc.sweeps.hosting.amounts import with_evs, with_pv_factor
from mosaik_rtc.sweeps.hosting.bisection import Bisection
from mosaik_rtc.sweeps.hosting.verdicts import Verdict

SCENARIO = """format = 1
start = 2025-06-16T11:00:00
slots = 1
slot_s = 300
slice_s = 60
grid = { file = "grid.json", max_vm_pu = 1.08 }
[tables]
microgrids = "microgrids.csv"
load = "load.csv"
pv = "pv.csv"
"""
PV_KW, LOAD_KW = np.array([[20.0, 24], [28, 10]]), 2.0


def street():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1], [1, 2], 0.25, "NAYY 4x50 SE")
    return net


@pytest.fixture
def study(tmp_path):
    stamps = "2025-06-16T11:00:00", "2025-06-16T11:03:00"
    files = {
        "scenario.toml": SCENARIO,
        "grid.json": pp.to_json(street()),
        "microgrids.csv": "microgrid,bus,power_factor\na,1,1\nb,2,1\n",
        "load.csv": "time,a,b\n" + "".join(f"{stamp},{LOAD_KW},{LOAD_KW}\n" for stamp in stamps),
        "pv.csv": "time,a,b\n" + "".join(f"{stamp},{a},{b}\n" for stamp, (a, b) in zip(stamps, PV_KW, strict=True)),
        "storage.csv": "device,microgrid,kind,capacity_kwh,charge_kw,discharge_kw,efficiency,initial_kwh\n"
        "car,a,ev,60,11,0,1,10\n",
        "stays.csv": "device,arrival,departure,arrival_kwh,departure_kwh\ncar,2025-06-16T10:00,2025-06-16T18:00,9,20\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.fixture(scope="module")
def address():
    """A scheduler on loopback, whose worker is a thread of this process."""
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "scheduler_kwargs": quiet}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as local:
        yield local.scheduler_address


def within_limits(net_kw):
    """By pandapower alone, for each row of the two houses' power."""
    net = street()
    pp.create_loads(net, [1, 2], 0.0)
    for kw in net_kw:
        net.load["p_mw"] = kw / 1e3
        pp.runpp(net, numba=False)
        if not net.res_bus.vm_pu.between(0.8995, 1.0805).all() or net.res_line.loading_percent.max() > 100.5:
            return False
    return True


@pytest.mark.slow
def test_pv_without_control_agrees_with_a_loop_over_runpp_and_curtailing_hosts_more(study, address, capsys):
    arguments = ["hosting", str(study), "-o", str(study / "out"), "--scheduler", address, "--max-curtailed", "10"]
    arguments += ["--tolerance", "4"]
    arguments += ["--controller", "uncontrolled", "--variant", "ours", "control.curtailment_weight=1000"]
    assert main(arguments) == 0
    plain, ours = pd.read_csv(study / "out/hosting.csv").itertuples()
    assert within_limits(LOAD_KW - PV_KW * plain.capacity) and not within_limits(LOAD_KW - PV_KW * plain.fails_at)
    assert plain.fails_at <= 1.042 * plain.capacity
    assert (plain.outcome, plain.cause, plain.element) == ("found", "overvoltage", "bus 2")
    assert (ours.cause, ours.element) == ("curtailment", "bus 2")
    assert ours.capacity > 1.1 * plain.capacity and 5 < ours.curtailed_percent <= 10
    assert "Overvoltage: bus 2 at 1.08" in capsys.readouterr().out
    assert "bus 2, overvoltage" in (study / "out/hosting.html").read_text("utf-8")
    with pytest.MonkeyPatch.context() as patch:  # every run is reused, so no cluster is needed
        patch.setattr("mosaik_rtc.sweeps.hosting.study.connected", None)
        assert main(arguments) == 0


@pytest.mark.slow
def test_evs_without_control_agree_with_a_loop_over_runpp(study, address):
    settings = {"tables.storage": "storage.csv", "tables.stays": "stays.csv", "tables.pv.scale": 0}
    table = mosaik_rtc.hosting_capacity(
        study, study / "out", settings, of="ev", controllers=["uncontrolled"], scheduler=address
    )
    by_house = (np.array([evs - evs // 2, evs // 2]) for evs in count())
    too_many = next(evs.sum() for evs in by_house if not within_limits([LOAD_KW + 11 * evs]))
    assert (table["capacity"][0], table["fails_at"][0]) == (too_many - 1, too_many)


@pytest.mark.slow
def test_a_rush_at_the_start_is_pointed_out_and_a_warm_up_leaves_it_out(study, address):
    """Each car lacks 0.3 kWh, which takes two slices at 11 kW."""
    (study / "stays.csv").write_text((study / "stays.csv").read_text().replace("9,20", "9,10.3"))
    settings = {"tables.storage": "storage.csv", "tables.stays": "stays.csv", "tables.pv.scale": 0}
    options = {"of": "ev", "controllers": ["uncontrolled"], "most": 12, "scheduler": address}
    whole, early, late = (
        mosaik_rtc.hosting_capacity(study, study / "out", settings, warm_up_s=seconds, **options).iloc[0]
        for seconds in (0, 60, 61)
    )
    assert "11:00:00. That is only as the run begins" in whole.detail
    assert early.detail.endswith("11:01:00") and whole.capacity < early.capacity < late.capacity == 12


@pytest.mark.slow
def test_curtailed_pv_counts_against_evs_only_on_request(study, address):
    settings = {"tables.storage": "storage.csv", "tables.stays": "stays.csv", "tables.pv.scale": 5}
    options = {"of": "ev", "controllers": ["lookahead"], "most": 1, "scheduler": address}
    free = mosaik_rtc.hosting_capacity(study, study / "out", settings, **options)
    held = mosaik_rtc.hosting_capacity(study, study / "out", settings, max_curtailed_percent=5, **options)
    assert free["capacity"][0] == 1 and free["curtailed_percent"][0] > 5
    assert held["cause"][0] == "curtailment"


class Idle(mosaik_rtc.Policy):
    def decide(self, observation):
        return mosaik_rtc.SetPoints(storage_kw=0 * observation.load_kw)


@pytest.mark.slow
def test_it_says_when_the_largest_passes_or_the_smallest_fails(study, address):
    variants = {"strict": {"control.controller": "naive", "grid.max_vm_pu": 0.99}}
    table = mosaik_rtc.hosting_capacity(
        study, study / "out", controllers=[Idle], variants=variants, most=0.5, scheduler=address
    )
    assert table["outcome"].tolist() == ["largest passes", "smallest fails"]
    assert table["capacity"][0] == 0.5 and np.isnan(table["capacity"][1]) and table["element"][1] == "bus 0"


@pytest.mark.slow
def test_leaving_all_charging_until_after_the_run_hosts_no_ev(study, address):
    settings = {"tables.storage": "storage.csv", "tables.stays": "stays.csv", "tables.load.scale": 0.1}
    table = mosaik_rtc.hosting_capacity(study, study / "out", settings, of="ev", controllers=[Idle], scheduler=address)
    assert (table["capacity"][0], table["cause"][0]) == (0, "charging put off")


def test_the_search_brackets_any_threshold():
    rng = np.random.default_rng(3)
    for threshold, whole in zip(rng.uniform(0, 9, 200) ** 2, rng.random(200) < 0.5, strict=True):
        search = Bisection(3, 100, 0.01, whole)
        while (amount := search.next_amount()) is not None:
            search.verdicts[amount] = Verdict("overload" if amount > threshold else "")
        assert search.hosted <= threshold < search.refused and len(search.verdicts) < 20
        assert search.refused - search.hosted <= (1 if whole else 0.01 * max(search.refused, 3))


def test_more_pv_comes_with_its_forecast_and_its_inverters(small):
    doubled = with_pv_factor(small, 2)
    assert doubled.pv.values.sum() == pytest.approx(2 * small.pv.values.sum())
    assert doubled.pv_forecast.values.sum() == pytest.approx(2 * small.pv_forecast.values.sum())
    assert doubled.microgrids.inverter_kva.tolist() == [2 * 8 * 2.0] * 11


def test_more_evs_keep_those_that_are_there_with_their_stays(small):
    def evs(inputs):
        devices, stays = inputs.devices, inputs.stays
        return {
            name: (devices.owner[place], devices.initial_kwh[place], *stays.departure_s[stays.device == place])
            for place, name in enumerate(devices.name)
        }

    own, batteries = small.devices.kind.count("ev"), small.devices.kind.count("battery")
    fleets = [evs(with_evs(small, number)) for number in (0, 3, own, 2 * own + 1)]
    assert [len(fleet) - batteries for fleet in fleets] == [0, 3, own, 2 * own + 1]
    assert fleets[0].items() < fleets[1].items() < fleets[2].items() < fleets[3].items()
    assert fleets[2] == evs(small)


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ({"of": "ev"}, "no EV to copy"),
        ({"most": -1}, "most is -1"),
        ({"warm_up_s": float("nan")}, "warm-up is nan"),
        ({"warm_up_s": 241}, "leaves nothing of its 300 s"),
        ({"variants": {"v": {"control.controller": "naive", "control.market_weight": 2}}}, "market_weight"),
    ],
)
def test_a_search_that_cannot_work_is_refused_before_any_run(study, arguments, problem):
    pytest.importorskip("distributed")
    with pytest.raises(mosaik_rtc.InputError, match=problem):
        mosaik_rtc.hosting_capacity(study, study / "out", **arguments)
    assert not (study / "out").exists()
