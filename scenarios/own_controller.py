"""A controller of your own on the demo's plant, compared with the built-in one."""

import mosaik
import mosaik_api_v3

import mosaik_rtc

scenario = mosaik_rtc.load_scenario("demo", {"slots": 1, "slice_s": 5})
ATTRIBUTES = ["P_load[MW]", "P_pv[MW]", "sums", "P_set[MW]"]


class FollowThePlan(mosaik_api_v3.Simulator):
    """Each microgrid holds its planned market power for as long as its storage can still reach the targets."""

    def __init__(self):
        super().__init__(
            {"type": "time-based", "models": {"Rule": {"public": True, "params": [], "attrs": ATTRIBUTES}}}
        )

    def create(self, num, model):
        return [{"eid": name, "type": model} for name in scenario.microgrids.name]

    def step(self, time, inputs, max_advance):
        clock, self.set_mw = scenario.clock, {}
        planned_kw = scenario.plan.market_kwh[int(time // clock.slot_s)] * 3600 / clock.slot_s
        for name, plan_kw in zip(scenario.microgrids.name, planned_kw, strict=True):
            (load_mw,), (pv_mw,), (sums,) = (inputs[name][attribute].values() for attribute in ATTRIBUTES[:3])
            wanted_kw = plan_kw - 1000 * (load_mw - pv_mw)
            self.set_mw[name] = min(max(wanted_kw, sums["low_kw"]), sums["high_kw"]) / 1000
        return time + int(clock.slice_s)

    def get_data(self, outputs):
        return {name: {"P_set[MW]": self.set_mw[name]} for name in outputs}


sim_config = {
    name: {"python": f"mosaik_components.rtc:{name}Simulator"}
    for name in ("Household", "Pv", "Storage", "Grid", "Recorder")
} | {"Mine": {"python": "__main__:FollowThePlan"}}

with mosaik.World(sim_config, skip_greetings=True, configure_logging=False) as world:
    rules = world.start("Mine").Rule.create(len(scenario.microgrids.name))
    households = world.start("Household", scenario=scenario).Households()
    pv = world.start("Pv", scenario=scenario).Pv()
    storage = world.start("Storage", scenario=scenario).Storage()
    grid = world.start("Grid", scenario=scenario).Grid()
    recorder = world.start("Recorder", scenario=scenario).Recorder(file="mine.h5", controller="mine")

    buses = {bus.eid: bus for bus in grid.children}
    for i, index in enumerate(scenario.microgrids.bus):
        rule, load, plant, fleet = rules[i], households.children[i], pv.children[i], storage.children[i]
        bus, record = buses[f"Bus-{index}"], recorder.children[i]

        world.connect(load, rule, ("P[MW]", "P_load[MW]"))
        world.connect(plant, rule, ("P[MW]", "P_pv[MW]"))
        world.connect(fleet, rule, "sums", time_shifted=True, initial_data={"sums": fleet.extra_info["sums"]})
        world.connect(rule, fleet, "P_set[MW]")

        world.connect(load, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
        world.connect(fleet, bus, ("P[MW]", "P_load[MW]"))
        world.connect(plant, bus, ("P[MW]", "P_gen[MW]"))

        world.connect(load, record, ("P[MW]", "P_load[MW]"))
        world.connect(plant, record, ("P[MW]", "P_pv_available[MW]"), ("P[MW]", "P_pv[MW]"))
        world.connect(fleet, record, ("P[MW]", "P_storage[MW]"))

    world.connect(storage, recorder, "devices")
    world.connect(grid, recorder, "state")
    world.run(until=900, print_progress=False)

results = [mosaik_rtc.open_result("mine.h5"), mosaik_rtc.run(scenario, "built_in.h5")]
for figures in (result.figures for result in results):
    print("{controller}: {deviation_rms_kw:.1f} kW RMS deviation, {targets_missed} targets missed".format(**figures))
mosaik_rtc.chart(results, "exchange", "own_controller.png")
