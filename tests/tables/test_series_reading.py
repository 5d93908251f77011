import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mosaik_rtc.errors import InputError

START = "2021-06-15T00:00:00"


def meter(folder, minutes, values, header="time,value"):
    stamps = pd.Timestamp(START) + pd.to_timedelta(minutes, "min")
    folder.write(
        "m.csv", "\n".join([header, *(f"{stamp},{value}" for stamp, value in zip(stamps, values, strict=True))])
    )


def slot_kw(folder, slots, start=START, **settings):
    return folder.series(start, slots, {"file": "m.csv", **settings}).load.means(900, 0, slots)[:, 0]


@pytest.mark.parametrize("unit, kw", [("W", 0.002), ("kW", 2), ("MW", 2000), ("Wh", 0.008), ("kWh", 8), ("MWh", 8000)])
def test_units_come_from_the_setting_or_the_header(folder, unit, kw):
    for header, settings in [
        ("value", {"unit": unit}),
        (f"P ({unit})", {}),
        (f"p_{unit.lower()}", {}),
        (f"P\n,[{unit}]", {}),
    ]:
        meter(folder, [0, 15], [2, 4], f"time,{header}")
        assert slot_kw(folder, 2, **settings) == pytest.approx([kw, 2 * kw])


def test_stamps_may_mark_the_end_and_a_late_start_suggests_it(folder):
    meter(folder, [15, 30, 45], [1, 2, 3])
    with pytest.raises(InputError, match='starts late.*stamp = "end"'):
        slot_kw(folder, 3)
    assert slot_kw(folder, 3, stamp="end", scale=2).tolist() == [2, 4, 6]


def test_rows_may_be_spaced_at_will_and_the_last_holds_like_the_one_before(folder):
    meter(folder, [0, 5, 30], [9, 3, 6])
    assert slot_kw(folder, 3) == pytest.approx([5, 3, 6])
    with pytest.raises(InputError, match="ends early"):
        slot_kw(folder, 4)


def test_a_change_of_resolution_is_no_gap(folder):
    meter(folder, [0, 3, 6, 9, 12, 15, 30, 45, 60], [1] * 9)
    assert slot_kw(folder, 5, unit="kWh") == pytest.approx([20, 4, 4, 4, 4])


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize("unit, kw", [("kW", 1), ("kWh", 4)])
@pytest.mark.parametrize("empty_cells", [False, True])
def test_a_gap_is_refused_with_its_place_or_filled_as_asked(folder, stamp, unit, kw, empty_cells):
    rows = [(n * 15 + 15 * (stamp == "end"), value) for n, value in enumerate([1, 2, "", "", 8, 1, 1])]
    meter(folder, *zip(*(row for row in rows if row[1] or empty_cells), strict=True))
    with pytest.raises(InputError, match=r"line 4.*a gap.* 00:(30|45):00.*mg1\.gaps"):
        slot_kw(folder, 7, stamp=stamp, unit=unit)
    assert slot_kw(folder, 2, stamp=stamp, unit=unit).tolist() == [kw, 2 * kw]
    for gaps, filled in {"hold": [2, 2], "linear": [4, 6], "zero": [0, 0]}.items():
        inputs = folder.series(START, 7, {"file": "m.csv", "stamp": stamp, "unit": unit, "gaps": gaps})
        assert inputs.load.means(900, 0, 7)[:, 0] / kw == pytest.approx([1, 2, *filled, 8, 1, 1])
        assert f'filled by "{gaps}"' in inputs.notes[-1]


def test_a_meter_reading_is_recognised_and_differenced(folder):
    meter(folder, range(0, 90, 15), [100, 101, 103, 106, 109, 110])
    with pytest.raises(InputError, match="cumulative"):
        slot_kw(folder, 5, unit="kWh")
    meter(folder, range(0, 90, 15), [100, 101, 103, "", 109, 110])
    assert slot_kw(folder, 5, cumulative=True, gaps="linear") == pytest.approx([4, 8, 12, 12, 4])
    meter(folder, [0, 15, 30], [100, 101, 0])
    with pytest.raises(InputError, match="line 4: the meter's reading falls"):
        slot_kw(folder, 2, cumulative=True)


@pytest.mark.parametrize("day, slots", [("2024-03-31", 92), ("2024-10-27", 100)])
@pytest.mark.parametrize("form", ["local", "local, newest first", "local, sorted as text", "offsets", "utc"])
def test_days_of_23_and_25_hours_keep_every_row_in_its_place(folder, day, slots, form):
    stamps = pd.date_range(day, periods=slots, freq="15min", tz="Europe/Vienna")
    stamps = {"offsets": stamps, "utc": stamps.tz_convert(None)}.get(form, stamps.tz_localize(None))
    rows = [f"{stamp},{number:03}" for number, stamp in enumerate(stamps)]
    rows = rows[::-1] if "newest" in form else sorted(rows) if "sorted" in form else rows
    folder.write("m.csv", "\n".join(["time,value", *rows]))
    settings = {"timezone": "UTC"} if form == "utc" else {}
    assert slot_kw(folder, slots, day, zone="Europe/Vienna", **settings).tolist() == list(range(slots))
    if "local" in form:
        with pytest.raises(InputError, match="set timezone"):
            slot_kw(folder, 92, day)


