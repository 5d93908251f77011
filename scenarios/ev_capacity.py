"""How many EVs the tour's village can take in a winter night. Needs the extras `sweep` and `figures`."""

import mosaik_rtc

night = {"start": "2025-01-15T14:00:00", "slots": 64, "slice_s": 60}
table = mosaik_rtc.hosting_capacity("tour", "evs", night, of="ev", most=140, tolerance_percent=10)
print(table[["controller", "capacity", "outcome", "cause", "element"]])
runs = {f"{row.controller}, {row.capacity:.0f} EVs": f"evs/{row.file}" for row in table.itertuples()}
mosaik_rtc.chart(runs, "loading", "ev_capacity.png")
