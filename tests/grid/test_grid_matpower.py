import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose

from mosaik_rtc.errors import InputError
from mosaik_rtc.grid.ac import ac_model
from mosaik_rtc.grid.formats.matpower import COLUMNS
from mosaik_rtc.grid.formats.reading import read_grid
from mosaik_rtc.grid.power_flow import PowerFlow

# A charged line, a tap and shift on the low-voltage side, a transformer without a tap, and a dead line.
BUS = np.array([
    [10, 3, 0, 0, 0, 0, 1, 1.02, 0, 20, 1, 1.1, 0.9],
    [4, 1, 1.2, 0.5, 0.02, 0.3, 1, 1, 0, 20, 1, 1.1, 0.9],
    [7, 1, 0.8, 0.2, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
    [2, 1, 0.3, 0.1, 0, 0, 1, 1, 0, 0.4, 1, 1.1, 0.9],
])  # fmt: skip
BRANCH = np.array([
    [10, 4, 0.02, 0.04, 0.01, 8, 0, 0, 0, 0, 1],
    [4, 7, 0.01, 0.09, 0.02, 5, 0, 0, 0.96, 3, 1],
    [4, 2, 0.1, 0.6, 0, 0.63, 0, 0, 0, 0, 1],
    [10, 7, 0.02, 0.2, 0, 0, 0, 0, 1.03, 0, 1],
    [10, 4, 0.02, 0.04, 0, 0, 0, 0, 0, 0, 0],
])  # fmt: skip
GEN = np.array([[10, 0, 0, 9, -9, 0.9, 10, 0, 9, 0], [10, 0, 0, 9, -9, 1.02, 10, 1, 9, 0]])
CONVERSION = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV, ZONE, VMAX, VMIN, LAM_P, LAM_Q, MU_VMAX, MU_VMIN] = idx_bus;
volts = mpc.bus(1, BASE_KV) * 1e3;  % it's in kV
watts = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / watts);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def by_definition():
    """The case's voltages, from MATPOWER's branch model and a plain fixed point."""
    row, admittance = (
        {number: place for place, number in enumerate(BUS[:, 0])},
        np.diag(BUS[:, 4] + 1j * BUS[:, 5]) / 10,
    )
    for one, other, r, x, b, _, _, _, tap, shift, live in BRANCH:
        y, t, ends = 1 / (r + 1j * x), (tap or 1) * np.exp(1j * np.radians(shift)), [row[one], row[other]]
        block = [[(y + 0.5j * b) / abs(t) ** 2, -y / t.conjugate()], [-y / t, y + 0.5j * b]]
        admittance[np.ix_(ends, ends)] += live * np.array(block)
    voltage = np.full(4, 1.02, complex)
    for _ in range(60):
        current = -np.conj((BUS[:, 2] + 1j * BUS[:, 3]) / 10 / voltage) - admittance[:, 0] * 1.02
        voltage[1:] = np.linalg.solve(admittance[1:, 1:], current[1:])
    return voltage


def script(bus=BUS, branch=BRANCH, code=""):
    tables = "".join(
        f"mpc.{name} = [ % in order; 'quoted'\n" + "".join("\t".join(map(str, row)) + ";\n" for row in table) + "];\n"
        for name, table in {"bus": bus, "gen": GEN, "branch": branch}.items()
    )
    names = "mpc.bus_name = {'a; 5%'; 'it''s'; 'c]'; 'd'};\n%{\nmpc.baseMVA = 1;\n%}\n"
    return f"function mpc = feeder\r\nmpc.version = '2';\nmpc.baseMVA = 10;\n{tables}{names}{code}"


def voltages(net):
    idle = np.zeros(len(net.bus))
    return PowerFlow(net, np.array([], int), "runpp").solve(idle, idle).vm_pu


def read_text(folder, text):
    (folder / "feeder.m").write_text(text)
    return read_grid("feeder.m", folder)


def write_tables(folder, bus=BUS, **options):
    for name, table in {"bus": bus, "branch": BRANCH}.items():
        pd.DataFrame(table, columns=COLUMNS[name]).to_csv(folder / f"my_{name}.csv", **options)


def test_a_script_gives_matpowers_flow_numbers_names_and_ratings(tmp_path):
    net, notes = read_text(tmp_path, script())
    assert_allclose(voltages(net), abs(by_definition()), atol=1e-8)
    assert net.bus.name.to_dict() == {10: "a; 5%", 4: "it's", 7: "c]", 2: "d"}
    assert net.trafo.sn_mva.tolist()[:2] == [5, 0.63] and not notes
    assert net.line.max_i_ka[0] == pytest.approx(8 / 20 / np.sqrt(3))


