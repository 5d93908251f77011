"""A small made-up scenario on disk, as fixtures for the tests of tables and scenarios."""

import pandapower as pp
import pytest

from mosaik_rtc.errors import InputError
from mosaik_rtc.scenario import load, loader

FILES = {
    "scenario.toml": """format = 1
start = 2021-06-15T09:00:00
slots = 2
slot_s = 900
slice_s = 5

[grid]
file = "grid.json"

[tables]
microgrids = "microgrids.csv"
storage = "storage.csv"
stays = "stays.csv"
load = "load.csv"
pv = "pv.csv"
market_plan = "market_plan.csv"
storage_plan = "storage_plan.csv"
""",
    "microgrids.csv": "microgrid,bus,power_factor\nmg1,1,0.98\nSüd,2,1\n",
    "storage.csv": """device,microgrid,kind,capacity_kwh,charge_kw,discharge_kw,efficiency,initial_kwh
b1,mg1,battery,42,16,8,0.95,21.25
ev1,Süd,ev,58,12,0,0.9,12.5
""",
    "stays.csv": """device,arrival,departure,arrival_kwh,departure_kwh
ev1,2021-06-15T09:05:00,2021-06-15T09:20:00,20.5,22
""",
    "load.csv": """time,mg1,Süd
2021-06-15T09:00:00,40.25,1277.5
2021-06-15T09:10:00,41,77.125
2021-06-15T09:20:00,0.5,82
""",
    "pv.csv": "time,mg1,Süd\n2021-06-15T09:00:00,5,0\n2021-06-15T09:15:00,7,0\n",
    "market_plan.csv": "time,mg1,Süd\n2021-06-15T09:00:00,-13.5,10\n2021-06-15T09:15:00,1.25,3\n",
    "storage_plan.csv": "time,b1,ev1\n2021-06-15T09:00:00,22,21.5\n2021-06-15T09:15:00,23,\n",
}


def load_inputs(source, settings=None):
    """As `load_scenario`, but any plan is ignored and none is made."""
    return loader.Loader(source, settings, "run", [None]).load(with_plan=False).inputs


class Folder:
    """A small scenario on disk, to be edited and loaded."""

    def __init__(self, path):
        self.path, self.toml = path, path / "scenario.toml"

    def write(self, name, content):
        (self.path / name).write_bytes(content if isinstance(content, bytes) else content.encode())

    def text(self, name):
        return (self.path / name).read_text("utf-8")

    def edit(self, name, old, new):
        assert old in self.text(name)
        self.write(name, self.text(name).replace(old, new))

    def load(self, settings=None):
        return load.load_scenario(self.toml, settings)

    def inputs(self, settings=None):
        return load_inputs(self.toml, settings)

    def problems(self, settings=None):
        with pytest.raises(InputError) as raised:
            self.load(settings)
        return raised.value.problems

    def series(self, start, slots, settings, kind="load"):
        """The inputs, with `settings` for the only series, that of mg1."""
        tables = {"storage": None, "stays": None, "load.scale": 0, "pv": None} | {
            f"{kind}.microgrids.mg1.{key}": value for key, value in {"scale": 1, **settings}.items() if key != "zone"
        }
        tables = {f"tables.{key}": value for key, value in tables.items()}
        return self.inputs({"start": start, "slots": slots, "timezone": settings.get("zone"), **tables})


@pytest.fixture(scope="session")
def three_buses():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1], [1, 2], 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_loads(net, [0, 1, 2], [0.5, 0.009, 0.018])
    return net, pp.to_json(net)


@pytest.fixture
def whole_folder(tmp_path, three_buses):
    folder = Folder(tmp_path)
    for name, content in {**FILES, "grid.json": three_buses[1]}.items():
        folder.write(name, content)
    return folder


@pytest.fixture
def folder(whole_folder, three_buses, monkeypatch):
    """The same without reading and solving the grid, which would take most of each test's time."""
    monkeypatch.setattr(loader, "open_grid", lambda *_: three_buses[0])
    monkeypatch.setattr(loader, "check_grid", lambda *_: None)
    return whole_folder
