"""`attach` in a study of scripted sources. Expected values are worked out by hand or come from pandapower."""

import mosaik
import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from cosim_bench import BATTERY, SILENT, SIM_CONFIG, shut_down
from pytest import approx

import mosaik_rtc

CAR = {"microgrid": "home", "capacity_kwh": 40, "charge_kw": 11, "discharge_kw": 0, "efficiency": 0.9, "initial_kwh": 0}
STAY = {"arrival_s": 300, "departure_s": 3000, "arrival_kwh": 10, "departure_kwh": 16}
HOME_BATTERY = {"battery": {"microgrid": "home", **BATTERY}}


class Study:
    """A world with helpers for the study's own simulators. Times are in seconds."""

    def __init__(self, resolution=1.0, **options):
        config = SIM_CONFIG | {"Theirs": {"python": "mosaik_components.pandapower:Simulator"}}
        quiet = {"skip_greetings": True, "configure_logging": False}
        self.world, self.resolution = mosaik.World(config, time_resolution=resolution, **quiet, **options), resolution

    def attach(self, microgrid=None, **arguments):
        arguments = {"microgrids": {"home": microgrid or {}}, "slice_s": 60, "slot_s": 300, **arguments}
        self.rtc = mosaik_rtc.attach(self.world, output="study.h5", **arguments)
        return self.rtc

    def source(self, value, step_s=60, kind="time-based"):
        timed = (lambda time: value(time * self.resolution)) if callable(value) else value
        source = self.world.start("Script", step=round(step_s / self.resolution), kind=kind).Source(value=timed)
        if kind == "event-based":
            self.world.set_initial_event(source.sid)
        return source

    def meter(self, step_s=60, **outputs):
        return self.world.start("Meter", step=step_s, names=list(outputs)).Meter(outputs=outputs)

    def device(self, react, step_s=60):
        return self.world.start("Devices", step=step_s).Device(react=react)

    def run(self, seconds):
        self.world.run(until=round(seconds / self.resolution), print_progress=False)
        return mosaik_rtc.open_result("study.h5")

    def problems(self):
        with pytest.raises(mosaik_rtc.InputError) as caught:
            self.run(600)
        return caught.value.problems


@pytest.fixture
def studies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = []

    def make(*args, **options):
        made.append(Study(*args, **options))
        made[-1].world.__enter__()
        return made[-1]

    yield make
    for study in made:
        shut_down(study.world)


@pytest.fixture
def study(studies):
    return studies()


def column(result, name):
    return result.frame(name).to_numpy()[:, 0]


