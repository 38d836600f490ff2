"""Charging records, written as their publishers write them. The values are made up."""

import datetime as dt
import json
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import quiet, run_one
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.errors import InputError
from cosim.inputs.charging.durations import spelt_seconds
from cosim.inputs.plug_ins import PlugIns, VehicleTable

ARRIVALS = [dt.datetime(2014, 1, 13, 8, 15), dt.datetime(2014, 1, 14, 18, 30), dt.datetime(2014, 7, 16, 12, 5)]
STAY_HOURS = [2.5, 13.0, 0.75]
KWH = [7.5, 20.25, 3.0]
HOURS_OF_WEEK = [8.25, 24 + 18.5, 48 + 12 + 5 / 60]
PACIFIC = "America/Los_Angeles"


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def table(header, row):
    """`row` is a format with the arrival `a`, the departure `d`, the stay in several units, and the energy."""
    lines = [header]
    for arrival, hours, kwh in zip(ARRIVALS, STAY_HOURS, KWH, strict=True):
        minutes = round(60 * hours)
        stay = {"h": hours, "min": minutes, "s": 60 * minutes, "hms": f"{minutes // 60}:{minutes % 60:02}:00"}
        lines.append(row.format(a=arrival, d=arrival + dt.timedelta(hours=hours), kwh=kwh, wh=int(1000 * kwh), **stay))
    return "\n".join(lines) + "\n"


def read(text, zone="UTC", name="cars.csv", **settings):
    if text is not None:
        Path(name).write_text(text, "utf-8")
    cars = {"count": 3, "capacity_kwh": 100, "efficiency": 1, "plug_ins": {"file": name} | settings}
    return PlugIns.read(VehicleTable.model_validate(cars), zone)


def assert_is_the_record(plug_ins, zone="UTC"):
    minutes = [arrival.replace(tzinfo=ZoneInfo(zone)).timestamp() / 60 for arrival in ARRIVALS]
    np.testing.assert_allclose(plug_ins.arrival_minutes, minutes, rtol=0, atol=1e-6)
    np.testing.assert_allclose(plug_ins.stay_hours, STAY_HOURS)
    np.testing.assert_allclose(100 * plug_ins.gain_soc, KWH)


def said(plug_ins):
    return " ".join(plug_ins.notices)


