"""Made-up exports whose four quarter hours from 12:00 hold 0.2, 0.4, 0.1 and 0.3 kWh, and made-up lists of things."""

import pytest

from mosaik_rtc.errors import InputError
from mosaik_rtc.tables.durations import duration_s

KWH, KW, WH = [0.2, 0.4, 0.1, 0.3], [0.8, 1.6, 0.4, 1.2], [200, 400, 100, 300]
MIXED = ["800;W", "1.6;kW", "400;W", "0.0012;MW"]


def table(header, values, time="2025-06-16 12:{:02}"):
    return "\n".join([header, *(f"{time.format(15 * row)};{value}" for row, value in enumerate(values))])


def read(folder, content, start="2025-06-16T12:00:00", slots=4, **settings):
    folder.write("m.csv", content)
    inputs = folder.series(start, slots, {"file": "m.csv", **settings})
    return inputs.load.means(900, 0, slots)[:, 0] / 4, "\n".join(inputs.notes)


@pytest.mark.parametrize(
    "content, note",
    [
        (table("Time;Plant 2 MW output", KW), "states no unit"),
        (table("Time;PV 5MW", KW), "states no unit"),
        (table("Time;Park (2.5 MW)", KW), "states no unit"),
        (table("Time;Roof 10 kWp", KW), "states no unit"),
        (table("Time;Battery 10 kWh power", KW), "states no unit"),
        (table("Time;Plant 2 MW yield Wh", WH), "in Wh"),
        (table("Time;Unit 2 MW output", [kw / 1000 for kw in KW]), "in MW"),
        (table("Time;Feeder 1.2 MW", [kw / 1000 for kw in KW]), "in MW"),
        (table("Date;16.06.2025;Meter;123\nTime;kWh", KWH, "12:{:02}"), "on 16.06.2025"),
        (table("Date:;2025-06-16T00:00:00\nTime;kWh", KWH, "12:{:02}"), "on 2025-06-16,"),
        (table("Time;Flat 1 kWh import", KWH), "in kWh"),
        (table("Time;Use kW h", KWH), "in kWh"),
        (table("Time;Энергия, кВт·ч", KWH), "in kWh"),
        (table("Time;Value;Unit", MIXED), "mixes units"),
        (table("Time;Value (W);Unit", MIXED), "mixes units"),
        (table("Time;Value", ["200 Wh", "0.4 kWh", "100 Wh", "0.3 kWh"]), "mixes units"),
        (table("Time;kWh", KWH, "2025-06-16T12:{:02}:00Z"), "stay as written"),
        (table("Time;kWh", KWH, "2025-06-16T12:{:02}+02:00/PT15M"), "stay as written"),
        (table("Time;kWh", KWH, "2025年6月16日 12:{:02}"), "in kWh"),
        (table("Time;kWh", KWH, "2025.06.16. 12:{:02}"), "in kWh"),
        (table("Report for 16 June 2025\nExported 18 June 2025\nTime;kWh", KWH, "12:{:02}"), "on 16 June 2025"),
        (table("Datum:;16.06.2025\n\nUhrzeit;kWh", KWH, "12:{:02}"), "on 16.06.2025"),
    ],
)
def test_a_spelling_gives_its_energy_and_says_how(folder, content, note):
    kwh, notes = read(folder, content)
    assert kwh == pytest.approx(KWH)
    assert note in notes


@pytest.mark.parametrize(
    "content, settings, message",
    [
        (table("Time;Value;Unit", MIXED), {"unit": "W"}, "cannot hold for all"),
        (table("Time;Value;Unit", [*MIXED[:3], "5;"]), {}, "its rows are in"),
        (table("15.06.2025 to 16.06.2025\nTime;kWh", KWH, "12:{:02}"), {}, "no column holds dates"),
        ("Day 16.06.2025\nTime;kW\n12:00;1\n23:00;1\n01:00;2", {}, "pass midnight"),
    ],
)
def test_what_stays_in_doubt_is_refused(folder, content, settings, message):
    with pytest.raises(InputError, match=message):
        read(folder, content, **settings)


