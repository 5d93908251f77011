"""The controller among other people's simulators. Needs `pip install "mosaik-rtc[interop]"`.

Houses come from mosaik-householdsim, sunshine from mosaik-csv, PV from mosaik-pv and the grid from
mosaik-pandapower-2; mosaik-hdf5 records. The load and sunshine are made up.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import mosaik
import pandapower.networks

import mosaik_rtc

START, SLICE_S, END_S = "2025-06-16 12:00:00", 15, 900
BUS = {"north": 2, "south": 3}
MICROGRIDS = {name: {"bus": bus, "market_kwh": [-0.25]} for name, bus in BUS.items()}
BATTERY = {"capacity_kwh": 20, "charge_kw": 10, "discharge_kw": 10, "efficiency": 0.95, "initial_kwh": 10}
DEVICES = {f"{name} battery": {"microgrid": name, "target_kwh": [10.3], **BATTERY} for name in BUS}
SIM_CONFIG = {
    "Houses": {"python": "mosaik_components.household:Simulator"},
    "Csv": {"python": "mosaik_csv:CSV"},
    "Pv": {"python": "mosaik_components.pv.pvsimulator:PVSimulator"},
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    "Hdf5": {"python": "mosaik_hdf5:MosaikHdf5"},
    **{name: {"python": f"mosaik_components.rtc:{name}Simulator"} for name in ("Controller", "Storage", "Inverter")},
}


def write_data(folder: str) -> tuple[str, str]:
    """Three houses per microgrid, in W, and passing clouds; both by the minute."""
    minutes = {minute: f"2025-06-16 12:{minute:02}:00" for minute in range(END_S // 60 + 2)}
    meta = {"start_date": START, "resolution": 1, "unit": "W", "num_profiles": 3}
    lines = ["# meta", json.dumps(meta), "# id_list", json.dumps({"feeder": [*BUS] * 3}), "# attrs"]
    lines += ["num_hh,1,1,1", "num_residents,2,3,4", "# profiles"]
    lines += [
        f"{time},400,{300 + 2000 * (minute % 5 == 2)},{600 + 100 * (minute % 3)}" for minute, time in minutes.items()
    ]
    sunshine = ["time,dni", *(f"{time},{(900.0, 500.0, 250.0)[minute % 3]}" for minute, time in minutes.items())]
    Path(folder, "houses.data").write_text("\n".join(lines))
    Path(folder, "sun.csv").write_text("\n".join(sunshine))
    return f"{folder}/houses.data", f"{folder}/sun.csv"


net = pandapower.networks.simple_four_bus_system()
net.load["in_service"] = net.sgen["in_service"] = False  # the simulators take their place

with TemporaryDirectory() as folder, mosaik.World(SIM_CONFIG, skip_greetings=True, configure_logging=False) as world:
    profiles, sunshine = write_data(folder)
    houses = world.start("Houses").ResidentialLoads(sim_start=START, profile_file=profiles, grid_name="feeder")
    sun = world.start("Csv", sim_start=START, datafile=sunshine).Data()
    panels = world.start("Pv", start_date=START, step_size=60).PV.create(len(BUS), latitude=53, area=40, el_tilt=30)
    grid = {entity.eid: entity for entity in world.start("Grid", step_size=SLICE_S).Grid(net=net).children}
    database = world.start("Hdf5", step_size=SLICE_S, duration=END_S).Database(filename="third_party.h5")

    controller = world.start("Controller", slice_s=SLICE_S).Controller(microgrids=MICROGRIDS, grid=net)
    storage = world.start("Storage", slice_s=SLICE_S).Storage(devices=DEVICES)
    inverters = world.start("Inverter", slice_s=SLICE_S).Inverters(microgrids=list(BUS))

    for i, microgrid in enumerate(controller.children):
        fleet, inverter, bus = storage.children[i], inverters.children[i], grid[f"Bus-{BUS[microgrid.eid]}"]
        for house in houses.children[i :: len(BUS)]:
            world.connect(house, microgrid, ("P_out", "P_load[W]"))
            world.connect(house, bus, ("P_out", "P_load[MW]"), transform=lambda watts: watts / 1e6)
        world.connect(sun, panels[i], ("dni", "DNI[W/m2]"))
        world.connect(panels[i], microgrid, ("P[MW]", "P_pv[MW]"))
        world.connect(panels[i], inverter, ("P[MW]", "P_available[MW]"))
        world.connect(microgrid, inverter, ("P_pv_limit[MW]", "P_limit[MW]"))
        mosaik_rtc.connect_fleet(world, microgrid, fleet)

        world.connect(inverter, bus, ("P[MW]", "P_gen[MW]"))
        world.connect(fleet, bus, ("P[MW]", "P_load[MW]"))
        world.connect(bus, controller, "Vm[pu]", time_shifted=True, initial_data={"Vm[pu]": 1.0})
        world.connect(microgrid, database, "P_market[kW]", "P_p2p[kW]")
        world.connect(fleet, database, "E[kWh]")
        world.connect(bus, database, "P[MW]", "Vm[pu]")
    world.run(until=END_S, print_progress=False)

with h5py.File("third_party.h5", "a") as file:  # "a", since mosaik-hdf5 may still hold the file open
    for name in BUS:
        bought_kwh = file[f"Series/Controller-0.{name}/P_market[kW]"][:].sum() * SLICE_S / 3600
        held_kwh = file[f"Series/Storage-0.{name}/E[kWh]"][-1]
        print(f"{name}: bought {bought_kwh:.2f} kWh, and its battery ends at {held_kwh:.2f} kWh")