LAYOUTS = {
    "dates and clocks": (
        "CP ID,Connector,Start Date,Start Time,End Date,End Time,Total kWh,Site",
        "50911,1,{a:%d/%m/%Y},{a:%H:%M},{d:%d/%m/%Y},{d:%H:%M},{kwh},Car park",
    ),
    "both dates first, and a duration without a unit": (
        "ChargingEvent,CPID,StartDate,EndDate,StartTime,EndTime,Energy,PluginDuration",
        "16673806,AN1,{a:%Y-%m-%d},{d:%Y-%m-%d},{a:%H:%M:%S},{d:%H:%M:%S},{kwh},{h}",
    ),
    "dates at midnight": (
        "_id,Start Date,Start Time,End Date,End Time,Total kWh",
        "1,{a:%Y-%m-%d}T00:00:00,{a:%H:%M},{d:%Y-%m-%d}T00:00:00,{d:%H:%M},{kwh}",
    ),
    "one date, across midnight": ("Date,From,To,kWh", "{a:%d.%m.%Y},{a:%H:%M},{d:%H:%M},{kwh}"),
    "only the last date": ("End date,Start time,End time,kWh", "{d:%Y-%m-%d},{a:%H:%M},{d:%H:%M},{kwh}"),
    "a stamp and a clock": ("Plugged in,Unplugged,kWh", "{a:%Y-%m-%d %H:%M},{d:%H:%M},{kwh}"),
    "12-hour clocks": ("Date,Start,End,Energy (kWh)", "{a:%m/%d/%Y},{a:%I:%M %p},{d:%I:%M %p},{kwh}"),
    "12-hour stamps": ("Start,End,Energy (kWh)", "{a:%m/%d/%Y %I:%M:%S %p},{d:%m/%d/%Y %I:%M:%S %p},{kwh}"),
    "halves of the day in their own columns": (
        "Date,Start,Half 1,End,Half 2,kWh",
        "{a:%m/%d/%Y},{a:%I:%M,%p},{d:%I:%M,%p},{kwh}",
    ),
    "units in the cells": ("No,Start,Duration,Energy", "1,{a},{min} min,{wh} Wh"),
    "clocks without colons": ("Date,Start Time,End Time,kWh", "{a:%Y-%m-%d},{a:%H%M},{d:%H%M},{kwh}"),
    "a dummy date": (
        "Transaction_Date,Transaction_Start_Time,Charging_Time__minutes_,Energy__kWh_",
        "{a:%Y/%m/%d} 00:00:00+00,2021/03/02 {a:%H:%M:%S}+00,{min},{kwh}",
    ),
    "a spreadsheet's dummy date": (
        "Date,Start,End,kWh",
        "{a:%Y-%m-%d},1899-12-30 {a:%H:%M:%S},1899-12-30 {d:%H:%M:%S},{kwh}",
    ),
    "years without a century": (
        "sessionId,kwhTotal,dollars,created,ended,startTime,endTime,chargeTimeHrs",
        "1366563,{kwh},0,00{a:%y-%m-%d %H:%M:%S},00{d:%y-%m-%d %H:%M:%S},{a.hour},{d.hour},{h}",
    ),
    "connection against charging time": (
        "Start,Charging Time (hh:mm:ss),Total Duration (hh:mm:ss),Energy (kWh)",
        "{a:%Y-%m-%d %H:%M},0:30:00,{hms},{kwh}",
    ),
    "a connection time that is a length": ("Date,Time,Connection time,kWh", "{a:%Y-%m-%d},{a:%H:%M},{hms},{kwh}"),
    "a connection time that is a clock": (
        "Date,Connection time,Disconnection time,kWh",
        "{a:%Y-%m-%d},{a:%H:%M},{d:%H:%M},{kwh}",
    ),
    "tidied headers": ("start_date,end_date,energy_k_wh", "{a},{d},{kwh}"),
    "hours": ("arrival,connection_h,energy_kwh", "{a:%Y-%m-%dT%H:%M},{h},{kwh}"),
    "seconds, in French": ("Borne;Date de début;Durée (sec);L'énergie (Wh)", "A1;{a:%d/%m/%Y %H:%M};{s};{wh}"),
    "the end of charging comes first": (
        "connectionTime,doneChargingTime,disconnectTime,kWhRequested,kWhDelivered,WhPerMile",
        "{a:%Y-%m-%d %H:%M},{a:%Y-%m-%d %H}:59,{d:%Y-%m-%d %H:%M},50,{kwh},250",
    ),
    "the end of charging, and the time parked": (
        "Start,Charge end,Parked (min),kWh,Price per kWh",
        "{a:%Y-%m-%d %H:%M},{a:%Y-%m-%d %H}:59,{min},{kwh},0.3",
    ),
    "a deadline beside the duration": (
        "connectTime,Deadline,DurationHrs,energyReq_Wh,cumEnergy_Wh",
        "{a},2014-{d:%m-%d} 23:00,{h},90000,{wh}",
    ),
    "the departure comes first": ("Stop,Start,kWh", "{d:%Y-%m-%d %H:%M},{a:%Y-%m-%d %H:%M},{kwh}"),
    "a date of billing comes first": (
        "Invoice date,Start,End,kWh",
        "2014-08-01,{a:%Y-%m-%d %H:%M},{d:%Y-%m-%d %H:%M},{kwh}",
    ),
    "unknown words": ("alku,loppu,kWh", "{a:%Y-%m-%d %H:%M},{d:%Y-%m-%d %H:%M},{kwh}"),
    "unknown words, split": ("pvm 1,klo 1,pvm 2,klo 2,kWh", "{a:%d.%m.%Y},{a:%H:%M},{d:%d.%m.%Y},{d:%H:%M},{kwh}"),
    "parts of a date": ("Year,Month,Day,Start,End,kWh", "{a.year},{a.month},{a.day},{a:%H:%M},{d:%H:%M},{kwh}"),
    "the times come late": (
        "a,b,c,e,f,g,i,j,k,l,m,n,o,Start,End,kWh",
        "x," * 13 + "{a:%Y-%m-%d %H:%M},{d:%Y-%m-%d %H:%M},{kwh}",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_plug_ins(layout):
    plug_ins = read(table(*LAYOUTS[layout]))
    assert_is_the_record(plug_ins)
    np.testing.assert_allclose(plug_ins.hour_of_week, HOURS_OF_WEEK)


@pytest.mark.slow
def test_inspect_recognises_each_layout(cli):
    for layout in LAYOUTS.values():
        Path("cars.csv").write_text(table(*layout), "utf-8")
        found = json.loads(cli("inspect", "cars.csv", "--json")[1])
        shown = [
            found.get(key) for key in ("plug_ins", "energy_kwh", "typical_arrival", "typical_stay_hours", "questions")
        ]
        assert shown == [3, 30.75, "12:05", 2.5, []], layout


def test_a_workbook_keeps_durations_of_over_a_day():
    book = openpyxl.Workbook()
    book.active.append(["Date", "Start time", "Duration", "kWh"])
    for day, hours in ((13, 26.5), (14, 3), (15, 1.25)):
        book.active.append([dt.date(2024, 1, day), dt.time(8, 30), dt.timedelta(hours=hours), 9])
    book.save("cars.xlsx")
    plug_ins = read(None, name="cars.xlsx")
    assert plug_ins.stay_hours.tolist() == [26.5, 3, 1.25]
    assert (plug_ins.hour_of_week % 24).tolist() == [8.5] * 3


@given(st.integers(0, 400_000))
def test_each_spelling_of_a_duration_gives_its_seconds(seconds):
    days, hour, minute, second = pd.Timedelta(seconds=seconds).components[:4]
    spellings = [
        f"{24 * days + hour}:{minute:02}:{second:02}",
        str(dt.timedelta(seconds=seconds)),
        str(pd.Timedelta(seconds=seconds)),
        pd.Timedelta(seconds=seconds).isoformat(),
        f"{days}.{hour:02}:{minute:02}:{second:02}",
        f"{24 * days + hour} h {minute} min {second} s",
        f"{dt.datetime(1899, 12, 31) + dt.timedelta(seconds=seconds)}",
    ]
    assert [spelt_seconds(text) for text in spellings] == [seconds] * len(spellings)


def test_a_duration_tells_how_many_midnights_lie_between_two_clocks():
    text = "Date,Start,End,Duration,kWh\n2024-03-30,20:00,07:00,34:00:00,9\n2024-03-30,22:00,06:00,7:00:00,9\n"
    assert read(text, "Europe/Berlin").stay_hours.tolist() == [34, 7]  # clocks go forward that night


def test_one_columns_order_of_day_and_month_holds_for_the_other():
    plug_ins = read("Start,End,kWh\n12/01/2024 20:00,13/01/2024 06:00,9\n")
    assert (plug_ins.stay_hours[0], plug_ins.hour_of_week[0]) == (10, 4 * 24 + 20)


def test_named_columns_go_before_the_headers():
    text = table("d,t,busy,waiting,Start,used", "{a:%Y-%m-%d},{a:%H:%M},{min},0,2020-01-01 10:00,{wh}")
    names = {"arrival": ["d", "t"], "duration": ["busy", "waiting"], "energy": "used"}
    assert_is_the_record(read(text, **names, duration_unit="minutes", energy_unit="Wh"))


@pytest.mark.parametrize(
    ("header", "row", "question", "answer"),
    [
        ("Start,Duration,kWh", "{a},{min},{kwh}", "Set duration_unit", {"duration_unit": "minutes"}),
        ("Start,Stay (h),Parked (h),kWh", "{a},{h},1,{kwh}", "Set duration to one", {"duration": "Stay"}),
        ("Start,End,Grid kWh,Solar kWh", "{a},{d},{kwh},1", "one of 'Grid kWh', 'Solar kWh'", {"energy": "Grid kWh"}),
        ("Start,End,TotalEnergy", "{a},{d},{wh}", "draws 7,500 kWh.*energy_unit", {"energy_unit": "Wh"}),
        ("Start,Hours,kWh", "{a},{min},{kwh}", "2 of 3 stays last over 48 h", {"duration_unit": "minutes"}),
        ("Start,Seconds,kWh", "{a},{h},{kwh}", "typical stay lasts only 2.5 s", {"duration_unit": "hours"}),
        (
            "Start,Charging time,Idle time,kWh",
            "{a},{hms},0:00:00,{kwh}",
            "includes 'Idle time'",
            {"duration": ["Charging time", "Idle time"]},
        ),
        (
            "Start,x,Hours,kWh",
            "{a:%Y-%m-%d},{a:%H%M},{h},{kwh}",
            "Every plug-in arrives at 00:00",
            {"arrival": ["Start", "x"]},
        ),
        (
            "Start,Start zone,End,kWh",
            "{a},UTC,2016-{d:%m-%d %H:%M},{kwh}",
            "3 with a stay of over 2,000 h",
            None,
        ),
        ("Start,End,kWh", "{a:%Y-%m-%d %H:%M},{a:%Y-%m-%d %H:%M}:59,{kwh}", "lasts only 59 s", None),
        ("Start,Minutes,kWh", "{a},3,60", "would draw over 400 kW", None),
    ],
)
def test_what_is_open_or_absurd_is_refused_with_its_cure(header, row, question, answer):
    with pytest.raises(InputError, match=question):
        read(table(header, row))
    if answer:
        assert_is_the_record(read(None, **answer))


@pytest.mark.parametrize(
    ("header", "row", "notice"),
    [
        ("Start,End,End 2,kWh", "{a},{d},{d},{kwh}", "and not 'End 2'"),
        ("alku,loppu,muu,kWh", "{a},{d},{d},{kwh}", "If it is one of 'muu'"),
        ("Start,Charging time,kWh", "{a},{hms},{kwh}", "stayed plugged in after charging"),
        ("Start,loppu,kWh", "{a},{d},{kwh}", "confirm 'loppu'"),
        ("Start,End,Energy", "{a},{d},{kwh}", "taken to be in kWh"),
        ("Start,End,Parked (h),kWh", "{a},{d},20,{kwh}", "is not that in 'Parked (h)'"),
    ],
)
def test_a_choice_that_may_be_wrong_gets_a_notice(header, row, notice):
    plug_ins = read(table(header, row))
    assert_is_the_record(plug_ins)
    assert notice in said(plug_ins)


def test_a_12_hour_clock_without_its_halves_is_refused():
    times = pd.date_range("2024-01-01 07:10", periods=40, freq="25h")
    text = "Start,Minutes,kWh\n" + "".join(f"{time:%Y-%m-%d %I:%M},30,3\n" for time in times)
    with pytest.raises(InputError, match="without AM and PM"):
        read(text)


@pytest.mark.parametrize("winter", ["PST", "PDT"])
def test_columns_of_zones_give_the_instants_and_the_drivers_clock(winter):
    header = "Station,Start Date,Start Time Zone,End Date,End Time Zone,Transaction Date (Pacific Time),Energy (kWh)"
    text = table(header, "A,{a:%m/%d/%Y %H:%M},Z{a.month},{d:%m/%d/%Y %H:%M},Z{a.month},{d:%m/%d/%Y %H}:59,{kwh}")
    plug_ins = read(text.replace("Z1", winter).replace("Z7", "PDT"))
    assert_is_the_record(plug_ins, PACIFIC)
    np.testing.assert_allclose(plug_ins.hour_of_week, HOURS_OF_WEEK)
    assert f"record is from {PACIFIC}" in said(plug_ins)
    assert not read(None, PACIFIC).notices


def test_a_zones_name_settles_the_hour_that_comes_twice():
    text = "Start,Start TZ,End,End TZ,kWh\n2023-11-05 01:40,PDT,2023-11-05 01:10,PST,2\n"
    assert read(text).stay_hours.tolist() == [0.5]


def test_utc_in_a_header_is_moved_to_the_scenarios_clock():
    text = table("UTCTransactionStart,UTCTransactionStop,ChargeTime,TotalEnergy", "{a},{d},0.5,{kwh}")
    plug_ins = read(text, "Europe/Amsterdam")
    assert_is_the_record(plug_ins)
    np.testing.assert_allclose(plug_ins.hour_of_week - HOURS_OF_WEEK, [1, 1, 2])


def test_an_offset_that_the_column_of_zones_contradicts_is_asked_about():
    text = table("Start,Start_Time_Zone,End,kWh", "{a:%Y/%m/%d %H:%M:%S}+00,MDT,{d:%Y/%m/%d %H:%M:%S}+00,{kwh}")
    with pytest.raises(InputError, match="Set ignore_offsets"):
        read(text)
    assert_is_the_record(read(None, ignore_offsets=True), "America/Denver")
    assert_is_the_record(read(None, ignore_offsets=False))


def acn_items():
    def in_gmt(local):
        return f"{local.replace(tzinfo=ZoneInfo(PACIFIC)).astimezone(dt.UTC):%a, %d %b %Y %H:%M:%S} GMT"

    return [
        {
            "_id": "5bc90cb9",
            "connectionTime": in_gmt(arrival),
            "disconnectTime": in_gmt(arrival + dt.timedelta(hours=hours)),
            "doneChargingTime": in_gmt(arrival + dt.timedelta(minutes=20)) if kwh > 5 else None,
            "kWhDelivered": kwh,
            "timezone": PACIFIC,
            "userInputs": [{"kWhRequested": 40, "requestedDeparture": in_gmt(arrival)}] if kwh > 10 else None,
        }
        for arrival, hours, kwh in zip(ARRIVALS, STAY_HOURS, KWH, strict=True)
    ]


WHOLE = json.dumps({"_meta": {"site": "a"}, "_items": acn_items()}, indent=2)
JSON_FORMS = {
    "served": WHOLE,
    "on one line": json.dumps({"_items": acn_items(), "_links": {"self": {"href": "x"}}}),
    "a list": json.dumps(acn_items()),
    "lines": "\n".join(map(json.dumps, acn_items())),
    "pages": "\n".join(json.dumps({"_items": [item]}) for item in acn_items()),
    "cut after a comma": WHOLE.rstrip("]} \n") + "},\n",
    "cut within a record": WHOLE.rstrip("]} \n") + '},\n {"_id": "5b", "userInputs": [{"a": 1}], "connectionTi',
}


@pytest.mark.parametrize("form", JSON_FORMS)
def test_json_is_read_as_it_is_served(form, cli):
    plug_ins = read(JSON_FORMS[form], name="cars.json")
    assert_is_the_record(plug_ins, PACIFIC)
    np.testing.assert_allclose(plug_ins.hour_of_week, HOURS_OF_WEEK)
    assert ("breaks off" in said(plug_ins)) == form.startswith("cut")
    found = json.loads(cli("inspect", "cars.json", "--json")[1])
    assert (found["plug_ins"], found["energy_kwh"], found["typical_arrival"]) == (3, 30.75, "12:05")


def test_json_that_is_damaged_in_its_middle_is_refused():
    with pytest.raises(InputError, match="line 11: not valid JSON"):
        read(WHOLE.replace("7.5", "seven"), name="cars.json")


FAULTY = """Start,End,kWh
2024-01-15 08:00,2024-01-15 10:00,5
2024-01-15 09:00,,5
2024-01-15 09:10,2024-01-15 08:00,5
2024-01-15 09:20,2024-01-15 11:00,
2024-01-15 09:30,2024-02-31 11:00,5
2024-01-15 09:40,2024-01-15 09:40,0
2024-01-15 09:50,NA,5
2024-01-15 18:00,2024-01-15 22:00,7
"""


@pytest.mark.slow
def test_dropped_rows_are_shown_refused_and_may_be_accepted(cli):
    Path("cars.csv").write_text(FAULTY)
    found = json.loads(cli("inspect", "cars.csv", "--json")[1])
    dropped = [(entry["rows"], entry["first_line"]) for entry in found["dropped"]]
    assert dropped == [(2, 3), (1, 6), (1, 7), (1, 4), (1, 5)]
    assert (found["plug_ins"], found["energy_kwh"]) == (2, 12)
    assert "5 of 8 rows are left out" in found["questions"][0]
    assert "2 with no departure (the first on line 3)" in cli("inspect", "cars.csv")[1]

    cars = {"count": 1, "plug_ins": {"file": "cars.csv", "use": "replay"}}
    scenario = quiet(vehicles=[cars], start="2024-01-15", draw_weeks=False)
    with pytest.raises(InputError, match=r"5 of 8 rows are left out.*accept_doubts = true"):
        run_one(scenario)
    accepted = {"vehicles.0.plug_ins.accept_doubts": True}
    results = cosim.run(scenario, ["uncontrolled"], workers=1, overrides=accepted)
    assert results.table.import_kwh.iloc[0] == pytest.approx(12)
    assert "6 of 8 plug-ins lack a usable time or energy" in results.provenance["notices"][0]
    assert "1 with no energy (the first on line 5)" in results.provenance["notices"][0]


def test_a_plug_in_that_the_charger_cannot_serve_is_counted():
    text = "Start,Hours,kWh\n2024-01-15 08:00,1,7\n2024-01-16 08:00,1,20\n"
    assert "1 of 2 plug-ins drew more than charger_kw" in said(read(text))


def test_a_row_that_is_taken_for_a_comment_gets_a_notice():
    text = table("Bay,Start,End,kWh", "#{a.day},{a},{d},{kwh}").replace("#13", "A").replace("#16", "B")
    assert "1 rows are no plug-ins, the first on line 3" in said(read(text))


def test_a_spreadsheets_serial_numbers_are_times():
    plug_ins = read("Bay,Start,End,kWh\nA,45306.75,45307.25,9\nB,45307.375,45307.5,4\n")
    assert (plug_ins.hour_of_week.tolist(), plug_ins.stay_hours.tolist()) == ([18, 33], [12, 3])


def test_repeated_rows_count_again_unless_told_otherwise():
    text = "id,Start,End,kWh\n" + "".join(f"{n},2024-01-15 08:00,2024-01-15 10:00,5\n" for n in range(3))
    assert "2 plug-ins have the times and energy of an earlier row" in said(read(text))
    assert len(read(None).stay_hours) == 3
    assert len(read(None, duplicates="first").stay_hours) == 1


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("From,To,Load [MWh],Wind [MWh]", "{a},{d},5,6"),
        ("Date,Start Time,End Time,Usage (kWh)", "{a:%Y-%m-%d},{a:%H:%M},{a:%H}:59,5"),
        ("Start,Duration,Wh", "{a},3600,500"),
        ("Start,End,Charging [kWh]", "{a},{d},5"),
        ("Time,Charging [kWh]", "{a},5"),
        ("Time,Published,kWh", "{a},2024-02-01 10:30,5"),
    ],
)
def test_a_series_with_both_ends_of_its_intervals_is_no_charging_record(header, row, cli):
    hours = pd.date_range("2024-01-15 01:00", periods=30, freq="h")
    Path("series.csv").write_text("\n".join([header, *(row.format(a=a, d=a + hours.freq) for a in hours)]))
    found = json.loads(cli("inspect", "series.csv", "--json")[1])
    assert found["interval_minutes"] == 60
    assert "plug_ins" not in found
