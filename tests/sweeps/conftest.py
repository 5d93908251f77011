import pandapower as pp
import pytest

SCENARIO = """format = 1
start = 2025-06-16T11:00:00
slots = 1
slot_s = 300
slice_s = 60
[grid]
file = "grid.json"
[tables]
microgrids = "microgrids.csv"
load = "load.csv"
"""


@pytest.fixture(scope="session")
def grid_json():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    return pp.to_json(net)


@pytest.fixture
def sweep_file(tmp_path, grid_json):
    """Writes a sweep over one microgrid without storage, which draws 10 kW and then 30 kW for 150 s each."""
    files = {
        "small.toml": SCENARIO,
        "grid.json": grid_json,
        "microgrids.csv": "microgrid,bus,power_factor\nmg,1,1\n",
        "load.csv": "time,mg\n2025-06-16T11:00:00,10\n2025-06-16T11:02:30,30\n",
    }
    (folder := tmp_path / "in").mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)

    def write(text, head='scenario = "small.toml"\n'):
        (folder / "sweep.toml").write_text(head + text, encoding="utf-8")
        return folder / "sweep.toml"

    return write