def test_offsets_stay_as_written_except_across_their_change(folder):
    hours = ["01:00+02:00", "02:00+02:00", "02:00+01:00", "03:00+01:00", "04:00+01:00", "05:00+01:00"]
    content = "Time,kW\n" + "".join(f"2025-10-26T{hour},{kw}\n" for kw, hour in enumerate(hours))
    assert read(folder, content, "2025-10-26T04:00:00")[0].sum() == pytest.approx(4)
    with pytest.raises(InputError, match="line 4: the offset from UTC changes.*Set timezone"):
        read(folder, content, "2025-10-26T01:00:00", 12)


@pytest.mark.parametrize(
    "cell", ["1:30", "01:30:00", "1h30", "1h 30m", "90 min", "PT1H30M", "1,5 h", "0 days 01:30:00"]
)
def test_spellings_of_an_hour_and_a_half(cell):
    assert duration_s(cell) == 5400


def test_a_price_takes_the_unit_in_its_cells(folder):
    folder.write("prices.csv", "Time;Prix\n2021-06-15 09:00;50 €/MWh\n2021-06-15 09:15;20 €/MWh\n")
    inputs = folder.inputs({"tables.prices": "prices.csv", "tables.market_plan": None, "tables.storage_plan": None})
    assert inputs.prices.values.ravel() == pytest.approx([0.05, 0.05, 0.02, 0.02])


def test_a_second_price_that_is_not_used_is_named(folder):
    folder.write("prices.csv", "time,buy,feed_in\n2021-06-15 09:00,0.3,0.08\n2021-06-15 09:15,0.2,0.08\n")
    settings = {"tables.prices.file": "prices.csv", "tables.market_plan": None, "tables.storage_plan": None}
    assert any('If "feed_in" is that price, set tables.prices.sell_column' in n for n in folder.inputs(settings).notes)
    inputs = folder.inputs(settings | {"tables.prices.sell_column": "feed_in"})
    assert inputs.prices.values.ravel() == pytest.approx([0.3, 0.08, 0.2, 0.08])
    assert not any("sell_column" in note for note in inputs.notes)


def sessions(folder, label, length):
    rows = f"ev1;14.06.2021 09:05;{length};2\nev1;15.06.2021 09:05;{length};2\n"
    folder.write("stays.csv", f"Charger;Start;{label};Energy\n{rows}")
    columns = {"device": "Charger", "arrival": "Start", "duration": label, "delivered_kwh": "Energy"}
    return {"tables.stays.columns": columns}


@pytest.mark.parametrize(
    "label, length", [("Duration", "0:15:00"), ("Dauer (min)", "15"), ("Hours", "0,25"), ("Time (mm:ss)", "15:00")]
)
def test_a_duration_stands_in_for_the_departure(folder, label, length):
    inputs = folder.inputs(sessions(folder, label, length))
    assert (inputs.stays.arrival_s.tolist(), inputs.stays.departure_s.tolist()) == ([300], [1200])
    assert "outside the run, which were left out: 1 of 2" in "\n".join(inputs.notes)


def test_a_duration_without_a_unit_is_refused(folder):
    assert 'duration "15" is unclear' in folder.problems(sessions(folder, "Duration", "15"))[0]


def test_constants_fill_the_columns_that_a_device_list_lacks(folder):
    folder.write("storage.csv", "Asset,capacity_kwh,charge_kw\nb1,42,16\nev1,58,12\nTotal,100,28\n")
    constants = {"microgrid": "mg1", "kind": "ev", "discharge_kw": 0, "efficiency": 0.9, "initial_kwh": 21}
    settings = {"tables.storage.columns": {"device": "Asset"}, "tables.storage.constants": constants}
    devices = folder.inputs(settings).devices
    assert devices.name == ("b1", "ev1")
    assert (devices.efficiency.tolist(), devices.initial_kwh.tolist()) == ([0.9, 0.9], [21, 21])


@pytest.mark.parametrize(
    "constants, message",
    [({"efficiency": 95}, "at most 1"), ({"efficiency": "high"}, "not a number"), ({"eficiency": 1}, "Did you mean")],
)
def test_a_constant_that_cannot_work_is_refused(folder, constants, message):
    problem = folder.problems({"tables.storage.constants": constants})[0]
    assert "tables.storage.constants" in problem and message in problem
