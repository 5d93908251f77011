"""What the tour costs with batteries of four sizes. Needs the extras `sweep` and `figures`."""

import mosaik_rtc

settings = {"generate.battery_kwh": [0, 40, 80, 160], "slice_s": 60}
table = mosaik_rtc.sweep({"scenario": "tour", "settings": settings}, "batteries")
print(table[["generate.battery_kwh", "cost", "curtailed_kwh"]])
ends = table.iloc[[0, -1]]
runs = {f"{row['generate.battery_kwh']} kWh": f"batteries/{row['file']}" for _, row in ends.iterrows()}
mosaik_rtc.chart(runs, "bills", "battery_sweep.png")
