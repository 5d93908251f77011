"""A small made-up scenario for users' controllers: two microgrids, three batteries, five slices."""

import pandapower as pp

FILES = {
    "scenario.toml": """format = 1
start = 2025-06-16T11:00:00
slots = 1
slot_s = 300
slice_s = 60
grid.file = "grid.json"
[tables]
microgrids = "microgrids.csv"
storage = "storage.csv"
load = "load.csv"
pv = "pv.csv"
market_plan = "market_plan.csv"
storage_plan = "storage_plan.csv"
""",
    "microgrids.csv": "microgrid,bus,power_factor\na,1,1\nb,2,1\n",
    "storage.csv": "device,microgrid,kind,capacity_kwh,charge_kw,discharge_kw,efficiency,initial_kwh\n"
    "a1,a,battery,20,10,10,1,10\na2,a,battery,20,10,10,1,10\nb1,b,battery,20,10,10,1,10\n",
    "load.csv": "time,a,b\n2025-06-16T11:00:00,4,3\n2025-06-16T11:03:00,4,3\n",
    "pv.csv": "time,a,b\n2025-06-16T11:00:00,10,1\n2025-06-16T11:03:00,10,1\n",
    "market_plan.csv": "time,a,b\n2025-06-16T11:00:00,0,0\n",
    "storage_plan.csv": "time,a1,a2,b1\n2025-06-16T11:00:00,10,10,10\n",
}
RULE = """import mosaik_rtc
from own_helpers import FACTOR


class Mine(mosaik_rtc.Policy):
    def __init__(self, gain=1.0):
        self.gain = gain

    def decide(self, observation):
        surplus_kw = observation.pv_kw - observation.load_kw
        return mosaik_rtc.SetPoints(storage_kw=FACTOR * self.gain * surplus_kw)
"""


def write_study(folder):
    """The scenario's file, with rule.py and its neighbour beside it. PV exceeds load by 6 kW and by -2 kW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1], [1, 2], 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    code = {"rule.py": RULE, "own_helpers.py": "FACTOR = 1.0\n"}
    for name, text in (FILES | code | {"grid.json": pp.to_json(net)}).items():
        (folder / name).write_text(text)
    return folder / "scenario.toml"


def storage_kw(result):
    """By microgrid, in the first slice."""
    return result.frame("microgrids/storage_kw").iloc[0].round(4).tolist()
