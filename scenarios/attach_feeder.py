"""A village feeder whose PV raises the voltage above 1.05 pu. Needs `pip install "mosaik-rtc[interop]"`.

Houses come from mosaik-householdsim, PV from mosaik-pv and the grid from mosaik-pandapower-2. The load and sunshine
are made up. Without the lines between "# added" and "# end", this is the study without a controller.
"""

import json
from pathlib import Path

import mosaik
import pandapower.networks

# added
import mosaik_rtc

# end

START, MINUTES = "2025-06-16 12:00:00", 45
SIM_CONFIG = {
    "Houses": {"python": "mosaik_components.household:Simulator"},
    "Csv": {"python": "mosaik_csv:CSV"},
    "Pv": {"python": "mosaik_components.pv.pvsimulator:PVSimulator"},
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
}
net = pandapower.networks.create_kerber_landnetz_freileitung_1()
net.load["in_service"] = False  # the simulated houses take their place
sites = {f"house {bus}": {"bus": bus} for bus in net.load.bus.tolist()}

times = [f"2025-06-16 12:{minute:02}:00" for minute in range(MINUTES + 2)]
meta = {"start_date": START, "resolution": 1, "unit": "W", "num_profiles": 3}
head = ["# meta", json.dumps(meta), "# id_list", json.dumps({"village": list(sites)}), "# attrs"]
head += ["num_hh,1,1,1", "num_residents,2,3,4", "# profiles"]
watts = [f"{time},400,{2300 if i % 7 < 2 else 300},{600 + 100 * (i % 3)}" for i, time in enumerate(times)]
sunshine = [f"{time},{650 + 5 * i - (200 if i % 11 > 8 else 0):.1f}" for i, time in enumerate(times)]
Path("houses.data").write_text("\n".join(head + watts))
Path("sun.csv").write_text("\n".join(["time,dni", *sunshine]))

with mosaik.World(SIM_CONFIG, skip_greetings=True, configure_logging=False) as world:
    houses = world.start("Houses").ResidentialLoads(sim_start=START, profile_file="houses.data", grid_name="village")
    sun = world.start("Csv", sim_start=START, datafile="sun.csv").Data()
    roofs = world.start("Pv", start_date=START, step_size=60).PV.create(len(sites), latitude=53, area=130, el_tilt=30)
    grid = world.start("Grid", step_size=60).Grid(net=net)
    buses = {entity.eid: entity for entity in grid.children}
    for site, house, roof in zip(sites.values(), houses.children, roofs, strict=True):
        bus = buses[f"Bus-{site['bus']}"]
        world.connect(sun, roof, ("dni", "DNI[W/m2]"))
        world.connect(roof, bus, ("P[MW]", "P_gen[MW]"))
        world.connect(house, bus, ("P_out", "P_load[MW]"), transform=lambda watts: watts / 1e6)

    # added
    battery = {"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "efficiency": 0.95, "initial_kwh": 3}
    devices = {f"battery of {name}": {"microgrid": name, **battery} for name in sites}
    options = {"limits": {"max_vm_pu": 1.05}, "slice_s": 60, "start": START, "output": "feeder.h5"}
    rtc = mosaik_rtc.attach(world, microgrids=sites, devices=devices, grid=net, **options)
    for name, house, roof in zip(sites, houses.children, roofs, strict=True):
        rtc.connect_load(name, house, "P_out", unit="W")
        rtc.connect_pv(name, roof, "P[MW]", unit="MW")
    rtc.connect_grid(grid)
    # end

    world.run(until=60 * MINUTES, print_progress=False)

print(f"The voltage ends at up to {net.res_bus.vm_pu.max():.4f} pu.")
# added
mosaik_rtc.chart("feeder.h5", "power", "attach_feeder.png")
# end
