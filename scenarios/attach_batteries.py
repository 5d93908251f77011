"""Two homes with pysimmods batteries, whose losses the controller does not know. The readings are made up.

Needs `pip install mosaik-csv pysimmods`. pysimmods pins mosaik 3.5, so give it an environment of its own.
"""

from math import sin
from pathlib import Path

import mosaik

# added
import mosaik_rtc

# end

START = "2025-06-16 12:00:00"
SIM_CONFIG = {
    "Csv": {"python": "mosaik_csv:CSV"},
    "Batteries": {"python": "pysimmods.mosaik_bridge.pysim_mosaik:PysimmodsSimulator"},
}
rows = [
    f"2025-06-16 {12 + i // 60}:{i % 60:02}:00,{1.5 + sin(i / 2):.2f},{2.5 if i % 12 > 8 else 0.5}" for i in range(62)
]
Path("meters.csv").write_text("\n".join(["time,north,south", *rows]))

with mosaik.World(SIM_CONFIG, skip_greetings=True, configure_logging=False) as world:
    meters = world.start("Csv", sim_start=START, datafile="meters.csv").Data()
    pysimmods = world.start("Batteries", step_size=15)
    params = {"cap_kwh": 10, "p_charge_max_kw": 5, "p_discharge_max_kw": 5, "eta_pc": [-2.0, 0.0, 90.0]}
    batteries = {home: pysimmods.Battery(params=params, inits={"soc_percent": 50}) for home in ("north", "south")}

    # added
    sheet = {"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "efficiency": 0.95, "initial_kwh": 5}
    devices = {home: {"microgrid": home, **sheet} for home in batteries}
    homes = {home: {} for home in batteries}
    rtc = mosaik_rtc.attach(world, microgrids=homes, devices=devices, slice_s=15, start=START, output="homes.h5")
    for home, battery in batteries.items():
        rtc.connect_load(home, meters, home, unit="kW")
        rtc.connect_battery(home, battery, soc="soc_percent", set_point="p_set_kw", power="p_kw")
    # end

    world.run(until=3600, print_progress=False)
    ends = world.get_data(batteries.values(), "soc_percent")

# added
mosaik_rtc.chart("homes.h5", "power", "attach_batteries.png")
# end