def test_a_repeated_hour_in_shuffled_rows_is_refused(folder):
    stamps = pd.date_range("2024-10-27", periods=24, freq="15min", tz="Europe/Vienna").tz_localize(None)
    folder.write(
        "m.csv", "\n".join(["time,value", *(f"{at},1" for at in np.random.default_rng(0).permutation(stamps))])
    )
    with pytest.raises(InputError, match="comes twice"):
        slot_kw(folder, 24, "2024-10-27", zone="Europe/Vienna")


@pytest.mark.parametrize(
    "start, message", [("2024-10-27T02:30", "comes twice"), ("2024-03-31T02:30", "does not exist")]
)
def test_a_start_in_a_clock_change_is_refused(folder, start, message):
    assert message in folder.problems({"start": start, "timezone": "Europe/Vienna"})[0]


def test_files_of_different_steps_are_joined(folder):
    meter(folder, [0, 15], [1, 2], "time,Energy (kWh)")
    own = {"file": "m.csv", "scale": 10}
    load = folder.inputs({"tables.load.microgrids.mg1": own, "tables.load.unit": "W"} | shifted(folder)).load
    assert load.edges_s.tolist() == [0, 600, 900, 1200, 1800]
    np.testing.assert_allclose(load.values.T, [[40, 40, 80, 80], [1.2775, 0.077125, 0.077125, 0.082]])


def shifted(folder):
    folder.edit("load.csv", "T09", "T00")
    return {"start": START, "tables.pv": None, "tables.stays": None}


def test_variation_keeps_each_intervals_energy_and_is_marked_as_generated(folder):
    varied, again = (folder.load({"tables.load.variation": True, "tables.load.seed": 3}) for _ in range(2))
    np.testing.assert_allclose(varied.load.means(600, 0, 3), folder.load().load.values)
    assert np.array_equal(varied.load.values, again.load.values) and varied.load.values[:600, 0].std() > 0
    assert varied.generated == ("load",)


def export_kwh(folder, file, day, slots, settings):
    inputs = folder.series(day, slots, {"file": str(file), **settings})
    return inputs.load.means(900, 0, slots)[:, 0].sum() / 4


def test_the_netz_noe_export_keeps_its_repeated_hour(folder, shared):
    file = shared / "data/exports/NetzNOE-2024-10-27.csv"
    rows = list(csv.reader(file.read_text("utf-8-sig").splitlines(), delimiter=";"))[1:]
    kwh = [float(row[1].replace(",", ".")) for row in rows]
    settings = {"zone": "Europe/Vienna", "stamp": "end"}
    assert export_kwh(folder, file, "2024-10-27", 100, settings) == pytest.approx(sum(kwh[1:]))


@pytest.mark.slow
def test_the_e_redes_export_keeps_its_repeated_hour(folder, shared):
    file = shared / "data/exports/e-redes-sample.xlsx"
    rows = list(openpyxl.load_workbook(file, read_only=True).active.iter_rows(4233, 4332, 2, 4, values_only=True))
    assert (rows[0][:2], rows[-1][:2]) == (("2024/10/27", "00:15"), ("2024/10/28", "00:00"))
    settings = {"zone": "Europe/Lisbon", "stamp": "end", "column": "Consumo registado, Ativa"}
    assert export_kwh(folder, file, "2024-10-27", 100, settings) == pytest.approx(sum(row[2] for row in rows) / 4)


def test_the_enphase_export_is_read_month_first(folder, shared):
    file = shared / "data/exports/9999999_custom_report.csv"
    wh = sum(int(line.split(",")[1]) for line in file.read_text().splitlines() if line.startswith("06/05/2024"))
    assert export_kwh(folder, file, "2024-06-05", 96, {}) == pytest.approx(wh / 1e3)


def test_the_sma_export_is_read_below_its_stacked_headers(folder, shared):
    (file,) = (shared / "data/exports").glob("SUNNY*")
    rows = {row[0]: row for row in csv.reader(file.read_text("utf-8-sig").splitlines()) if row}
    counted_wh = int(rows["09.07.2025 00:00:00"][1]) - int(rows["08.07.2025 00:00:00"][1])
    settings = {"column": "Metering.TotWhOut", "cumulative": True}
    assert export_kwh(folder, file, "2025-07-08", 96, settings) == pytest.approx(counted_wh / 1e3)
    watts = np.nansum([float(row[7]) for stamp, row in rows.items() if stamp.startswith("08.07.2025")])
    settings = {"column": "GridMs.TotW (Avg)", "gaps": "zero"}
    assert export_kwh(folder, file, "2025-07-08", 96, settings) == pytest.approx(watts / 12e3)
