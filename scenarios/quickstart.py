"""The demo, wired by hand. Copy this, and swap any simulator for your own."""

import mosaik

import mosaik_rtc

scenario = mosaik_rtc.load_scenario("demo", {"slots": 1, "slice_s": 5})
sim_config = {
    name: {"python": f"mosaik_components.rtc:{name}Simulator"}
    for name in ("Household", "Pv", "Controller", "Storage", "Inverter", "Grid", "Recorder")
}

with mosaik.World(sim_config, skip_greetings=True, configure_logging=False) as world:
    households = world.start("Household", scenario=scenario).Households()
    pv = world.start("Pv", scenario=scenario).Pv()
    controller = world.start("Controller", scenario=scenario).Controller()
    storage = world.start("Storage", scenario=scenario).Storage()
    inverters = world.start("Inverter", scenario=scenario).Inverters()
    grid = world.start("Grid", scenario=scenario).Grid()
    recorder = world.start("Recorder", scenario=scenario).Recorder(file="quickstart.h5")

    buses = {bus.eid: bus for bus in grid.children}
    for i, index in enumerate(scenario.microgrids.bus):
        load, plant, microgrid = households.children[i], pv.children[i], controller.children[i]
        fleet, inverter, record = storage.children[i], inverters.children[i], recorder.children[i]
        bus = buses[f"Bus-{index}"]

        world.connect(load, microgrid, ("P[MW]", "P_load[MW]"))
        world.connect(plant, microgrid, ("P[MW]", "P_pv[MW]"))
        mosaik_rtc.connect_fleet(world, microgrid, fleet)  # the set-point out, and the summed bounds back
        world.connect(plant, inverter, ("P[MW]", "P_available[MW]"))
        world.connect(microgrid, inverter, ("P_pv_limit[MW]", "P_limit[MW]"))

        world.connect(load, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
        world.connect(fleet, bus, ("P[MW]", "P_load[MW]"))
        world.connect(inverter, bus, ("P[MW]", "P_gen[MW]"))

        world.connect(load, record, ("P[MW]", "P_load[MW]"))
        world.connect(plant, record, ("P[MW]", "P_pv_available[MW]"))
        world.connect(inverter, record, ("P[MW]", "P_pv[MW]"))
        world.connect(fleet, record, ("P[MW]", "P_storage[MW]"))

    world.connect(grid, controller, "state", time_shifted=True, initial_data={"state": {}})
    world.connect(controller, recorder, "decision")
    world.connect(storage, recorder, "devices")
    world.connect(grid, recorder, "state")
    world.run(until=900, print_progress=False)

result = mosaik_rtc.open_result("quickstart.h5")
print(result.summary())
result.chart("map", "quickstart.png")
