"""The controller drives pysimmods batteries, whose losses it does not know. Needs `pip install pysimmods`.

pysimmods pins mosaik 3.5, so give it an environment of its own. Load, PV and the plan are the demo's.
"""

import mosaik

import mosaik_rtc

SLICE_S = 15
scenario = mosaik_rtc.load_scenario(
    "demo", {"slots": 1, "slice_s": SLICE_S, "generate.households": 4, "generate.ev_share": 0}
)
devices = scenario.devices
sim_config = {
    "Batteries": {"python": "pysimmods.mosaik_bridge.pysim_mosaik:PysimmodsSimulator"},
    **{
        name: {"python": f"mosaik_components.rtc:{name}Simulator"}
        for name in ("Household", "Pv", "Controller", "Dispatcher")
    },
}

with mosaik.World(sim_config, skip_greetings=True, configure_logging=False) as world:
    households = world.start("Household", scenario=scenario).Households()
    pv = world.start("Pv", scenario=scenario).Pv()
    uncurtailed = {name: {"pv": "fixed"} for name in scenario.microgrids.name}
    controller = world.start("Controller", scenario=scenario).Controller(microgrids=uncurtailed)
    dispatcher = world.start("Dispatcher", scenario=scenario).Dispatcher()
    pysimmods = world.start("Batteries", step_size=SLICE_S)

    batteries = {}
    for load, plant, microgrid, fleet in zip(
        households.children, pv.children, controller.children, dispatcher.children, strict=True
    ):
        world.connect(load, microgrid, ("P[MW]", "P_load[MW]"))
        world.connect(plant, microgrid, ("P[MW]", "P_pv[MW]"))
        mosaik_rtc.connect_fleet(world, microgrid, fleet)
        for device in fleet.children:
            i = devices.name.index(device.extra_info["name"])
            batteries[i] = pysimmods.Battery(
                params={
                    "cap_kwh": devices.capacity_kwh[i],
                    "p_charge_max_kw": devices.charge_kw[i],
                    "p_discharge_max_kw": devices.discharge_kw[i],
                    "eta_pc": [-2.0, 0.0, 90.0],  # percent, by power; lower than the scenario's
                },
                inits={"soc_percent": 100 * devices.initial_kwh[i] / devices.capacity_kwh[i]},
            )
            mosaik_rtc.connect_battery(world, device, batteries[i], soc="soc_percent", set_point="p_set_kw")

    world.run(until=900, print_progress=False)
    ends = world.get_data(batteries.values(), "soc_percent")

misses_kwh = [
    abs(ends[battery]["soc_percent"] / 100 * devices.capacity_kwh[i] - scenario.plan.target_kwh[0, i])
    for i, battery in batteries.items()
]
print(f"{len(batteries)} batteries; the worst ends {max(misses_kwh):.4f} kWh from its target")
