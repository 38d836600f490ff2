import datetime as dt
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import quiet, run_one, views_of
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.inputs.measured import MeasuredSeries
from cosim.scenario.wind_records import WindFitSpec

BERLIN = "Europe/Berlin"
NORWAY = "timeseries/ev_sessions_norway_*"


@pytest.mark.slow
@pytest.mark.parametrize("number", range(6))
def test_each_export_gives_its_expected_values(number, data, cli):
    expected = pd.read_csv(data / "exports/expected_values.csv").iloc[number]
    path, zone = data / "exports" / expected.file, BERLIN if "smard" in expected.file else None
    found = json.loads(
        cli("inspect", path, "--column", expected.main_column, *["--timezone", zone] * bool(zone), "--json")[1]
    )
    assert (found["data_rows"], found["values_present"]) == (expected.data_rows, expected.values_present)
    if pd.notna(expected.first_utc):
        assert (found["first_utc"], found["last_utc"]) == (expected.first_utc, expected.last_utc)
    long = {"duplicates": "sum"} if "engie" in expected.file else {}
    assert bool(found["questions"]) == bool(long)
    series = cosim.read_series(path, expected.main_column, zone, **long)
    assert (series.sum(), found["sum"]) == pytest.approx((expected.main_sum,) * 2, abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "Exported,2024-05-01\nFrom,2024-01-13\n\nwhen,kw\n2024-01-13T00:00,1.5\n2024-01-13T01:00,2\nSource: us\n",
        "sep=;\nTime;Power\n;[kW]\n13. Januar 2024 00:00;1,5\n13. Januar 2024 01:00;2,0\nTotal 2024;3,5\n",
        'time,kw\n"Sat, Jan 13, 2024 12 AM",1.5\n"Sat, Jan 13, 2024 1 AM",2\n',
        "time,kw\n20240113:0000,1.5\n20240113:0100,2\n",
        "STATION;MESS_DATUM;kw\nX;2024011300;1.5\nX;2024011301;2\n",
        "Day|Slot|kw\n13/01/24|00:00 - 01:00|1.5\n13/01/24|01:00 - 02:00|2\n",
        "Date,Hour,kw\n13-Jan-2024,0,1.5\n13-Jan-2024,1,2\n",
        "Date,Hour Ending,kw\n01/13/2024,01:00,1.5\n01/13/2024,02:00,2\n",
        "Year,Month,Day,Hour,Minute,kw\n2024,1,13,0,0,1.5\n2024,1,13,1,0,2\n",
        "t,kw\n2024-01-13 00:00,$1.50\n2024-01-13 01:00,$2\n",
        "# STN,YYYYMMDD,HH,kw\nA,20240113,0,1.5\nA,20240113,1,2\n",
        "Date,Time,kw\n2024-01-13,00:00,1.5\n,01:00,2\n",
        "mtu,area,kw\n13/01/2024 00:00 - 13/01/2024 01:00,BZN|FR,1.5\n13/01/2024 01:00 - 13/01/2024 02:00,BZN|FR,2\n",
        "period end,kw\n2024/01/13 01:00,1.5\n2024/01/13 02:00,2\n",
        "# time,kw\n2024-01-13 01:00,2\n# checked\n2024-01-13 00:00,1.5\n2024-01-13 00:00,1.5\n",
        "mtu,kw\n2024-01-13T00:00/2024-01-13T01:00,1.5\n2024-01-13T01:00/2024-01-13T02:00,2\n",
    ],
)
def test_other_publishers_layouts(text, read):
    assert read(text).to_dict() == {pd.Timestamp("2024-01-13 00:00"): 1.5, pd.Timestamp("2024-01-13 01:00"): 2}


@pytest.mark.slow
@given(
    day=st.sampled_from(["2024-03-30", "2024-10-26", "2024-06-29"]),
    style=st.sampled_from(["local", "offset", "epoch", "end", "numbered", "clock-numbered", "quarters", "abbreviated"]),
    separator=st.sampled_from(";\t|"),
    decimal=st.sampled_from(".,"),
    backwards=st.booleans(),
)
def test_what_is_written_is_read_back_across_clock_changes(day, style, separator, decimal, backwards, tmp_path_factory):
    days = pd.date_range(day, periods=4, tz=BERLIN)
    times = pd.date_range(days[0], days[-1], freq="15min" if style == "quarters" else "h", inclusive="left")
    dates, values = times.strftime("%d.%m.%Y"), np.arange(len(times)) - 9.25
    counted = pd.Series(1, times).groupby(times.date).cumsum().to_numpy()
    columns = {
        "local": {"t": times.strftime("%d.%m.%Y %H:%M")},
        "offset": {"t": times.strftime("%Y-%m-%d %H:%M:%S%z")},
        "abbreviated": {"t": times.strftime("%Y-%m-%d %H:%M %Z")},
        "epoch": {"t": times.as_unit("s").asi8},
        "end": {"interval end": (times + pd.Timedelta(hours=1)).strftime("%Y-%m-%d %H:%M")},
        "numbered": {"date": dates, "hour": counted},
        "quarters": {"date": dates, "period": counted},
        "clock-numbered": {"date": dates, "hour": times.hour + 1},
    }[style]
    path = tmp_path_factory.mktemp("written") / "f.csv"
    pd.DataFrame(columns | {"v": values})[:: -1 if backwards else 1].to_csv(
        path, sep=separator, decimal=decimal, index=False
    )
    assert cosim.read_series(path, timezone=BERLIN).to_dict() == dict(zip(times, values, strict=True))


