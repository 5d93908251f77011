import csv
import gzip
import io
import random
import re
import zipfile
from contextlib import suppress
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from mosaik_rtc.errors import InputError
from mosaik_rtc.tables import sizes

TABLES = ("microgrids", "storage", "stays", "load", "pv", "market_plan", "storage_plan")
STAMP = re.compile(r"\d{4}-\d\d-\d\dT[\d:]{8}")


def numbers(scenario):
    parts = (scenario.microgrids, scenario.devices, scenario.stays, scenario.load, scenario.pv, scenario.plan)
    return [np.asarray(value).astype(str).tolist() for part in parts for value in vars(part).values()]


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


def dates(form):
    return lambda text: STAMP.sub(lambda found: datetime.fromisoformat(found[0]).strftime(form), text)


def serials(text):
    return STAMP.sub(
        lambda at: f"{(datetime.fromisoformat(at[0]) - datetime(1899, 12, 30)).total_seconds() / 86400:.5f}", text
    )


def two_columns(text):
    return (
        text.replace("time,", "Date,Time,")
        .replace("arrival,departure,", "arrival,arrival_time,departure date,departure time,")
        .replace("15T", "15,")
    )


def workbook(text, before=()):
    def typed(cell):
        for read in (float, datetime.fromisoformat):
            with suppress(ValueError):
                return read(cell)
        return cell or None

    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in [*before, *rows_of(text)]:
        sheet.append([typed(cell) for cell in row])
    book.save(file)
    return file.getvalue()


FORMS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "xlsx": lambda text: workbook(text, [["Export"], []]),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "decomposed letters": lambda text: text if "power_factor" in text else text.replace("ü", "u\u0308"),
    "old line ends": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "thousands": lambda text: text.replace(",", ";").replace(".", ",").replace("1277", "1.277"),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "sep line": lambda text: "sep=|\n" + text.replace(",", "|"),
    "header in capitals": lambda text: re.sub(r".*", lambda line: line[0].upper(), text, count=1),
    "spaces": lambda text: text.replace(",", " , "),
    "titles": lambda text: "Export; of tables\nSite,mg1\nMade,2021-06-20,3\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n  \n"),
    "unused columns": lambda text: re.sub(r"(?m)^(.+)$", r"note,\1,other,", text),
    "columns reversed": lambda text: "\n".join(",".join(row[::-1]) for row in rows_of(text)),
    "rows reversed": lambda text: "\n".join([(lines := text.split())[0], *lines[:0:-1]]) if "time" in text else text,
    "total": lambda text: text + "Total,1,2\n" * ("time" in text),
    "day first": dates("%d/%m/%Y %H:%M"),
    "month first": dates("%m/%d/%y %I:%M:%S %p"),
    "dots": dates("%d.%m.%Y %H:%M"),
    "month names": dates("%d-%b-%Y %H:%M"),
    "serial numbers": serials,
    "two columns": two_columns,
}


@pytest.mark.parametrize("form", FORMS)
def test_resaved_tables_give_the_same_numbers(folder, form):
    clean = numbers(folder.load())
    for table in TABLES:
        folder.write(f"{table}.csv", FORMS[form](folder.text(f"{table}.csv")))
    assert numbers(folder.load()) == clean


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_scenario_file_may_be_in_any_windows_encoding(folder, encoding):
    folder.write(
        "scenario.toml", ('name = "Süd"\n' + folder.text("scenario.toml")).replace("\n", "\r\n").encode(encoding)
    )
    assert folder.load().name == "Süd"


def test_another_code_page_is_named_as_the_likely_cause(folder):
    for table in TABLES:
        folder.write(f"{table}.csv", folder.text(f"{table}.csv").replace("Süd", "Юг"))
    folder.write("load.csv", folder.text("load.csv").encode("cp1251"))
    assert "tables.load.encoding" in folder.problems()[0]
    assert folder.load({"tables.load.encoding": "cp1251"}).load.values[0, 1] == 1277.5


def test_a_date_that_reads_both_ways_needs_the_setting(folder):
    folder.write("m.csv", "time,mg1\n03/04/2021 00:00,1\n03/04/2021 00:15,2\n")
    with pytest.raises(InputError, match="line 2.*mg1.day_first"):
        folder.series("2021-03-04", 2, {"file": "m.csv"})
    assert folder.series("2021-03-04", 2, {"file": "m.csv", "day_first": False}).load.values[:, 0].tolist() == [1, 2]


@pytest.mark.parametrize("cell, as_decimal", [("1,250", ","), ("1.250", ".")])
def test_a_number_that_reads_both_ways_needs_the_setting(folder, cell, as_decimal):
    folder.write("pv.csv", f"time;mg1;Süd\n2021-06-15 09:00;{cell};0\n2021-06-15 09:15;980;0\n")
    assert "tables.pv.decimal" in folder.problems()[0]
    assert folder.load({"tables.pv.decimal": as_decimal}).pv.values[0, 0] == 1.25
    assert folder.load({"tables.pv.decimal": ".,".replace(as_decimal, "")}).pv.values[0, 0] == 1250


