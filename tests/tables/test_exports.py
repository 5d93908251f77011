"""Made-up files in the shapes of portals' exports. Unless a test says otherwise, 12:00 to 13:00 holds `KWH`."""

import io
from datetime import date, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mosaik_rtc.errors import InputError
from mosaik_rtc.scenario.overview import series_overview

NOON, ZONE = "2025-06-16T12:00:00", "Europe/Berlin"
KWH = [0.2, 0.4, 0.1, 0.3]
DAY = pd.date_range("2025-06-16", periods=96, freq="15min")
DAY_KWH = [0.7, 0.5] * 24 + KWH + [0.9, 0.6] * 22


def rows(form, day=DAY, kwh=DAY_KWH):
    """A line per quarter hour: its start `a`, end `b`, last minute `z`, start in UTC `u`, number `n` and value."""
    minute = pd.Timedelta("1min")
    return "".join(
        form.format(
            a=at, b=at + 15 * minute, z=at + 14 * minute, u=at - 120 * minute, n=number, kwh=value, kw=4 * value,
            wh=round(1000 * value), w=round(4000 * value), comma=str(value).replace(".", ","),
            unix=int(at.timestamp()) - 7200,
        )
        + "\n"
        for number, (at, value) in enumerate(zip(day, kwh, strict=True), 1)
    )  # fmt: skip


def day_per_row(labels, top="Day"):
    days = [f"{day}.06.2025;" + ";".join(map(str, DAY_KWH if day == 16 else [5] * 96)) + ";9" for day in (15, 16, 17)]
    return "\n".join([";".join([top, *labels, "Total"]), *days, "Sum;" + "1;" * 96 + "1"])


def read(folder, content, start=NOON, slots=4, **settings):
    folder.write("m.csv", content)
    return folder.series(start, slots, {"file": "m.csv", "zone": ZONE, **settings})


def slot_kwh(*arguments, **settings):
    inputs = read(*arguments, **settings)
    return inputs.load.means(900, 0, inputs.slots)[:, 0] / 4


