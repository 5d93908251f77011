"""Every controller on each scenario, as one table: python benchmarks/controllers.py [SCENARIO ...]"""

import sys
import tempfile

import mosaik_rtc

COLUMNS = {
    "deviation_rms_kw": "RMS [kW]",
    "deviation_peak_kw": "Peak [kW]",
    "curtailed_kwh": "Curtailed [kWh]",
    "storage_loss_kwh": "Storage losses [kWh]",
    "grid_loss_kwh": "Grid losses [kWh]",
    "slices_outside_limits": "Slices outside limits",
}


def cell(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or value == int(value) else f"{value:.1f}"


print(f"| Scenario | Controller | {' | '.join(COLUMNS.values())} |\n{'|---' * (len(COLUMNS) + 2)}|")
for source in sys.argv[1:] or ["demo"]:
    scenario = mosaik_rtc.load_scenario(source, {"slice_s": 5})
    with tempfile.TemporaryDirectory() as folder:
        for controller, result in mosaik_rtc.compare(scenario, folder).items():
            cells = " | ".join(cell(result.figures[key]) for key in COLUMNS)
            print(f"| `{scenario.name}` | `{controller}` | {cells} |", flush=True)