def test_the_five_line_study_is_complete_and_its_ev_leaves_as_wished(study, warned):
    meter = study.meter(w=lambda time: 400.0 + time % 600, sun=2.0)
    car = CAR | {"stays": [STAY]}
    rtc = mosaik_rtc.attach(study.world, microgrids={"home": {}}, devices={"car": car}, slice_s=15, output="study.h5")
    rtc.connect_load("home", meter, "w", unit="W")
    rtc.connect_pv("home", meter, "sun", unit="kW")
    result = study.run(3600)
    assert result.figures["complete"] and result.figures["slices"] == 240
    assert column(result, "storage/energy_kwh")[199] == approx(16, abs=0.01)
    assert column(result, "microgrids/load_kw") == approx(0.4 + np.arange(240) // 4 % 10 * 0.06)
    assert result.figures["slices_outside_limits"] is None and result.figures["slices_unknown"] == 0
    assert "not checked, since the study has no grid" in result.summary() and "voltage" not in result.charts()
    page = mosaik_rtc.write_report([result], "study.html").read_text()
    assert "in a study without a grid" in page and result.export("tables") and not warned()


@pytest.mark.slow
@pytest.mark.parametrize(("resolution", "until_s", "slices"), [(1, 420, 7), (0.5, 430, 8), (60, 60, 1)])
def test_a_study_starts_at_its_date_and_ends_where_it_likes(studies, resolution, until_s, slices):
    study = studies(resolution)
    study.attach(devices=HOME_BATTERY, start="2025-06-16 12:00+02:00").connect_load("home", study.source(2.0), "out")
    result = study.run(until_s)
    times = result.frame("microgrids/load_kw").index
    assert result.figures["complete"] and len(times) == slices and str(times[0]) == "2025-06-16 12:00:00+02:00"
    assert result.figures["targets_missed"] == 0 and result.export("tables") and result.charts()


def test_a_study_that_fails_leaves_a_partial_result(study, tmp_path):
    study.attach().connect_load("home", study.source(lambda time: 1 / (240 - time)), "out")
    with pytest.raises(ZeroDivisionError):
        study.run(600)
    shut_down(study.world)
    partial = mosaik_rtc.open_result("study.h5.partial")
    assert not (tmp_path / "study.h5").exists() and not partial.figures["complete"]
    assert 0 < partial.figures["slices"] <= 4 and "of 10 slices" in partial.summary()


def test_two_columns_of_one_entity_add_up_and_events_hold(study):
    rtc, meter = study.attach(), study.meter(a=1000.0, b=-0.002)
    rtc.connect_load("home", meter, "a", unit="W")
    rtc.connect_load("home", meter, "b", unit="-MW")
    rtc.connect_load("home", study.source(lambda time: {0: 1, 120: 4}.get(time, SILENT), kind="event-based"), "out")
    assert column(study.run(300), "microgrids/load_kw") == approx([4, 4, 7, 7, 7])


def test_pv_that_would_bypass_the_result_is_refused(study):
    rtc, meter = study.attach(), study.meter(load=1.0, sun=2.0)
    rtc.connect_load("home", meter, "load")
    study.world.connect(meter, rtc.microgrids["home"], ("sun", "P_pv[kW]"))
    (problem,) = study.problems()
    assert 'Use rtc.connect_pv("home", <' in problem


def test_all_mistakes_are_told_at_once_before_any_step(study):
    stepped = []
    rtc = study.attach(microgrids={"home": {}, "shop": {}}, devices=HOME_BATTERY)
    meter, both = study.meter(watts=stepped.append), study.device(stepped.append)
    rtc.connect_load("home", meter, "wats", unit="kw")
    rtc.connect_pv("hme", both, "out")
    rtc.connect_battery("battery", both, soc="out", set_point="in")
    rtc.connect_plan("home", meter, "watts")
    rtc.connect_grid(meter)
    expected = [
        'the unit "kw" is unknown. Use one of "W", "kW", "MW".',
        'has no output "wats". Did you mean "watts"?',
        'no microgrid "hme". Did you mean "home"?',
        'Add plan={"replan": False} to attach.',
        "Pass the Grid entity",
        'rtc.connect_pv("hme", <Devices-0.0>, "out", unit="kW", time_shifted=True)',
        'microgrid "shop" has no load. Add rtc.connect_load("shop", ',
    ]
    problems = study.problems()
    assert len(problems) == len(expected) and not stepped
    for text, problem in zip(expected, problems, strict=True):
        assert text in problem


def test_wrong_arguments_are_told_together(studies):
    with pytest.raises(mosaik_rtc.InputError) as caught:
        studies().attach({"buss": 1}, devices={"car": CAR | {"microgrid": "hom"}}, start="noon")
    assert len(caught.value.problems) == 3
    with pytest.raises(mosaik_rtc.InputError, match="Give slice_s=60,"):
        studies(60).attach(slice_s=15)
    with pytest.raises(mosaik_rtc.InputError, match="limits are given, but no grid"):
        studies().attach(limits={"max_vm_pu": 1.05})
    with pytest.raises(mosaik_rtc.InputError, match="gate_closure_s has no effect"):
        studies().attach({"market_kwh": [1]}, plan={"gate_closure_s": 0})


def lossy_battery(energies_kwh, step_s=60):
    """Takes kW, loses more than its data sheet says, and gives percent of 10 kWh."""

    def react(kw):
        energies_kwh.append(energies_kwh[-1] + kw * (0.88 if kw > 0 else 1 / 0.88) * step_s / 3600)
        return energies_kwh[-1] * 10

    return react


def test_the_studys_battery_runs_beside_ours_and_is_recorded_as_measured(study, warned):
    devices = {name: {"microgrid": "home", **BATTERY, "target_kwh": [5.2]} for name in ("ours", "theirs")}
    rtc, energies_kwh = study.attach({"market_kwh": [0.5]}, devices=devices, slice_s=15), [5.0]
    rtc.connect_load("home", study.source(1.0), "out")
    rtc.connect_battery("theirs", study.device(lossy_battery(energies_kwh, 15), 15), soc="out", set_point="in")
    recorded = study.run(300).frame("storage/energy_kwh")
    assert recorded["theirs"].tolist() == approx(energies_kwh[1:], abs=1e-5)
    assert recorded.iloc[-1].tolist() == approx([5.2, 5.2], abs=0.005) and not warned()


def test_a_battery_with_another_step_is_refused(study):
    rtc = study.attach(devices=HOME_BATTERY)
    rtc.connect_load("home", study.source(1.0), "out")
    rtc.connect_battery("battery", study.device(lambda kw: 50, step_s=120), soc="out", set_point="in")
    assert "steps every 120 s" in study.problems()[0]


@pytest.mark.parametrize("plan", [{}, {"market_kwh": [0.5] * 12}], ids=["rolling", "given"])
def test_an_ev_is_known_only_from_its_arrival_and_may_change_its_mind(study, plan):
    def departure_s(time):
        return None if time < 300 or 1800 <= time < 2400 else 2100 if time < 600 else 1800 if time < 1800 else 3300

    rtc = study.attach(plan, devices={"car": CAR | {"kind": "ev"}})
    rtc.connect_load("home", study.source(1.0), "out")
    charger = study.meter(
        leaves=departure_s, soc=lambda time: 25 if time < 2400 else 50, wish=lambda time: 30 if time < 2400 else 53
    )
    rtc.connect_ev("car", charger, departure_s="leaves", energy="soc", wish="wish", unit="%")
    result = study.run(3600)
    energy_kwh = column(result, "storage/energy_kwh")
    assert np.flatnonzero(np.isfinite(energy_kwh)).tolist() == [*range(6, 30), *range(41, 55)]
    assert energy_kwh[[29, 54]] == approx([12, 21.2], abs=0.01) and "Departures   all 2 met" in result.summary()


def test_an_ev_that_leaves_early_is_counted_as_short(study):
    rtc = study.attach(devices={"car": CAR | {"kind": "ev"}})
    rtc.connect_load("home", study.source(1.0), "out")
    charger = study.meter(leaves=lambda time: 3600 if time < 240 else None, energy=10, wish=20)
    rtc.connect_ev("car", charger, departure_s="leaves", energy="energy", wish="wish")
    result = study.run(600)
    assert result.figures["departures_missed"] == 1 and not column(result, "microgrids/storage_kw")[5:].any()


def test_prices_move_the_charging_into_the_cheap_slots(study):
    rtc = study.attach(devices={"car": CAR | {"stays": [STAY | {"departure_kwh": 12}]}})
    rtc.connect_load("home", study.source(1.0), "out")
    market = study.meter(buy=[400] * 6 + [50] * 4 + [400] * 2, sell=0)
    rtc.connect_prices(market, buy="buy", sell="sell", per="MWh")
    result = study.run(3000)
    charged_kw = column(result, "microgrids/storage_kw")
    assert charged_kw[30:].sum() > 0.95 * charged_kw.sum() > 0
    assert result.figures["cost"] == approx(0.4 * 0.5 + 0.05 * (1 / 3 + 2 / 0.9), rel=0.1) and result.export("tables")


def test_a_fixed_tariff_gives_the_cost(study):
    study.attach(prices={"buy": 0.3, "sell": 0.1}).connect_load("home", study.source(6.0), "out")
    assert study.run(600).figures["cost"] == approx(0.3)


def test_no_pv_is_wasted_to_keep_a_plan_that_is_our_own_guess(study):
    rtc = study.attach()
    rtc.connect_load("home", study.source(1.0), "out")
    rtc.connect_pv("home", study.source(lambda time: time / 100), "out")
    assert study.run(600).figures["curtailed_kwh"] == approx(0, abs=1e-5)


@pytest.mark.parametrize("controller", ["lookahead", "uncontrolled"])
def test_a_time_shift_lets_one_simulator_give_a_load_and_run_an_evs_battery(study, controller):
    rtc = study.attach(devices={"car": CAR | {"kind": "ev", "capacity_kwh": 10}}, control={"controller": controller})
    cars, energies_kwh = study.world.start("Devices", step=60), [5.0]
    battery = cars.Device(react=lossy_battery(energies_kwh))
    rtc.connect_load("home", study.source(1.0), "out")
    rtc.connect_battery("car", battery, soc="out", set_point="in")
    own_use = cars.Device(react=lambda _: 0.5)
    study.world.connect(study.source(0), own_use, ("out", "in"))
    rtc.connect_load("home", own_use, "out", time_shifted=True)
    rtc.connect_ev("car", study.meter(t=900, e=5, w=6), departure_s="t", energy="e", wish="w", time_shifted=True)
    result = study.run(900)
    assert energies_kwh[-1] == approx(6, abs=0.01) and energies_kwh[:3] == [5, 5, 5]
    assert column(result, "microgrids/load_kw")[:3] == approx([1, 1.5, 1.5])


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
def test_any_ev_that_can_leaves_as_wished(study, seed):
    random = np.random.default_rng(seed)
    arrival_s, stay_s = random.uniform(-300, 900), random.uniform(400, 1500)
    start_kwh, room_kwh = random.uniform(0, 30), 11 * (stay_s + min(arrival_s, 0) - 120) / 3600
    stay = {"arrival_s": arrival_s, "departure_s": arrival_s + stay_s, "arrival_kwh": start_kwh}
    stay["departure_kwh"] = start_kwh + random.uniform(0, max(room_kwh, 0))
    car = CAR | {"stays": [stay], "initial_kwh": start_kwh, "discharge_kw": random.choice([0, 11])}
    rtc = study.attach(devices={"car": car} | (HOME_BATTERY if seed % 2 else {}))
    rtc.connect_load("home", study.source(lambda _: random.uniform(0, 6)), "out")
    rtc.connect_pv("home", study.source(lambda _: random.uniform(0, 9)), "out")
    energy_kwh = study.run(2400).frame("storage/energy_kwh")["car"].dropna()
    assert energy_kwh.iloc[-1] >= stay["departure_kwh"] - 0.01
    assert not car["discharge_kw"] or energy_kwh.iloc[-1] == approx(stay["departure_kwh"], abs=0.01)


def test_a_forecast_is_planned_for_before_it_comes_true(study):
    rtc = study.attach()
    rtc.connect_load("home", study.source(lambda time: 1.0 if time < 600 else 5.0), "out")
    rtc.connect_forecast("home", study.meter(load=[1000, 1000, 5000]), load="load", unit="W")
    assert column(study.run(1200), "microgrids/planned_kw")[::5] == approx([1, 1, 5, 5], abs=1e-3)


@pytest.mark.parametrize("whole", [False, True])
def test_the_studys_plan_takes_the_place_of_ours(study, whole):
    rtc = study.attach(devices=HOME_BATTERY, plan={"replan": False})
    rtc.connect_load("home", study.source(1.0), "out")
    if whole:
        rtc.connect_ems(
            study.source({"first_slot": 0, "market_kwh": [[0.2], [0.1]], "target_kwh": [[5.1], [5]]}), "out"
        )
    else:
        rtc.connect_plan("home", study.source([0.2, 0.1]), "out")
        rtc.connect_target("battery", study.source({0: 5.1, 1: 5}), "out")
    result = study.run(600)
    assert column(result, "microgrids/planned_kw")[::5] == approx([2.4, 1.2])
    assert column(result, "storage/energy_kwh")[4::5] == approx([5.1, 5], abs=1e-3)


def test_a_balancing_signal_is_followed(study):
    rtc = study.attach({"market_kwh": [0.1]}, devices={"battery": HOME_BATTERY["battery"] | {"target_kwh": [5]}})
    rtc.connect_load("home", study.source(1.2), "out")
    rtc.connect_balancing("home", study.source(lambda time: 2000 if time == 120 else None), "out", unit="W")
    assert column(study.run(300), "microgrids/market_kw") == approx([1.2, 1.2, 3.2, 1.2, 1.2], abs=1e-3)


def feeder():
    """Its own load at bus 3 is one that the microgrid replaces. 90 kW of PV there raise the voltage above 1.03 pu."""
    net = pandapower.networks.simple_four_bus_system()
    net.sgen["in_service"] = False
    return net


def voltage_by_pandapower(net_kw):
    net = feeder()
    net.load.loc[net.load.bus == 3, ["p_mw", "q_mvar"]] = net_kw / 1e3, 0.0
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.to_numpy()


def on_the_feeder(study, **arguments):
    rtc = study.attach({"bus": 3, "market_kwh": [-5]}, grid=(net := feeder()), limits={"max_vm_pu": 1.02}, **arguments)
    load, pv = study.source(0.002), study.source(0.09)
    rtc.connect_load("home", load, "out", unit="MW")
    rtc.connect_pv("home", pv, "out", unit="MW")
    return net, load, pv


def assert_limit_kept_by_curtailing(result, row=-1):
    assert voltage_by_pandapower(2 - 90).max() > 1.03
    net_kw, vm_pu = column(result, "microgrids/market_kw")[row], result.frame("grid/vm_pu").to_numpy()[row]
    assert vm_pu == approx(voltage_by_pandapower(net_kw), abs=1e-6) and vm_pu.max() <= 1.0205


def test_our_grid_fills_in(study):
    on_the_feeder(study)
    assert_limit_kept_by_curtailing(study.run(120))


@pytest.mark.slow
@pytest.mark.parametrize("wired", ["nothing", "before", "after", "uncached"])
def test_the_studys_grid_gets_each_power_once(studies, wired, warned):
    pytest.importorskip("mosaik_components.pandapower")
    study = studies(cache=wired != "uncached")
    net, load, pv = on_the_feeder(study)
    grid = study.world.start("Theirs", step_size=60).Grid(net=net)
    if wired != "before":
        study.rtc.connect_grid(grid)
    if wired != "nothing":
        bus = next(entity for entity in grid.children if entity.eid == "Bus-3")
        study.world.connect(load, bus, ("out", "P_load[MW]"))
        study.world.connect(pv, bus, ("out", "P_gen[MW]"))
    if wired == "before":
        study.rtc.connect_grid(grid.children)
    result = study.run(120)
    assert_limit_kept_by_curtailing(result)
    assert result.frame("grid/vm_pu").to_numpy()[-1] == approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert column(result, "grid/slack_kw")[-1] == approx(net.res_ext_grid.p_mw[0] * 1e3) and not warned()


@pytest.mark.slow
def test_a_load_of_the_studys_net_can_be_the_microgrids_load(study):
    pytest.importorskip("mosaik_components.pandapower")
    rtc = study.attach({"bus": 3}, grid=(net := feeder()))
    grid = study.world.start("Theirs", step_size=60).Grid(net=net)
    rtc.connect_grid(grid)
    load = next(entity for entity in grid.children if entity.eid == "Load-1")
    rtc.connect_load("home", load, "P[MW]", unit="MW", reactive="Q[MVar]", time_shifted=True)
    result, alone = study.run(120), feeder()
    pp.runpp(alone, numba=False)
    assert result.frame("grid/vm_pu").to_numpy()[-1] == approx(alone.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert column(result, "microgrids/load_kw")[-1] == approx(alone.load.p_mw[1] * 1e3)


@pytest.mark.slow
def test_a_slow_grid_is_recorded_only_when_it_steps(study):
    pytest.importorskip("mosaik_components.pandapower")
    net, *_ = on_the_feeder(study)
    study.rtc.connect_grid(study.world.start("Theirs", step_size=180).Grid(net=net))
    result = study.run(300)
    assert np.flatnonzero(np.isfinite(column(result, "grid/vm_pu"))).tolist() == [0, 3]
    assert_limit_kept_by_curtailing(result, row=3)
    assert result.figures["slices_outside_limits"] is None and result.figures["faulty_signals"] == 0
    assert "held in the 2 slices" in result.summary() and "nothing is known of trafo 0" in result.summary()
    assert np.isfinite(result.charts()["voltage"].data[0].y).sum() == 2


@pytest.mark.slow
def test_the_studys_inverters_share_the_limit(study):
    on_the_feeder(study)
    limits_w = {30: [], 60: []}
    for rated_kw, seen_w in limits_w.items():

        def feed_in_w(limit_w, seen_w=seen_w, rated_kw=rated_kw):
            seen_w.append(limit_w)
            return min(limit_w, rated_kw * 1e3) - 100

        inverter = study.device(feed_in_w)
        study.rtc.connect_inverter("home", inverter, limit="in", power="out", unit="W", rated_kw=rated_kw)
    result = study.run(120)
    assert_limit_kept_by_curtailing(result)
    assert limits_w[60] == approx(2 * np.array(limits_w[30]))
    assert column(result, "microgrids/pv_used_kw") == approx(3e-3 * np.array(limits_w[30]) - 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("own_grid", [False, True])
@pytest.mark.parametrize("rule", ["coordinated", "volt_var"])
def test_reactive_power_reaches_the_studys_inverter_and_the_grid(study, rule, own_grid):
    home = {"bus": 3, "market_kwh": [-5], "inverter_kva": 120, "load": False}
    rtc = study.attach(home, grid=(net := feeder()), limits={"max_vm_pu": 1.035}, control={"reactive": rule})
    rtc.connect_pv("home", study.source(90), "out")
    seen_var = []
    inverter = study.device(lambda var: seen_var.append(var) or 60)
    rtc.connect_inverter("home", inverter, limit="spare", power="out", reactive="in", reactive_unit="-var")
    if own_grid:
        pytest.importorskip("mosaik_components.pandapower")
        rtc.connect_grid(study.world.start("Theirs", step_size=60).Grid(net=net))
    result = study.run(300)
    kvar = column(result, "microgrids/inverter_kvar")[-1]
    assert kvar > 1 and seen_var[-1] == approx(-1e3 * kvar, rel=1e-3)
    net = feeder()
    net.load.loc[net.load.bus == 3, ["p_mw", "q_mvar"]] = -0.06, kvar / 1e3
    pp.runpp(net, numba=False)
    assert result.frame("grid/vm_pu").to_numpy()[-1] == approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)


@pytest.mark.slow
def test_a_users_policy_runs_behind_the_safety_layer(study):
    class Idle(mosaik_rtc.Policy):
        def decide(self, observation):
            return mosaik_rtc.SetPoints(storage_kw=0 * observation.load_kw)

    on_the_feeder(study, devices=HOME_BATTERY, control={"controller": Idle, "safety_layer": True})
    result = study.run(120)
    assert_limit_kept_by_curtailing(result)
    assert result.figures["controller"] == "Idle" and result.figures["slices_safety_acted"] == 2


@pytest.mark.slow
@pytest.mark.parametrize("replan", [False, True])
def test_a_scenario_gives_the_numbers_of_run(study, replan):
    settings = {"slots": 2, "slice_s": 60, "generate.households": 6, "plan.replan": replan}
    scenario = mosaik_rtc.load_scenario("demo", settings)
    mosaik_rtc.attach(study.world, scenario, output="study.h5")
    attached, alone = study.run(1800), mosaik_rtc.run(scenario, "run.h5")
    for name in ("microgrids/market_kw", "microgrids/planned_kw", "storage/energy_kwh", "grid/vm_pu"):
        np.testing.assert_allclose(attached.frame(name), alone.frame(name), rtol=0, atol=1e-9)


@pytest.mark.slow
def test_a_scenario_typed_out_as_arguments_gives_the_numbers_of_run(study):
    scenario = mosaik_rtc.load_scenario("demo", {"slots": 2, "slice_s": 60, "generate.households": 6})
    sites, stores, plan = scenario.microgrids, scenario.devices, scenario.plan
    microgrids = {
        name: {"bus": sites.bus[i], "power_factor": sites.power_factor[i], "market_kwh": plan.market_kwh[:, i]}
        for i, name in enumerate(sites.name)
    }
    devices = {
        name: {key: getattr(stores, key)[i] for key in (*BATTERY, "kind")}
        | {"microgrid": sites.name[stores.owner[i]], "stays": []}
        | {"target_kwh": [None if np.isnan(kwh) else kwh for kwh in plan.target_kwh[:, i]]}
        for i, name in enumerate(stores.name)
    }
    for row, device in enumerate(scenario.stays.device):
        devices[stores.name[device]]["stays"].append({key: getattr(scenario.stays, key)[row] for key in STAY})
    rtc = study.attach(
        microgrids=microgrids, devices=devices, grid=scenario.net, limits=dict(scenario.limits), slot_s=900
    )
    loads = study.world.start("Household", scenario=scenario).Households().children
    for load, plant in zip(loads, study.world.start("Pv", scenario=scenario).Pv().children, strict=True):
        rtc.connect_load(load.eid, load, "P[MW]", unit="MW")
        rtc.connect_pv(plant.eid, plant, "P[MW]", unit="MW")
    attached, alone = study.run(1800), mosaik_rtc.run(scenario, "run.h5")
    for name in ("microgrids/market_kw", "storage/energy_kwh", "grid/vm_pu"):
        np.testing.assert_allclose(attached.frame(name), alone.frame(name), rtol=0, atol=1e-6)


HOUSE = {"microgrid": "home", "kind": "heat_pump", "rated_kw": 4, "cop": 3, "resistance_k_per_kw": 5}
HOUSE |= {"capacity_kwh_per_k": 1, "min_c": 20, "max_c": 22, "initial_c": 21}


def draughty_house(seen_c):
    """It loses a tenth more than `HOUSE`, at −5 °C outside."""

    def react(kw):
        seen_c.append(seen_c[-1] + (3 * kw - 1.1 * (seen_c[-1] + 5) / 5) / 60)
        return seen_c[-1]

    return react


def test_the_studys_heat_pump_is_recorded_as_measured_and_kept_warm(study):
    rtc, seen_c = study.attach(devices={"house": HOUSE}, outdoor_c=-5), [21.0]
    rtc.connect_load("home", study.source(1.0), "out")
    rtc.connect_heat_pump("house", study.device(draughty_house(seen_c)), indoor="out", set_point="in")
    result = study.run(1800)
    assert column(result, "heat_pumps/indoor_c") == approx(seen_c[1:], abs=1e-4)
    assert 19.98 < min(seen_c) <= max(seen_c) < 22


def test_our_house_and_the_rolling_plan_follow_the_studys_weather(study):
    rtc = study.attach(devices={"house": HOUSE | {"min_c": 21, "max_c": 21}}, outdoor_c=15)
    rtc.connect_load("home", study.source(1.0), "out")
    rtc.connect_weather(study.source(lambda time: 6.0 if time < 300 else -9.0), "out")
    result = study.run(1500)
    power_kw = column(result, "heat_pumps/power_kw")  # the controller learns of a change one slice later
    assert power_kw[2:5] == approx(1, abs=1e-4) and power_kw[7:] == approx(2, abs=1e-4)
    assert column(result, "microgrids/planned_kw")[[0, -1]] == approx([2, 3], abs=0.01)


def test_heat_pumps_and_weather_in_the_wrong_place_are_refused(study):
    rtc = study.attach(devices=HOME_BATTERY)
    rtc.connect_load("home", study.source(1.0), "out")
    rtc.connect_weather(study.source(5.0), "out")
    rtc.connect_heat_pump("battery", study.device(lambda kw: 20), indoor="out", set_point="in")
    weather, house = study.problems()
    assert "only heat pumps use the weather" in weather and "is no heat pump" in house
