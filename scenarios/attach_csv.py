"""A home's meter with made-up readings, and no grid or plan. Needs `pip install mosaik-csv`."""

from math import sin
from pathlib import Path

import mosaik

# added
import mosaik_rtc

# end

START = "2025-06-16 12:00:00"
rows = [
    f"2025-06-16 {12 + i // 60}:{i % 60:02}:00,{2400.0 if i % 20 > 15 else 400.0},{3 + sin(i / 6):.2f}"
    for i in range(122)
]
Path("meter.csv").write_text("\n".join(["time,load_w,pv_kw", *rows]))

with mosaik.World({"Csv": {"python": "mosaik_csv:CSV"}}, skip_greetings=True, configure_logging=False) as world:
    meter = world.start("Csv", sim_start=START, datafile="meter.csv").Data()

    # added
    stay = {"arrival_s": 0, "departure_s": 6300, "arrival_kwh": 20, "departure_kwh": 26}
    car = {"capacity_kwh": 50, "charge_kw": 11, "discharge_kw": 0, "efficiency": 0.92, "initial_kwh": 20}
    devices = {"car": {"microgrid": "home", "stays": [stay], **car}}
    rtc = mosaik_rtc.attach(world, microgrids={"home": {}}, devices=devices, slice_s=15, start=START, output="home.h5")
    rtc.connect_load("home", meter, "load_w", unit="W")
    rtc.connect_pv("home", meter, "pv_kw", unit="kW")
    # end

    world.run(until=7200, print_progress=False)

# added
mosaik_rtc.write_report(["home.h5"], "home.html")
mosaik_rtc.chart("home.h5", "power", "attach_csv.png")
# end