@pytest.mark.parametrize(
    ("text", "setting"),
    [
        ("t,v\n2024-10-27 02:00,1\n2024-10-27 02:00,2\n", "set timezone"),
        ("t,v\n2024-10-01 02:00,1\n2024-10-01 02:00,2\n", "set duplicates"),
        (
            "t,id,v\n" + "".join(f"2024-01-01 0{n // 2}:00,{'AB'[n % 2]},{n}\n" for n in range(6)),
            'where = { "id" = "A" }',
        ),
        (pd.Series(1, pd.date_range("2024-01-01 00:30", periods=48, freq="30min")).to_csv(), "Set stamp"),
        ("date,hour,v\n2024-01-01,1,5\n2024-01-01,2,6\n", "Set stamp"),
        ("t;v\n2024-01-01 00:00;1.500\n2024-01-01 01:00;2.250\n", "Set decimal"),
    ],
)
def test_an_ambiguous_file_names_the_setting(text, setting, read):
    with pytest.raises(cosim.InputError) as raised:
        read(text)
    assert setting in str(raised.value)


@pytest.mark.parametrize(
    ("text", "first_utc"),
    [
        ("HourDK;HourUTC;v\n2024-06-20 02:00;2024-06-20 00:00;1\n2024-06-20 03:00;2024-06-20 01:00;2\n", "00:00"),
        ("# All times in UTC\ntime,v\n2024-06-20 00:00,1\n2024-06-20 01:00,2\n", "00:00"),
        ("t,Time Zone,v\n2024-06-20 00:00,UTC,1\n2024-06-20 01:00,UTC,2\n", "00:00"),
        ("Date,Period,Start,v\n2024-06-20,3,2024-06-20T00:00Z,1\n2024-06-20,4,2024-06-20T00:30Z,2\n", "00:00"),
        ("Date,Time,v\n2024-06-20,23:00,1\n2024-06-20,00:00,2\n2024-06-21,01:00,3\n", "20:00"),
        ("DeliveryDate,DeliveryHour,DeliveryInterval,v\n2024-06-20,24,3,1\n2024-06-20,24,4,2\n", "21:30"),
    ],
)
def test_what_a_file_says_of_its_times_is_heeded(text, first_utc, read):
    series = read(text, "v", BERLIN)
    assert (series.index[0], series.iloc[0]) == (pd.Timestamp(f"2024-06-20 {first_utc}Z"), 1)


def test_marks_for_missing_values(read):
    marks = ["1", "n/a", "-", "", "NULL", "-9999", "7"]
    series = read("t,v\n" + "".join(f"2024-01-01 0{hour}:00,{mark}\n" for hour, mark in enumerate(marks)))
    assert series.isna().tolist() == [False] + [True] * 5 + [False]
    assert "-9999" in " ".join(series.attrs["assumed"])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("data")
    for row in (
        ["Meter 7"],
        ["Day", "Time", "Load (kW)"],
        *([dt.date(2024, 2, 1), dt.time(h), 1.125 * h] for h in range(3)),
    ):
        sheet.append(row)
    book.save(tmp_path / "f.xlsx")
    assert cosim.read_series(tmp_path / "f.xlsx", "load").to_dict() == {
        pd.Timestamp(2024, 2, 1, h): 1.125 * h for h in range(3)
    }


@pytest.mark.slow
def test_a_file_past_the_limits_is_refused(tmp_path):
    (tmp_path / "f.csv").write_text("t,v\n" + "1,1\n" * 5_000_001)
    with pytest.raises(cosim.InputError, match="the limits are"):
        cosim.read_series(tmp_path / "f.csv")


@pytest.mark.parametrize(
    ("header", "kwh"), [("P (W)", 0.048), ("p_mw", 48_000), ("Energy [kWh]", 288), ("E Wh", 0.288)]
)
def test_units_are_converted_and_resampling_keeps_energy(header, kwh, tmp_path):
    pd.DataFrame({header: [1, 3] * 72}, pd.date_range("2024-01-01", periods=144, freq="10min", name="t")).to_csv(
        tmp_path / "f.csv"
    )
    series = {"load": {"file": tmp_path / "f.csv", "normalise": False}}
    assert run_one(quiet(series=series, loads=[{"peak_kw": 1}], draw_weeks=False)).import_kwh == pytest.approx(kwh)