PLAIN = rows("{a},{kwh}")
ENDS = [f"{at:%H:%M}" for at in DAY[1:]]
IN_KWH = {"unit": "kWh"}
EXPORTS = {
    "unit within the label": "Time,Active energy Wh (A)\n" + rows("{a},{wh}"),
    "unit before more words": "Time,Energy [Wh] per interval\n" + rows("{a},{wh}"),
    "unit first": "Time,KWH_DELIVERED\n" + PLAIN,
    "unit run together": "Time,importKwh\n" + PLAIN,
    "unit torn apart": "Time,Import K Wh\n" + PLAIN,
    "serial date apart": "Date,Time,kWh\n" + rows("45824,{a:%H:%M},{kwh}"),
    "numbers with a total": "Date,Period,kWh\n" + rows("{a:%Y-%m-%d},{n}.0,{kwh}") + "Total,4656,61.2",
    "unit in a description": "Time,Value,Type\n" + rows("{a},{kwh},Active Import (kWh)"),
    "unit in a closing comment": "Time,Value\n" + rows("{a},{wh}") + "# unit: Wh\n",
    "unit after a year": "Verbrauch Juni 2025 kWh\nZeit;Wert\n" + rows("Mo, {a:%d.%m.%Y %H:%M};{comma}"),
    "zone in words": "All times in Coordinated Universal Time\nTime,kWh\n" + rows("{u},{kwh}"),
    "times kept as text": "Time;kWh\n" + rows('="{a}";{kwh}'),
    "time of revision": "Date,Revised,Time,kWh\n" + rows("{a:%Y-%m-%d},{u},{a:%H:%M},{kwh}"),
    "columns 0000 to 2345": (day_per_row(f"{at:%H%M}" for at in DAY), IN_KWH),
    "unit in words": "Time,Use in kilowatt-hours\n" + PLAIN,
    "unit after a slash": "Time,Leistung / W\n" + rows("{a},{w}"),
    "energy per hour": "Time,Last (kWh/h)\n" + rows("{a},{kw}"),
    "energy per quarter": "Time,Last (kWh/15min)\n" + PLAIN,
    "unit beside a rating": "Time,PV 5 kW roof (Wh)\n" + rows("{a},{wh}"),
    "unit in each cell": "Time,Use\n" + rows("{a},{wh} Wh"),
    "unit in an unnamed column": "Time,Use,\n" + rows("{a},{wh},Wh"),
    "W as a flag": "Time,Last,Status\n" + rows("{a},{kw},W"),
    "unit in a title": "Load profile\nAll values in Wh\n\nTime,Use\n" + rows("{a},{wh}"),
    "unit as a detail": "Meter;12345\nLimit;11 kW\nEinheit;kWh\n\nDatum;Wert\n" + rows("{a};{comma}"),
    "a rating is no unit": "Plant of 5 MW\nTotal (MWh),12\nTime,Use\n" + rows("{a},{kw}"),
    "unit in a footnote": "Time,Use\n" + PLAIN + "\nValues in kWh, without guarantee, as measured\n",
    "units above their columns": (",Gas [MWh],Power [Wh]\nTime,A,B\n" + rows("{a},1,{wh}"), {"column": "B"}),
    "label without its unit": ("Time,Import kWh,Export kWh\n" + rows("{a},{kwh},0"), {"column": "Import"}),
    "utility": "Name,A. Person\nAccount,12\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n"
    + rows("Electric usage,{a:%Y-%m-%d},{a:%H:%M},{z:%H:%M},{kwh},kWh,$0.05,"),
    "registers": (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN;Meter;Register;Volume;Eenheid\n"
        + rows("{a:%d-%m-%Y;%H:%M:%S};{b:%d-%m-%Y;%H:%M:%S};5414;1SAG;Afname Dag;{comma};kWh")
        + rows("{a:%d-%m-%Y;%H:%M:%S};{b:%d-%m-%Y;%H:%M:%S};5414;1SAG;Inductief;7;kVArh"),
        {"where": {"register": ["afname dag", "Afname Nacht"]}},
    ),
    "market time unit": '"MTU (CET/CEST)","Load [kW]"\n' + rows('"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}","{kw}"'),
    "periods in UTC": "MTU (UTC),Load [kW]\n" + rows("{u:%d/%m/%Y %H:%M:%S} - {u:%d/%m/%Y %H:%M:%S},{kw}"),
    "ISO periods": "Period,kWh\n" + rows("{a:%Y-%m-%dT%H:%M}+02:00/{b:%Y-%m-%dT%H:%M}+02:00,{kwh}"),
    "date and period in a cell": "Period,kWh\n" + rows("{a:%Y-%m-%d %H:%M}-{b:%H:%M},{kwh}"),
    "period with a word": "Tag;Zeit;kWh\n" + rows("{a:%d.%m.%Y};{a:%H:%M} bis {b:%H:%M};{comma}"),
    "period and stamp": ("Day,Period,kWh\n" + rows("{a:%Y-%m-%d,%H:%M}–{b:%H:%M},{kwh}"), {"stamp": "end"}),
    "a western offset": "Time,kWh\n" + rows("{a:%Y-%m-%d %H:%M}-05:00,{kwh}", DAY - pd.Timedelta("7h")),
    "start and end last": "Consumption (kwh), Estimated Cost (p), Start, End\n"
    + rows("{kwh}, 3.1, {a:%Y-%m-%dT%H:%M:%S}+02:00, {b:%Y-%m-%dT%H:%M:%S}+02:00"),
    "only the end": "Interval End,kWh\n" + rows("{b},{kwh}"),
    "no end": "Time converted to UTC,kWh\n" + rows("{u},{kwh}"),
    "no value at first": "id,kWh,\ns,unknown,2025-06-15 23:45\n" + rows("s,{kwh},{a}"),
    "up to 24:00": "Fecha;Hora;kWh\n" + rows("{a:%Y/%m/%d};{b:%H:%M};{comma}").replace(";00:00", ";24:00"),
    "UTC and local": "TimeUTC,TimeDK,kWh\n" + rows("{u},{a},{kwh}"),
    "offset in the label": "Time (UTC+01:00),kWh\n" + rows("{a},{kwh}", DAY - pd.Timedelta("1h")),
    "zone in a title": "Time zone: Europe/London\nTime,kWh\n" + rows("{a},{kwh}", DAY - pd.Timedelta("1h")),
    "zone of the export alone": "Exported 2025-07-01 10:00 UTC\nTime,kWh\n" + PLAIN,
    "zone in a column": "Time,Time zone,kWh\n" + rows("{u},UTC,{kwh}"),
    "zone in each cell": "Time,kWh\n" + rows("{a} EEST,{kwh}", DAY + pd.Timedelta("1h")),
    "zone and unit in a legend": "# Units: time in UTC, local_time in Europe/Oslo, electricity in W\n"
    "time,local_time,electricity\n" + rows("{u},{a},{w}"),
    "solar service": (
        "Latitude (decimal degrees):\t45.0\nNominal power (kWp):\t1.0\n\ntime,P,G(i)\n"
        + rows("{u:%Y%m%d:%H%M},{w},3.5")
        + "\nP: PV system power (W)\nG(i): Irradiance (W/m2)\n\nPVGIS (c) 2001-2025\n",
        {"column": "P"},
    ),
    "details in a table above": "PRM;Type;Date de debut;Date de fin;Unite;Pas\n123;Courbe;16/06/2025;17/06/2025;W;15\n"
    "Horodate;Valeur\n" + rows("{a:%Y-%m-%dT%H:%M:%S}+02:00;{w}"),
    "numbered quarters": "CUPS;Fecha;Periodo;Consumo_kWh\n" + rows("ES01;{a:%d/%m/%Y};{n};{comma}"),
    "date in digits": "Data;Quarto;kWh\n" + rows("{a:%Y%m%d};{n};{comma}"),
    "time in digits": "Zeitstempel;kWh\n" + rows("{a:%Y%m%d%H%M};{comma}"),
    "time in parts": "Year,Month,Day,Hour,Minute,kWh\n" + rows("{a.year},{a.month},{a.day},{a.hour},{a.minute},{kwh}"),
    "dots in the time": "Aika;kWh\n" + rows("{a.day}.{a.month}.{a.year} klo {a:%H.%M};{comma}"),
    "French month": "Date;kWh\n" + rows("{a.day} juin 2025 {a:%Hh%M};{comma}"),
    "Unix time": "epoch,kWh\n" + rows("{unix},{kwh}"),
    "date once a day": "Date,Time,kWh\n2025-06-16" + rows(",{a:%H:%M},{kwh}"),
    "columns of periods": (day_per_row(rows("{a:%H:%M}-{b:%H:%M}").split()), IN_KWH),
    "columns of starts": day_per_row(["00:00", *ENDS], "Values in kWh\nDay"),
    "columns up to 24:00": (day_per_row([*ENDS, "24:00"]), IN_KWH),
    "columns up to 00:00": day_per_row([f"{end} kWh" for end in [*ENDS, "00:00"]]),
    "columns 1 to 96": (day_per_row(map(str, range(1, 97))), IN_KWH),
    "columns Q1 to Q96": (day_per_row(f"Q{number}" for number in range(1, 97)), IN_KWH),
    "a column per day": "kWh;15.06.2025;16.06.2025\n" + rows("{a:%H:%M};5;{comma}"),
    "a row per meter": (
        "Meter," + ",".join(map(str, DAY)) + "\nA," + "1," * 95 + "1\nB," + ",".join(map(str, DAY_KWH)),
        {"where": {"Meter": "B"}, **IN_KWH},
    ),
    "twin columns": ("Time,Use,Use\n" + rows("{a},7,{kwh}"), {"column": 3, **IN_KWH}),
    "a label that is a number": ("Time,4,3,2\n" + rows("{a},{kw},8,9"), {"column": 4}),
    "totals below": "Time,kWh\n" + PLAIN + ",61.2\nMaximum,0.9\n96 rows\n",
    "pages": "Time,kWh\n" + PLAIN.replace("2025-06-16 12:30", "Total,3\nTime,kWh\n2025-06-16 12:30"),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_its_energy(folder, export):
    content, settings = EXPORTS[export] if isinstance(EXPORTS[export], tuple) else (EXPORTS[export], {})
    assert slot_kwh(folder, content, **settings) == pytest.approx(KWH)


@pytest.mark.parametrize(
    "content, settings, message",
    [
        ("Time,Use kWh or MWh per row\n" + PLAIN, {}, "may be in any of.*mg1.unit"),
        ("Time,Reactive kvarh total\n" + PLAIN, {}, "seems to be in kvarh"),
        ("Time,Use,Unit\n" + PLAIN.replace("\n", ",kWh\n", 9).replace("5\n", "5,kW\n"), {}, "its rows are in"),
        ("Time,Way,kWh\n" + rows("{a},In,1\n{a},Out,0"), {}, 'where = { "Way" = "In" }'),
        ("Time,Way,kWh\n" + rows("{a},In,1"), {"where": {"Way": "Inn"}}, 'no row with "Inn".*only "In"'),
        ("Time,kWh\n" + PLAIN, {"where": {"Way": "In"}}, '"Way" is missing'),
        ("entity_id,state,at\n" + rows("sensor.a,1,{a}\nsensor.b,9,{z}"), {}, "mixes the rows"),
        ("Time,Use,Use\n" + rows("{a},1,2"), {"column": "Use"}, "write 2 or 3"),
        ("Time,1,2,3\n" + rows("{a},1,2,3"), {"column": 4}, '"4" is missing'),
        ("Date,Hour,kWh\n2025-06-16,12,1\n2025-06-16,13,3\n", {}, "may start or end"),
        ("Date,Period,kWh\n2025-06-16,12,1\n2025-06-16,13,3\n", {}, "how long a period is"),
        ("Period,kWh\n2025-06-16 12:00 - 12:15,1\n2025-06-16 12:30 - 12:45,3\n2025-06-16 13:00 - 13:15,2", {}, "a gap"),
        ("Time,kW\n" + PLAIN.replace(",0.4", ",unavailable"), {}, "mg1.gaps"),
        ("Time,kW\n" + PLAIN.replace("2025-06-16 12:15:00", ""), {}, "time is empty"),
        ("Time,Zählerstand\n" + rows("{a},{n}"), {}, "cumulative"),
    ],
    ids=range(15),
)
def test_what_a_file_leaves_open_is_refused_with_the_fix(folder, content, settings, message):
    with pytest.raises(InputError, match=message):
        read(folder, content, **settings)


def test_a_workbook_with_a_column_per_period(folder):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Energy (kWh)"])
    book.active.append(["Day", *(at.time() for at in DAY[1:]), time(0)])
    book.active.append([date(2025, 6, 16), *DAY_KWH])
    book.save(file)
    assert slot_kwh(folder, file.getvalue()) == pytest.approx(KWH)


@pytest.mark.parametrize("day, hours", [("2025-03-30", 23), ("2025-06-16", 24), ("2025-10-26", 25)])
@pytest.mark.parametrize("form", ["numbered rows", "numbered columns", "periods", "hours", "zone names"])
def test_hourly_exports_keep_every_hour_when_the_clocks_change(folder, day, hours, form):
    kwh = [1 + hour % 3 + hour / 100 for hour in range(hours)]
    starts = pd.date_range(day, periods=hours, freq="h", tz=ZONE)
    pairs = list(zip(starts, kwh, strict=True))
    lines = {
        "numbered rows": ["Date,Hour,kWh", *(f"{day},{hour},{value}" for hour, value in enumerate(kwh, 1))],
        "numbered columns": ["kWh," + ",".join(f"H{n}" for n in range(1, 26)), ",".join(map(str, [day, *kwh]))],
        "periods": ["MTU,kWh", *(f"{day} {at.hour:02}:00 - {at.hour + 1:02}:00,{value}" for at, value in pairs)],
        "hours": ["Date,Hours,kWh", *(f"{day},{at.hour:02} - {(at.hour + 1) % 24:02},{value}" for at, value in pairs)],
        "zone names": ["Time,kWh", *(f"{at:%d.%m.%Y %H:%M (%Z)},{value}" for at, value in pairs[::-1])],
    }[form]
    if form == "periods" and hours == 23:
        lines.insert(3, f"{day} 02:00 - 03:00,")
    assert slot_kwh(folder, "\n".join(lines), day, 4 * hours) == pytest.approx(np.repeat(kwh, 4) / 4)


def test_the_scenarios_unit_and_zone_win_and_without_a_zone_times_stay_as_written(folder):
    content = "Time (UTC),Use in Wh today\n" + PLAIN
    assert slot_kwh(folder, content, unit="kWh", timezone=ZONE) == pytest.approx(KWH)
    assert slot_kwh(folder, content, unit="kWh", zone=None) == pytest.approx(KWH)


def test_a_pattern_in_the_header_gives_the_order_of_day_and_month(folder):
    content = "Time,Use\n[MM/dd/yyyy HH:mm],[kW]\n03/04/2025 12:00,4\n"
    assert slot_kwh(folder, content, "2025-03-04T12:00:00", 1) == [1]


def test_what_was_assumed_is_said(folder):
    notes = " ".join(read(folder, "Zeit,Wert\n" + PLAIN).notes)
    assert 'no unit for "Wert", which was read in kW' in notes and f"no time zone, and was read in {ZONE}" in notes
    assert not [note for note in folder.load({"timezone": ZONE}).notes if ".csv" in note]


@pytest.mark.parametrize("label, warned", [("Energy Wh (A)", True), ("Energy (Wh)", False), ("energy_wh", False)])
def test_a_scale_that_may_be_a_conversion_gets_a_warning(folder, label, warned):
    notes = read(folder, f"Time,{label}\n" + PLAIN, scale=0.004).warnings
    assert any("scale = 0.004" in note for note in notes) == warned


@pytest.mark.parametrize("name", ["W", "kW house", "MWh", "Unit", "End", "Hour"])
def test_a_microgrids_name_is_only_a_name(folder, name):
    clean = folder.load()
    for table in ("microgrids", "storage", "load", "pv", "market_plan"):
        folder.edit(f"{table}.csv", "mg1", name)
    folder.write("load.csv", f"Site,{name}\n" + folder.text("load.csv"))
    assert np.array_equal(folder.load().load.values, clean.load.values)
    assert np.array_equal(folder.load().plan.market_kwh, clean.plan.market_kwh)


def test_microgrids_take_their_rows_from_one_long_table(folder):
    folder.write("load.csv", "time,site,kW\n2021-06-15 09:00,7,1\n2021-06-15 09:00,8,2\n")
    own = {"tables.load.microgrids.mg1.where.site": 8, "tables.load.microgrids.Süd.where.site": 7}
    assert folder.inputs({**own, "slots": 1}).load.values.tolist() == [[2, 1]]


@pytest.mark.parametrize("days", [1, 3])
@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("used_kwh", [DAY_KWH, [0] * 48 + KWH + [0] * 44, [0] * 50 + [0.1] + [0] * 45])
def test_a_meters_reading_never_passes_for_energy(folder, days, restarts, used_kwh):
    used = np.tile(used_kwh, (days + 1, 1))
    readings = (used.cumsum(1) if restarts else 50 + used.cumsum().reshape(used.shape)) - used
    stamps = pd.date_range(DAY[0], periods=96 * days + 4, freq="15min")
    content = "Time,Import kWh\n" + rows("{a},{kwh:.2f}", stamps, readings.ravel()[: len(stamps)])
    with pytest.raises(InputError, match="cumulative"):
        read(folder, content)
    assert slot_kwh(folder, content, "2025-06-16", 98, cumulative=True)[48:52] == pytest.approx(used_kwh[48:52])


@pytest.mark.parametrize(
    "label, cell, settings",
    [
        ("buy", -0.0125, {}),
        ("buy (EUR/MWh)", -12.5, {}),
        ("Spot [ct/kWh] net", -1.25, {}),
        ("Pris (öre/kWh)", -1.25, {}),
        ("price_eur_mwh", -12.5, {}),
        ("Rate (p/kWh)", -1.25, {}),
        ("GR [EUR/MWh]", -12.5, {}),
        ("Preis (ct)", -1.25, {}),
        ("Cents (per kWh)", -1.25, {}),
        ("NO1", -12.5, {"unit": "NOK/MWh"}),
        ("Volume (MWh),Germany [€/MWh] hourly", "7,-12.5", {"column": "Germany"}),
        ("Price,Unit", "-12.5,EUR/MWh", {}),
    ],
)
def test_prices_are_read_per_kwh(folder, label, cell, settings):
    folder.write("p.csv", f"MTU,{label}\n2021-06-15 09:00 - 2021-06-15 10:00,{cell}\n")
    inputs = folder.inputs({"tables.prices": {"file": "p.csv", **settings}})
    np.testing.assert_allclose(inputs.prices.values, [[-0.0125, -0.0125]])


def test_a_price_unit_must_be_one(folder):
    assert "price per energy" in folder.problems({"tables.prices": {"file": "load.csv", "unit": "kW"}})[0]


def test_the_overview_gives_peak_and_energy(folder):
    lines = series_overview(read(folder, "Time,kWh\n" + PLAIN)).splitlines()
    assert lines[2].split() == ["load", "of", "mg1", "1.6", "2025-06-16", "12:15", "1", "24"]


@pytest.mark.parametrize(
    ("price", "settings", "noted"),
    [(85, {}, True), (0.3, {}, False), (85, {"unit": "JPY/kWh"}, False), (85, {"scale": 0.001}, False)],
)
def test_a_price_that_looks_like_one_per_mwh_gets_a_note(folder, price, settings, noted):
    folder.write("p.csv", f"time,buy\n2021-06-15 09:00,{price}\n2021-06-15 09:15,{price}\n")
    notes = folder.inputs({"tables.prices": {"file": "p.csv", **settings}}).notes
    assert any("about 85 per kWh" in note and "tables.prices.unit" in note for note in notes) == noted