def test_ohms_and_kilowatts_converted_in_code_are_read_right(tmp_path):
    bus, branch = BUS.copy(), BRANCH.copy()
    bus[:, 2:4] *= 1e3
    branch[:, 2:4] *= 20**2 / 10
    net, (note,) = read_text(tmp_path, script(bus, branch, CONVERSION))
    assert_allclose(voltages(net), abs(by_definition()), atol=1e-8)
    assert "BR_R, BR_X, PD, QD" in note


def test_apparent_power_is_split_by_a_power_factor_in_code(tmp_path):
    code = "pf = 0.8;\nmpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\nmpc.bus(:, PD) = mpc.bus(:, PD) .* pf;"
    load = read_text(tmp_path, script(code=code))[0].load
    assert_allclose(load[["p_mw", "q_mvar"]], BUS[1:, [2]] * [0.8, 0.6])


@pytest.mark.parametrize(
    "code",
    [
        "mpc.bus(2, PD) = 5;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * 2 + 1;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * 2 > 1;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) .* mpc.bus(:, VM);",
        "k = 2; k = rand(); mpc.bus(:, PD) = mpc.bus(:, PD) * k;",
        "k = 2; k(1) = 3; mpc.bus(:, PD) = mpc.bus(:, PD) * k;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * 2^3^2;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * 9^(9^9);",
        "mpc.branch(3, :) = [];",
        "mpc.bus = mpc.bus';",
        "mpc = scale_load(2, mpc);",
        "mpc.('bus') = [];",
        "for k = 1:3, mpc.bus(:, PD) = mpc.bus(:, PD) * 2; end",
        "if 0, mpc.baseMVA = 1; end",
        "k = evalc('mpc.baseMVA = 1');",
        "mpc.note = evalc('mpc.baseMVA = 1');",
        "[QD, PD] = idx_bus;",
        "convert_units",
    ],
)
def test_other_code_is_refused_with_its_line(tmp_path, code):
    with pytest.raises(InputError, match=f"line {script().count(chr(10)) + 1}: .*never run"):
        read_text(tmp_path, script(code=code))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4.0\t1.0\t1.2", "4.0\t1.2", "row 2 of bus has 12 values"),
        ("4.0\t1.0\t1.2", "4.0\t1.0\tmuch", "row 2 of bus holds something other"),
        ("4.0\t1.0\t1.2", "4.0\t1.0\tNaN", "bus, row 2: a value is not a finite"),
        ("4.0\t1.0\t1.2", "7.0\t1.0\t1.2", "(?s)bus 7: .*branch, row 1, 2, 3 and 5: its bus"),
        ("10.0\t3.0", "10.0\t1.0", "no bus is of type 3"),
        ("];\nmpc.bus_name", "\nmpc.bus_name", "brackets"),
    ],
)
def test_a_broken_table_is_refused_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, script().replace(old, new))


def test_a_mat_file_gives_the_same_flow(tmp_path):
    scipy.io.savemat(tmp_path / "feeder.mat", {"any": {"baseMVA": 10, "bus": BUS, "branch": BRANCH, "gen": GEN[1]}})
    assert_allclose(voltages(read_grid("feeder.mat", tmp_path)[0]), abs(by_definition()), atol=1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}, {"index": False, "header": False}]
)
def test_csv_tables_need_a_base_unless_they_are_solved(tmp_path, options):
    write_tables(tmp_path, **options)
    with pytest.raises(InputError, match="Add a file baseMVA.csv"):
        read_grid(".", tmp_path)
    (tmp_path / "baseMVA.csv").write_text("baseMVA\n10\n")
    assert_allclose(voltages(read_grid(".", tmp_path)[0]), abs(by_definition()), atol=1e-8)


def test_the_base_follows_from_solved_voltages(tmp_path):
    bus = BUS.copy()
    bus[:, 7], bus[:, 8] = abs(by_definition()).round(5), np.angle(by_definition(), deg=True).round(3)
    bus[:, 2:6] *= 2.5
    write_tables(tmp_path, bus)
    assert read_grid(".", tmp_path)[0].sn_mva == 25


def test_cineldi_gives_its_published_voltages_and_losses(shared, compiled):
    folder = shared / "data" / "cineldi"
    net, (note,) = read_grid("cineldi", folder.parent)
    published = pd.read_csv(next(folder.glob("*_bus.csv")), sep=";")
    flows = pd.read_csv(next(folder.glob("*_pf_sol.csv")), sep=";")
    bus, kw, kvar = published.bus_i.to_numpy(), published.Pd.to_numpy() * 1e3, published.Qd.to_numpy() * 1e3
    flow = PowerFlow(net, bus).solve(kw, kvar)
    assert "10 MVA" in note and flow.solver == "lightsim2grid"
    assert_allclose(flow.vm_pu, published.Vm, atol=1e-7, rtol=0)
    assert_allclose(ac_model(net, bus).solve(kw, kvar)[: len(bus)], published.Vm, atol=1e-7, rtol=0)
    assert flow.losses_kw == pytest.approx((flows.p_from_mw + flows.p_to_mw).sum() * 1e3, abs=0.01)
