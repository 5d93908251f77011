"""A made-up 20 kV feeder behind a transformer with taps, whose voltage PV and load take out of its band."""

import h5py
import numpy as np
import pandapower as pp
import pandas as pd

import mosaik_rtc

BUSES, NAMES, RATING_KVA = [2, 3, 4], ["near", "middle", "far"], np.array([1000.0, 800.0, 1200.0])
SLICES = 10
TOML = """format = 1
start = 2025-06-16T12:00:00
slots = 2
slot_s = 300
slice_s = 60
grid = { file = "grid.json", min_vm_pu = 0.95, max_vm_pu = 1.05 }
tables = { microgrids = "microgrids.csv", load = "load.csv", pv = "pv.csv", market_plan = "plan.csv" }
"""


def feeder(slack_pu=1.0, max_i_ka=0.4, **trafo):
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110.0, 20.0, 20.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0, vm_pu=slack_pu)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_step_percent": 1.5, "tap_pos": 0}
    taps |= {"tap_changer_type": "Ratio", **trafo}
    pp.create_transformer_from_parameters(net, 0, 1, 10, 110, 20, 0.5, 10, 0, 0, index=7, **taps)
    pp.create_lines_from_parameters(net, [1, 2, 3], [2, 3, 4], 12, 0.5, 0.4, 0, max_i_ka)
    return net


class Feeder:
    """A scenario on disk whose plan is to export all PV. `sun` is PV as a share of the rating, by slice or for all."""

    def __init__(self, folder, sun, load_kw=20.0, net=None, power_factor=1.0):
        self.folder, self.net, self.toml = folder, net or feeder(), folder / "scenario.toml"
        self.pv_kw = np.broadcast_to(sun, SLICES)[:, None] * RATING_KVA
        self.load_kw, self._kvar_per_kw = np.full((SLICES, 3), load_kw), np.tan(np.arccos(power_factor))
        times = pd.date_range("2025-06-16 12:00", periods=SLICES, freq="min", name="time")
        load, pv = (pd.DataFrame(kw, times, NAMES) for kw in (self.load_kw, self.pv_kw))
        microgrids = {"bus": BUSES, "power_factor": power_factor, "inverter_kva": RATING_KVA}
        tables = {"load": load, "pv": pv, "plan": (load - pv).resample("5min").mean() / 12}
        tables["microgrids"] = pd.DataFrame(microgrids, pd.Index(NAMES, name="microgrid"))
        for name, table in tables.items():
            table.to_csv(folder / f"{name}.csv")
        pp.to_json(self.net, folder / "grid.json")
        self.toml.write_text(TOML)

    def run(self, controller="lookahead", settings=None, **control):
        settings = {f"control.{key}": value for key, value in control.items()} | (settings or {})
        self.result = mosaik_rtc.run(self.toml, self.folder / "result.h5", settings, controller=controller)
        return self.result.figures

    def __getitem__(self, key):
        with h5py.File(self.result.path) as file:
            return file[key][:]

    def in_pandapower(self, pv_kw, kvar=0.0):
        """A copy of the net with the load, and with this PV as static generators."""
        net = pp.from_json(self.folder / "grid.json")
        pp.create_loads(net, BUSES, self.load_kw[0] / 1e3, self.load_kw[0] * self._kvar_per_kw / 1e3)
        pp.create_sgens(net, BUSES, pv_kw / 1e3, -kvar / 1e3, sn_mva=RATING_KVA / 1e3)
        return net