def test_a_workbooks_own_numbers_stand_beside_text_with_decimal_commas(folder):
    folder.write("pv.csv", workbook('time,mg1,Süd\n2021-06-15 09:00,1.125,"2,5"\n2021-06-15 09:15,0.5,"1.000,0"\n'))
    assert folder.load().pv.values.tolist() == [[1.125, 2.5], [0.5, 1000]]


@pytest.mark.parametrize(
    "table, old, new, message",
    [
        ("load", "40.25", "40,25", "line 2: the row has more cells than the header"),
        ("load", "41,", "4l,", 'line 3, "mg1": "4l" is not a usable number'),
        ("load", "41,", '"41,5",', 'The decimal mark here is "."'),
        ("load", "41,", "1e300,", "not a usable number"),
        ("load", "41,", '"41,', "line 3: a quotation mark is never closed"),
        ("load", "09:10", "09:00", 'line 3: "2021-06-15T09:00:00" is a duplicate time'),
        ("load", "09:10", "25:10", 'line 3: time "2021-06-15T25:10:00" is not a date'),
        ("load", "time,mg1,Süd\n", "", "the header is missing"),
        ("load", "2021-06-15T", "", "no column holds dates"),
        ("load", "mg1,Süd", "mg1,mg1", '2 columns are called "mg1"'),
        ("load", "mg1", "mg1 (kVA)", "seems to be in kVA"),
        ("pv", ",5,", ",-5,", "tables.pv.scale = -1"),
        ("storage", "initial_kwh\n", "initial_kwh\n,,,Wh,kW,kW,,kWh\n", "capacity_kwh is marked as Wh"),
        ("storage", "b1,", '"b\n1",', "line break"),
    ],
)
def test_what_could_be_misread_is_refused(folder, table, old, new, message):
    folder.edit(f"{table}.csv", old, new)
    assert message in "\n".join(folder.problems())


def test_lines_are_counted_across_cells_that_hold_line_breaks(folder):
    folder.write("pv.csv", 'time,mg1,Süd,note\n2021-06-15 09:00,1,2,"a\nb"\n2021-06-15 09:15,x,2,\n')
    assert folder.problems()[0].startswith("pv.csv, line 4,")


def test_sheets_that_fit_equally_need_the_setting(folder):
    book, file = openpyxl.load_workbook(io.BytesIO(workbook(folder.text("pv.csv")))), io.BytesIO()
    book.copy_worksheet(book["Data"])["B2"] = 9
    book.save(file)
    folder.write("pv.csv", file.getvalue())
    assert "tables.pv.sheet" in folder.problems()[0]
    assert folder.load({"tables.pv.sheet": "data copy"}).pv.values[0, 0] == 9


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", content)
    return file.getvalue()


@pytest.mark.parametrize(
    "limit, content, message",
    [
        ("FILE_BYTES", b"x" * 2000, "1,000 bytes."),
        ("FILE_BYTES", gzip.compress(b"x" * 2000), "1,000 bytes once unpacked"),
        ("WORKBOOK_BYTES", zipped("x" * 2000), "1,000 bytes once unpacked"),
        ("WORKBOOK_CELLS", workbook("time,mg1,Süd\n" + "2021-06-15 09:00,2,3\n" * 400), "1,000 cells in a sheet"),
        ("ROWS", b"x\n" * 2000, "1,000 rows"),
        ("CELLS", b"x;" * 2000, "1,000 cells"),
        ("LINE_CHARACTERS", b"x" * 2000, "1,000 characters in a line"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_past_a_limit_is_refused(folder, monkeypatch, limit, content, message):
    monkeypatch.setattr(sizes, limit, 1000)
    folder.write("load.csv", content)
    assert f"limit of {message}" in folder.problems()[0]


@pytest.mark.parametrize(
    "content, message",
    [
        (b"", "empty"),
        (b"\xd0\xcf\x11\xe0\0\0", "old or password-protected Excel"),
        (gzip.compress(b"time,mg1\n" * 99)[:-9], "damaged or incomplete gzip"),
        (zipped("x"), "not a readable XLSX"),
        ("time".encode("utf-16")[:-1], "not valid utf-16"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_table_is_named_for_what_it_is(folder, content, message):
    folder.write("load.csv", content)
    assert message in folder.problems()[0]


@pytest.mark.slow
def test_damaged_files_load_or_are_refused_but_never_crash(folder):
    scraps = [
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b"\r",
        b"\0",
        b"\xff",
        b"-",
        b".",
        b":",
        b"9999",
        b"e99",
        b"Z",
        b"nan",
        b"/",
    ]
    chance, refused = random.Random(1), 0
    for _ in range(150):
        name = chance.choice([f"{table}.csv" for table in TABLES] + ["scenario.toml"])
        whole = damaged = folder.text(name).encode()
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(damaged))
            damaged = damaged[:at] + chance.choice(scraps) + damaged[at + chance.randint(0, 3) :]
        folder.write(name, damaged)
        try:
            assert np.isfinite(folder.inputs().load.values).all()
        except InputError:
            refused += 1
        folder.write(name, whole)
    assert refused > 50
