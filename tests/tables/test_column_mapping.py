"""A made-up export of charging sessions. The car holds 58 kWh, and stores 90 % of what it draws."""

import pytest

SESSIONS = """Sessions of June
No.;Charger ID;Day;Plugged in (UTC);Unplugged (UTC);Energy (Wh);SoC in (%);SoC out (%);Status
1;ev1;14.06.2021;20:00;06:00;99000;;;Done
2;ev9;14.06.2021;21:00;21:00;;;;Done
3;ev1;15.06.2021;07:05;07:20;2000;50;52;Done
4;ev1;15.06.2021;07:06;07:07;0;50;50;Failed
Total;;;;;101000;;;Done
"""
TIMES = {"device": "Charger ID", "arrival": ["Day", "Plugged in"], "departure": ["Day", "Unplugged"]}


def settings(folder, **columns):
    folder.write("sessions.csv", SESSIONS)
    stays = {"file": "sessions.csv", "columns": TIMES | columns, "where": {"Status": "Done"}}
    return {"timezone": "Europe/Berlin", "tables.stays": stays}


@pytest.mark.parametrize(
    "columns, arrival_kwh, departure_kwh",
    [
        ({"delivered_kwh": "Energy"}, 56.2, 58),
        ({"delivered_kwh": 6, "arrival_kwh": "SoC in"}, 29, 30.8),
        ({"delivered_kwh": "Energy (Wh)", "departure_kwh": "SoC out"}, 28.36, 30.16),
        ({"arrival_kwh": "SoC in", "departure_kwh": "SoC out"}, 29, 30.16),
    ],
)
def test_an_operators_export_loads_unedited(folder, columns, arrival_kwh, departure_kwh):
    stays = folder.inputs(settings(folder, **columns)).stays
    assert (stays.arrival_s.tolist(), stays.departure_s.tolist()) == ([300], [1200])
    assert [*stays.arrival_kwh, *stays.departure_kwh] == pytest.approx([arrival_kwh, departure_kwh])


def test_a_session_under_way_has_its_remaining_share_due(folder):
    inputs = folder.inputs(settings(folder, delivered_kwh="Energy") | {"start": "2021-06-15T09:15:00", "slots": 1})
    assert inputs.stays.departure_kwh == pytest.approx([12.5 + 1.8 / 3])


def test_a_car_with_no_session_in_the_run_is_away(folder):
    given = settings(folder, delivered_kwh="Energy")
    folder.edit("sessions.csv", "15.06", "17.06")
    stays = folder.inputs(given).stays
    assert stays.device.tolist() == [1] and stays.departure_s[0] <= 0


def test_devices_take_a_mapping_and_its_units(folder):
    folder.edit("storage.csv", "device,microgrid,kind,capacity_kwh", "Asset,Site,kind,Size [MWh]")
    folder.edit("storage.csv", ",42,", ",0.042,")
    folder.edit("storage.csv", ",58,", ",0.058,")
    devices = folder.load({"tables.storage.columns": {"device": "Asset", "microgrid": "Site", "capacity_kwh": "Size"}})
    assert devices.devices.capacity_kwh == pytest.approx([42, 58])


@pytest.mark.parametrize(
    "columns, message",
    [
        ({"delivred_kwh": "Energy"}, 'Did you mean "delivered_kwh"'),
        ({"delivered_kwh": "Energie"}, '"Energie" is missing'),
        ({"delivered_kwh": ["Energy", "Day"]}, "only a time"),
        ({"delivered_kwh": "SoC in"}, "marked as %"),
        ({}, "or delivered_kwh in its place"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(folder, columns, message):
    assert message in "\n".join(folder.problems(settings(folder, **columns)))