@pytest.mark.parametrize(("header", "per_kwh"), [("EUR/MWh", 0.02), ("ct/kWh", 0.2), ("usd_per_kwh", 20)])
def test_prices_are_converted(header, per_kwh, tmp_path):
    (tmp_path / "f.csv").write_text(f"t,{header}\n2024-01-01 00:00,20\n2024-01-01 01:00,20\n")
    assert MeasuredSeries(file=tmp_path / "f.csv").read(True, "UTC").values == pytest.approx(per_kwh)


@pytest.mark.slow
def test_short_gaps_are_bridged_and_long_ones_named(tmp_path):
    values = pd.Series(np.arange(24.0), pd.date_range("2024-01-01", periods=24, freq="h", name="t"), name="kw")
    values.drop(values.index[[3, 10, 11, 12]]).to_csv(tmp_path / "f.csv")
    scenario = quiet(
        series={"load": {"file": tmp_path / "f.csv", "normalise": False}}, loads=[{"peak_kw": 1}], draw_weeks=False
    )
    with pytest.raises(cosim.InputError, match=r"no value at 2024-01-01 10:00.*max_gap_hours"):
        run_one(scenario)
    results = cosim.run(scenario, ["uncontrolled"], workers=1, overrides={"series.load.max_gap_hours": 3})
    assert results.table.import_kwh[0] == pytest.approx(values.sum())
    assert any("2 gaps" in notice for notice in results.provenance["notices"])


@pytest.mark.slow
def test_a_typical_year_serves_any_year(data):
    pv = {"file": data / "exports/pvwatts_hourly_dec.csv", "column": "AC System Output", "normalise": False}
    scenario = quiet(
        series={"pv": pv}, pv=[{"peak_kw": 1}], start="2019-12-01", days=31, draw_weeks=False, timezone="America/Denver"
    )
    assert run_one(scenario).renewable_kwh == pytest.approx(367.324216)


@pytest.mark.slow
def test_a_long_wind_record_gives_a_column_for_each_turbine(data):
    file = data / "exports/engie_la_haute_borne_2014-03-29_31.csv"
    record = WindFitSpec(file=file, columns=["P_avg"], by="Wind_turbine_name", duplicates="sum").read()
    assert (record.shape[1], record.sum().sum()) == (4, pytest.approx(144563.1302))


@pytest.mark.slow
def test_a_scenario_saved_on_windows_finds_its_files(cli):
    Path("site/data").mkdir(parents=True)
    Path("site/data/p.csv").write_text("t,EUR/MWh\n2024-01-01,50\n2024-01-02,50\n")
    text = "# Zähler\r\ndays = 1\r\ndraw_weeks = false\r\n[series.price]\r\nfile = 'data\\p.csv'\r\n"
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        Path("site/s.toml").write_bytes(text.encode(encoding))
        assert cli("run", "site/s.toml", "--replications=1", "--workers=1")[0] == 0


@pytest.mark.slow
def test_a_replay_delivers_each_plug_in_of_the_record(data):
    file = data / "exports/ev_sessions_trondheim.csv"
    cars = {"count": 20, "capacity_kwh": 100, "charger_kw": 5000, "plug_ins": {"file": file, "use": "replay"}}
    scenario = quiet(
        vehicles=[cars], start="2018-12-21", days=97.5, draw_weeks=False, timezone="Europe/Oslo", step_minutes=60
    )
    assert run_one(scenario).import_kwh == pytest.approx(5800.53 - 0.01)  # one has no duration
    few = cosim.run(scenario, ["uncontrolled"], workers=1, overrides={"vehicles.0.count": 2})
    assert "find no free charger" in few.provenance["notices"][1]


def test_resampled_plug_ins_keep_their_time_of_week(tmp_path):
    (tmp_path / "f.csv").write_text("in,out,Wh\n2020-06-03 18:30,2020-06-04 06:30,9000\n2020-06-06 09:00,NA,1\n")
    cars = {"count": 3, "plug_ins": {"file": tmp_path / "f.csv", "visits_per_week": 50}}
    views = views_of(quiet(vehicles=[cars], days=14, start="2024-03-25", timezone=BERLIN), wake_on=["arrival"])
    arrivals = [
        (v.weekday, v.hour_of_day, v.vehicles.needed_kwh[0], v.vehicles.hours_left[0]) for v in views if v.events
    ]
    np.testing.assert_allclose(arrivals, [(2, 18.5, 9, 12)] * 2)


@pytest.mark.slow
def test_the_norwegian_record_drives_ieee69(data):
    changes = {"vehicles.home.plug_ins.file": str(next(data.glob(NORWAY)))}
    results = cosim.run("ieee69", ["uncontrolled", "peak-shaving"], replications=2, workers=1, overrides=changes)
    assert "of 35,377 plug-ins lack" in results.provenance["notices"][0]
    assert results.compare().loc["peak-shaving", "peak_import_kw"]["mean"] < 0
