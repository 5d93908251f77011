"""A folder of MATPOWER's tables as CSV files.

Each file may have a prefix, as in `feeder_bus.csv`. Columns go by MATPOWER's names in any letter case, or by its order
in a file without headings. `bus.csv` and `branch.csv` are required. Without `gen.csv`, each bus of type 3 holds its
`VM`. Without `baseMVA.csv`, the base is worked out from `VM` and `VA` if they are a solved flow, as in CINELDI's
tables.
"""

import csv
import re
from pathlib import Path

import numpy as np
from pandapower import pandapowerNet
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import makeYbus
from scipy.sparse.linalg import spsolve

from ...arrays import Matrix
from .files import GridFileError, read_text
from .matpower import COLUMNS, INESSENTIAL, Case, case_net, checked_tables

# Other usual headings: those of the comment lines in MATPOWER's own cases.
ALIASES = {
    "bus": {"BUS_I": "bus", "BUS_TYPE": "type", "BUS_AREA": "area"},
    "branch": {"BR_R": "r", "BR_X": "x", "BR_B": "b", "TAP": "ratio", "SHIFT": "angle", "BR_STATUS": "status"},
    "gen": {"GEN_BUS": "bus", "GEN_STATUS": "status"},
}
# What a column that is left out holds. The others are needed.
DEFAULTS = dict.fromkeys(INESSENTIAL, 0.0) | {"VMAX": 1.1, "VMIN": 0.9}
FIT = 0.01  # how closely the solved voltages must follow from the loads, as a share of the voltage drop


def table_files(folder: Path, name: str) -> list[Path]:
    """Such as `bus.csv` or `feeder_bus.csv`."""
    pattern = re.compile(rf"(.*[\W_])?{name}\.csv", re.IGNORECASE)
    return sorted(path for path in folder.iterdir() if pattern.fullmatch(path.name) and path.name[0] != ".")


def read_folder(folder: Path) -> tuple[pandapowerNet, list[str]]:
    """The net in a folder of MATPOWER tables as CSV, and notes on what was assumed."""
    files = {name: table_files(folder, name) for name in (*COLUMNS, "base_?mva")}
    problems = [
        f"the folder has no {name}.csv or NAME_{name}.csv. Add MATPOWER's {name} table under such a name."
        for name in ("bus", "branch")
        if not files[name]
    ] + [
        f"{' and '.join(path.name for path in paths)} are the same table. Keep one grid in a folder."
        for paths in files.values()
        if len(paths) > 1
    ]
    if problems:
        raise GridFileError(*problems)
    tables = {name: _table(name, files[name][0]) for name in COLUMNS if files[name]}
    if files["base_?mva"]:
        base_mva, notes = _given_base_mva(files["base_?mva"][0]), []
    else:
        base_mva = _solved_base_mva(*checked_tables(tables))
        notes = [f"The tables give no base power. Their solved voltages show it to be {base_mva:g} MVA."]
    net, more = case_net(Case(base_mva, tables), folder.resolve().name)
    return net, notes + more


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def _table(name: str, path: Path) -> Matrix:
    """Columns go by their headings, or by MATPOWER's order in a file without any."""
    lines = read_text(path).splitlines()
    first = next((line for line in lines if line.strip()), "")
    reader = csv.reader(lines, delimiter=max(";\t,", key=lambda mark: mark in first))
    rows = {line: cells for line, cells in enumerate(reader, 1) if "".join(cells).strip()}
    columns = COLUMNS[name]
    places: list[int | None] = list(range(len(columns)))
    if rows and all(_number(cell) is None for cell in rows[min(rows)]):
        places = _places(name, rows.pop(min(rows)), path)
    table = np.empty((len(rows), len(columns)))
    for row, (line, cells) in enumerate(rows.items()):
        for column, (heading, place) in enumerate(zip(columns, places, strict=True)):
            cell = cells[place] if place is not None and place < len(cells) else ""
            value = _number(cell) if cell.strip() else DEFAULTS.get(heading)
            if value is None:
                raise GridFileError(f'{path.name}, line {line}: {heading} is "{cell[:40]}". Give a number.')
            table[row, column] = value
    return table


def _places(name: str, headings: list[str], path: Path) -> list[int | None]:
    def key(heading: str) -> str:
        return re.sub(r"[\W_]", "", heading).lower()

    # The last of equal headings counts: a frame saved with its index repeats the first column's.
    place = {key(heading): column for column, heading in enumerate(headings)}
    places = {column: place.get(key(column), place.get(ALIASES[name].get(column, "?"))) for column in COLUMNS[name]}
    if missing := [column for column, found in places.items() if found is None and column not in DEFAULTS]:
        raise GridFileError(f"{path.name} has no column {', '.join(missing)}. Use MATPOWER's names as headings.")
    return list(places.values())


def _given_base_mva(path: Path) -> float:
    numbers = [number for word in re.split(r"[\s;]+", read_text(path)) if (number := _number(word)) is not None]
    if len(numbers) != 1:
        raise GridFileError(f"{path.name} must hold one number: the base power in MVA.")
    return numbers[0]


def _solved_base_mva(bus: Matrix, branch: Matrix, gen: Matrix) -> float:
    """The base on which the table's loads cause the table's voltages: a drop in pu is proportional to 1 / base."""
    row = {number: place for place, number in enumerate(bus[:, idx_bus.BUS_I])}
    live = np.zeros((int((branch[:, idx_brch.BR_STATUS] > 0).sum()), idx_brch.branch_cols))
    live[:, : branch.shape[1]] = branch[branch[:, idx_brch.BR_STATUS] > 0]
    live[:, :2] = np.reshape([row[number] for number in live[:, :2].ravel()], (-1, 2))
    admittance = makeYbus(1.0, np.zeros_like(bus), live)[0].tocsr()

    voltage = bus[:, idx_bus.VM] * np.exp(1j * np.radians(bus[:, idx_bus.VA]))
    shunt_mva = (bus[:, idx_bus.GS] - 1j * bus[:, idx_bus.BS]) * np.abs(voltage) ** 2
    load_mva = bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD] + shunt_mva
    free = (bus[:, idx_bus.BUS_TYPE] == idx_bus.PQ) & ~np.isin(bus[:, idx_bus.BUS_I], gen[:, 0])
    free &= admittance.diagonal() != 0
    if free.any() and np.ptp(voltage.real) > 0:
        currents = np.c_[(admittance @ voltage)[free], -np.conj(load_mva / voltage)[free]]
        drop, drop_at_1_mva = spsolve(admittance[free][:, free].tocsc(), currents).reshape(-1, 2).T
        base_mva = float(f"{np.vdot(drop, drop_at_1_mva).real / np.vdot(drop, drop).real:.2g}")
        if base_mva > 0 and np.linalg.norm(drop - drop_at_1_mva / base_mva) < FIT * np.linalg.norm(drop):
            return base_mva
    raise GridFileError(
        "the tables give no base power, and the bus table's VM and VA are no solved flow that would show it. "
        "Add a file baseMVA.csv that holds just the number, such as 10."
    )
