"""Look-alikes of publishers' files. Each is written from known instants, which reading must give back."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.inputs.measured import MeasuredSeries
from cosim.inputs.options import ReadOptions
from cosim.inputs.reader import DataFile, table_for
from cosim.inputs.times import instants

NEW_YORK = "America/New_York"
BERLIN = "Europe/Berlin"
HOUR = pd.Timedelta(hours=1)


def days_from(day, zone, minutes=60, days=3):
    """Values that differ from each other, for each interval of some whole local days."""
    midnights = pd.date_range(day, periods=days + 1, tz=zone)
    times = pd.date_range(midnights[0], midnights[-1], freq=f"{minutes}min", inclusive="left")
    return pd.Series(np.arange(len(times)) + 0.5, times)


def numbered(series):
    """Each row's time, its number within its day, and its value."""
    return zip(series.index, series.groupby(series.index.date).cumcount() + 1, series, strict=True)


def lines(header, rows):
    return "\n".join([header, *rows]) + "\n"


def assert_same(found, expected):
    assert found.dropna().tz_convert("UTC").to_dict() == expected.tz_convert("UTC").to_dict()


def is_second(time):
    return (time - HOUR).hour == time.hour


def hour_ending_rows(style, series):
    for time, value in series.items():
        day = f"{time:%m/%d/%Y}"
        ending = time.hour + 1
        again = is_second(time)
        yield {
            "stamps": f"{time.tz_localize(None) + HOUR},{value}",
            "clock": f"{(time + HOUR).tz_localize(None)},{value}",
            "flag": f"{day},{ending:02}:00,{value},{'Y' if again else 'N'}",
            "suffix": f"{day} {ending:02}:00{' DST' if again else ''},{value}",
            "tagged": f'"D","{day}","{ending:02}{"X" if again else ""}",{value}',
            "twenty-five": f"{day},{25 if again else ending},{value}",
        }[style]


@pytest.mark.parametrize("day", ["2024-03-09", "2024-11-02"])
@pytest.mark.parametrize(
    ("style", "header", "options"),
    [
        ("stamps", "Datetime,Load", {"stamp": "end"}),
        ("clock", "Interval End,Load", {}),
        ("flag", "DeliveryDate,HourEnding,Load,DSTFlag", {}),
        ("suffix", "Hour Ending,Load", {}),
        ("tagged", '"C","Report for: 01/01/2024"\n"H","Date","Hour Ending","Load"\n"H","Date","HE","MWh"', {}),
        ("twenty-five", "OPR_DT,OPR_HR,Load", {}),
    ],
)
def test_hour_ending_stamps_across_a_clock_change(day, style, header, options, read):
    series = days_from(day, NEW_YORK)
    text = lines(header, hour_ending_rows(style, series)) + ('"T","72"\n' if style == "tagged" else "")
    found = read(text, "Load", NEW_YORK, **options, **({} if style in ("stamps", "clock") else {"day_first": False}))
    assert_same(found, series)
    assert found.name == ("Load [MWh]" if style == "tagged" else "Load")


def test_the_mark_of_a_repeated_hour_counts_in_any_order_of_rows(read):
    series = days_from("2024-11-02", NEW_YORK)
    rows = list(hour_ending_rows("flag", series))
    rows[25:27] = rows[26], rows[25]
    assert_same(read(lines("Date,HourEnding,v,DSTFlag", rows), "v", NEW_YORK, day_first=False), series)


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize(
    ("minutes", "header", "row"),
    [
        (30, "受渡日,時刻コード,v", "{t:%Y/%m/%d},{n},{v}"),
        (30, "SETTLEMENT_DATE,SETTLEMENT_PERIOD,v", "{t:%d-%b-%Y},{n},{v}"),
        (30, "SettlementDate,SettlementPeriod,v", "{t:%Y-%m-%d}T00:00:00Z,{n},{v}"),
        (15, "Datum,PTE,v", "{t:%d.%m.%Y},{n},{v}"),
        (60, "MARGINAL;", "{t:%Y;%m;%d};{n};{v};"),
        (15, "MARGINAL;", "{t:%Y;%m;%d};{n};{v};"),
    ],
)
def test_numbered_periods_on_short_and_long_days(day, minutes, header, row, read):
    series = days_from(day, "Europe/London", minutes)
    text = lines(header, (row.format(t=time, n=number, v=value) for time, number, value in numbered(series)))
    assert_same(read(text + "*\n", timezone="Europe/London"), series)


def test_periods_that_become_shorter_on_some_day(read):
    series = pd.concat([days_from("2025-09-29", BERLIN, 60, 2), days_from("2025-10-01", BERLIN, 15, 2)])
    text = lines("date,period,v", (f"{time:%F},{number},{value}" for time, number, value in numbered(series)))
    assert_same(read(text, timezone=BERLIN), series)


def test_the_numbers_of_meters_are_no_periods(read):
    text = lines("date,meter id,v", (f"2024-01-1{day},{n},{day + n / 2}" for day in (3, 4) for n in range(1, 25)))
    with pytest.raises(cosim.InputError, match=r'where = { "meter id" = "1" }'):
        read(text, "v")


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


LABELS = {
    "numbers": lambda n, minutes: str(n + 1),
    "from zero": lambda n, minutes: f"h{n}",
    "ending": lambda n, minutes: f"HE {n + 1:02}",
    "starts": lambda n, minutes: clock(n * minutes),
    "ends": lambda n, minutes: clock((n + 1) * minutes % 1440),
    "ranges": lambda n, minutes: f"{clock(n * minutes)} - {clock((n + 1) * minutes)}",
    "digits": lambda n, minutes: "V" + clock((n + 1) * minutes).replace(":", ""),
}


@pytest.mark.slow
@settings(max_examples=30, derandomize=True)
@given(
    day=st.sampled_from(["2024-03-30", "2024-10-26", "2024-06-29"]),
    minutes=st.sampled_from([60, 30, 15]),
    label=st.sampled_from(list(LABELS)),
    has_total=st.booleans(),
)
def test_a_column_for_each_period(day, minutes, label, has_total, tmp_path_factory):
    is_numbered = label in ("numbers", "from zero", "ending")
    if day == "2024-10-26" and not is_numbered:
        day = "2024-01-29"
    series = days_from(day, BERLIN, minutes)
    count = (25 if is_numbered else 24) * 60 // minutes
    header = ["Meter", "Date", *(LABELS[label](n, minutes) for n in range(count)), "Total"]
    rows = [
        ["7001", f"{date:%d.%m.%Y}", *map(str, own), *[""] * (count - len(own)), str(own.sum())]
        for date, own in series.groupby(series.index.date)
    ]
    path = tmp_path_factory.mktemp("wide") / "f.csv"
    path.write_text("\n".join(";".join(row if has_total else row[:-1]) for row in [header, *rows]))
    assert_same(cosim.read_series(path, timezone=BERLIN), series)


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_columns_named_after_the_clock_with_an_hour_3a_and_3b(day, read):
    series = days_from(day, BERLIN)
    names = ["1", "2", "3A", "3B", *map(str, range(4, 25))]
    rows = []
    for date, own in series.groupby(series.index.date):
        cells = {f"{t.hour + 1}{'AB'[is_second(t)] if t.hour == 2 else ''}": str(v) for t, v in own.items()}
        rows.append(",".join([str(date), *(cells.get(name, "") for name in names)]))
    assert_same(read(lines("Delivery day," + ",".join(f"Hour {n}" for n in names), rows), timezone=BERLIN), series)


def test_a_wide_day_whose_date_and_unit_are_in_the_title(read):
    series = days_from("2024-10-27", BERLIN, days=1)
    text = "Exchange;Issued 26/10/2024 - 13:10;;27/10/2024;Prices (EUR/MWh);\n\n;" + ";".join(map(str, range(1, 26)))
    for name, factor in (("North", 1), ("South", 2)):
        text += f"\n{name};" + ";".join(str(factor * value).replace(".", ",") for value in series)
    found = read(text, "South", BERLIN)
    assert_same(found, 2 * series)
    assert found.name == "South [EUR/MWh]"


def test_a_column_for_each_day(read):
    series = days_from("2024-01-13", BERLIN, days=2)
    rows = (f"{hour + 1},{series.iloc[hour]},{series.iloc[hour + 24]}" for hour in range(24))
    assert_same(read(lines("Hour,13.01.2024,14.01.2024", rows), timezone=BERLIN), series)


def test_an_hour_25_that_is_zero_on_other_days_and_serial_dates(read):
    series = days_from("2024-11-02", NEW_YORK)
    rows = (
        ",".join(map(str, [(date - dt.date(1899, 12, 30)).days, *own, 0][:26]))
        for date, own in series.groupby(series.index.date)
    )
    assert_same(read(lines("date," + ",".join(f"hour{n:02}" for n in range(1, 26)), rows), timezone=NEW_YORK), series)


@pytest.mark.parametrize(("form", "month"), [("DD/MM/YYYY", 2), ("mm/dd/yy", 1)])
def test_a_header_may_state_the_order_of_a_date(form, month, read):
    assert read(f"Date ({form}),Time,v\n01/02/2024,00:00,1\n01/02/2024,01:00,2\n").index[0].month == month


def test_ends_of_intervals_that_become_longer(read):
    series = pd.concat([days_from("2024-01-13", BERLIN, 15, 1), days_from("2024-01-14", BERLIN, 60, 1)])
    ends = [*series.index[1:], series.index[-1] + HOUR]
    assert_same(
        read(lines("end,v", (f"{t:%F %R},{v}" for t, v in zip(ends, series, strict=True))), None, BERLIN), series
    )


def test_a_bad_cell_of_a_wide_table_is_named_by_line_and_column(read):
    text = lines("date," + ",".join(map(str, range(1, 25))), ["2024-01-13," + ",".join(["1.5"] * 23 + ["oops"])])
    with pytest.raises(cosim.InputError, match="line 2, column 25: 'oops'"):
        read(text)


def test_loads_numbered_like_hours_stay_loads(read):
    text = lines("t," + ",".join(map(str, range(24))), (f"2024-01-13 0{h}:00," + f"{h}.5," * 24 for h in range(3)))
    assert read(text, "7").tolist() == [0.5, 1.5, 2.5]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Date,v\n45304,1.5\n45304.0417,2\n", {}),
        ("Zeit;v\n45304,00000;1,5\n45304,04167;2\n", {}),
        ("Date,Time,v\n45304,0,1.5\n45304,0.041666667,2\n", {}),
        ("45304,1.5\n45304.0416666667,2\n", {}),
        ("2024-01-13 00:00,1.5\n2024-01-13 01:00,2\n", {}),
        ("Readings\n2024-01-13;00:00;1,5\n2024-01-13;01:00;2\n", {}),
        ("2024 01 13 00 1.5\n2024 01 13 01 2.0\n", {"time": [1, 2, 3, 4], "step_minutes": 60}),
        ("Load of 13.01.2024\nCreated: 02.03.2024\nTime,v\n00:00,1.5\n01:00,2\n", {}),
        ("Day;2024-01-13;1\nHour;v\n0;1,5\n1;2\n", {}),
        ("Time,v\n12 AM,1.5\n1 AM,2\n", {"date": dt.date(2024, 1, 13)}),
        ("t,v\n0024-01-13 00:00,1.5\n2024-01-13 01:00,2\n", {}),
        ("t,v\n1/13/2024 0:00,1.5\n2024-01-13 01:00:00,2\n", {}),
        ("日時,v\n2024年1月13日 0時00分,1.5\n2024年1月13日 1時00分,2\n", {}),
        ("Date,Time,v\n2024-01-13,0000,1.5\n2024-01-13,0100,2\n", {}),
        ("Date,Time,Half,v\n2024-01-13,12:00,AM,1.5\n2024-01-13,1:00,AM,2\n", {}),
        ("Date,From - to,v\n2024-01-13,00:00-01:00,1.5\n2024-01-13,01:00-02:00,2\n", {}),
        ("Date,End,Start,v\n2024-01-13,01:00,00:00,1.5\n2024-01-13,02:00,01:00,2\n", {}),
        ("EndTime,v\n2024-01-13 01:00,1.5\n2024-01-13 02:00,2\n", {}),
        ("t,v\n2024-01-13 00:30,1.5\n2024-01-13 01:30,2\n", {"stamp": "middle"}),
        ("publishTime,startTime,v\n2024-01-13 05:10,2024-01-13 00:00,1.5\n2024-01-13 06:10,2024-01-13 01:00,2\n", {}),
        ("a,b,v\n2024-01-10 00:00,2024-01-13 00:00,1.5\n2024-01-11 00:00,2024-01-13 01:00,2\n", {"time": "b"}),
        ("t,v\n13012024_00,1.5\n13012024_01,2\n", {"time_format": "%d%m%Y_%H"}),
        ("y,doy,h,v\n2024,13,0,1.5\n2024,13,1,2\n", {"time": ["y", "doy", "h"], "time_format": "%Y %j %H"}),
        ("d,p,v\n130124,1,1.5\n130124,2,2\n", {"time": ["d", "p"], "time_format": "%d%m%y", "step_minutes": 60}),
        ("t,v\n01/13  01:00,1.5\n01/13  02:00,2\n", {"time_format": "%m/%d %H:%M", "year": 2024, "stamp": "end"}),
        ("t,v\n12.01.24 24:00,1.5\n13.01.24 01:00,2\n", {"time_format": "%d.%m.%y %H:%M", "stamp": "start"}),
        ("TOA5,x\nSTAMP,v\nTS,kW\n,Avg\n2024-01-13 00:00,1.5\n2024-01-13 01:00,2\n", {"header_row": 2, "column": "v"}),
        ("Site,North\n2024-01-13 00:00,1.5\n2024-01-13 01:00,2\n", {"header_row": 0, "column": "2"}),
        ("kW\n1.5\n2\n", {"start": "2024-01-13", "step_minutes": 60}),
        ("Date (HE),v\n01/13/2024 01,1.5\n01/13/2024 02,2\n", {}),
        ("period,v\n2024-01-13T00,1.5\n2024-01-13T01,2\n", {}),
        ("REGION,SETTLEMENTDATE,v\nX,2024/01/13 01:00:00,1.5\nX,2024/01/13 02:00:00,2\n", {}),
        ("Year,Month,Day,Hour,v\n,-,-,-,-\n2024,1,13,0,1.5\n2024,1,13,1,2\n", {}),
        ("1.5\n2\n", {"start": "2024-01-13", "step_minutes": 60}),
    ],
)
def test_two_hours_in_many_shapes(text, options, read):
    assert read(text, **options).to_dict() == {pd.Timestamp("2024-01-13"): 1.5, pd.Timestamp("2024-01-13 01:00"): 2}


@pytest.mark.parametrize(
    ("header", "first_utc"),
    [
        *((name, "12:00") for name in ("UTCtime", "datetime_utc", "HourUTC", "utctimestamp", "UTCStart", "TIME_GMT")),
        ("MTU (CET/CEST)", "10:00"),
        ("DateTimeCET", "10:00"),
        ("Time (GMT/BST)", "11:00"),
        ("Time (UTC+05:30)", "06:30"),
        ("time_utc-3", "15:00"),
        ("datetime_beginning_ept", "16:00"),
        ("Time (EST)", "17:00"),
        ("Time (AEST)", "02:00"),
        ("Time [Europe/Lisbon]", "11:00"),
        *((name, "03:00") for name in ("Dutch time", "outcome time", "Latest reading", "mgmt_time")),
    ],
)
def test_a_zone_within_a_header(header, first_utc, read):
    found = read(f"{header},v\n2024-06-20 12:00,1\n2024-06-20 13:00,2\n", timezone="Asia/Tokyo")
    assert found.index[0] == pd.Timestamp(f"2024-06-20 {first_utc}Z")


@pytest.mark.parametrize("day", ["2024-03-09", "2024-11-02"])
@pytest.mark.parametrize(("header", "row"), [("t (EST),v", "{t:%F %R},{v}"), ("t,Time Zone,v", "{t:%F %R,%Z},{v}")])
def test_a_file_that_shows_its_clock_changes_needs_no_setting(day, header, row, read):
    series = days_from(day, NEW_YORK)
    assert_same(read(lines(header, (row.format(t=time, v=value) for time, value in series.items()))), series)


EPW_TOP = (
    "LOCATION,Town,-,XXX,{source},000000,40.5,{longitude},{zone},12.0\nDESIGN CONDITIONS,0\nTYPICAL/EXTREME PERIODS,0\n"
    "GROUND TEMPERATURES,0\nHOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0\nCOMMENTS 1,\nCOMMENTS 2,\n"
    "DATA PERIODS,1,1,Data,Sunday,1/1,12/31"
)
WEATHER = {
    "epw": (
        EPW_TOP.format(source="Own", longitude=-75.25, zone=-5.0),
        "{y},{t.month},{t.day},{e},60,?9?9,5,2,80,99000,0,1400,280,{v},9999,0",
    ),
    "tmy3": (
        '700000,"TOWN",NY,-5.0,40.5,-75.25,12\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),GHI source',
        "{t:%m/%d}/{y},{e:02}:00,{v},1",
    ),
    "nsrdb": (
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,Version\n"
        "NSRDB,1234,40.5,-75.25,-5,12,-4,3.2.22\nYear,Month,Day,Hour,Minute,GHI,DNI,,",
        "{y},{t.month},{t.day},{t.hour},0,{v},0,,",
    ),
    "sam": (
        "lat,lon,tz,elev,a,b\n40.5,-75.25,-5,12,1,2\nYear,Month,Day,Hour,GHI,Tdry",
        "{y},{t.month},{t.day},{t.hour},{v},3",
    ),
    "pvgis": (
        "Latitude (decimal degrees): 40.500\nLongitude (decimal degrees): -75.250\nElevation (m): 12\nmonth,year\n"
        + "".join(f"{month},2011\n" for month in range(1, 13))
        + "time(UTC),T2m,GHI",
        "{y}{t:%m%d:%H%M},3.0,{v}",
    ),
}


def typical_year(kind, folder, days=34):
    """From the end of February, so that three months of three years and a clock change lie within it."""
    series = days_from("2023-02-27", "UTC" if kind == "pvgis" else "Etc/GMT+5", days=days)
    top, row = WEATHER[kind]
    years = {2: 1996, 3: 1988, 4: 2005}
    rows = (row.format(t=time, y=years[time.month], e=time.hour + 1, v=value) for time, value in series.items())
    (folder / "weather").write_text(lines(top, rows) + "\nGHI: Global irradiance (W/m2)\n" * (kind == "pvgis"))
    return folder / "weather", series


@pytest.mark.parametrize("kind", WEATHER)
def test_typical_years_keep_their_zone_and_site(kind, tmp_path):
    path, series = typical_year(kind, tmp_path)
    file = DataFile.open(path, ReadOptions(timezone=BERLIN))
    assert_same(file.frame(["GHI"]).iloc[:, 0], series)
    site = file.table.site
    assert (site.latitude, site.longitude, site.altitude_m, file.times.yearless) == (40.5, -75.25, 12, True)
    moved = cosim.read_series(path, "GHI", year=2031)
    assert moved.index[0] == series.index[0].replace(year=2031)


def test_a_typical_year_is_laid_over_a_scenarios_year(tmp_path):
    path, series = typical_year("epw", tmp_path, days=4)
    record = MeasuredSeries(file=path, column="GHI").read(False, NEW_YORK)
    minute = int(pd.Timestamp("2019-03-01 12:00-05:00").timestamp()) // 60
    assert record.means(np.array([minute]), 60)[0] == pytest.approx(series["2023-03-01 12:00"] / series.max())


def test_an_epw_files_marks_for_missing_values(tmp_path):
    with pytest.raises(cosim.InputError, match="holds no numbers"):
        cosim.read_series(typical_year("epw", tmp_path, days=1)[0], "DNI")


@pytest.mark.parametrize("ahead_hours", [0, 8])
def test_the_sun_shows_whether_a_pvgis_epw_file_keeps_its_stated_zone(ahead_hours, read):
    noon = 4 + ahead_hours  # at 120 degrees east
    rows = (f"2016,1,1,{h + 1},0,B8,5,2,80,99000,0,0,280,{max(0, 5 - abs(h - noon))},0,0" for h in range(24))
    found = read(lines(EPW_TOP.format(source="ECMWF/ERA", longitude=120, zone=8), rows), "GHI")
    assert found.idxmax() == pd.Timestamp("2016-01-01 04:00Z")


def test_years_of_real_dates_with_a_long_gap_stay(read):
    found = read("t,v\n2019-01-31 22:00,1\n2019-01-31 23:00,2\n2021-06-01 00:00,3\n2021-06-01 01:00,4\n")
    assert found.index.year.tolist() == [2019, 2019, 2021, 2021]


def test_the_instants_of_chosen_columns(tmp_path):
    (tmp_path / "f.csv").write_text(
        "day,clock,UTCStop,kwh\n2024/01/15 00:00:00,1899-12-30 17:00,0024-01-15 19:00,1\n"
        "2024/01/16 00:00:00,,soon,2\n2024/01/17 00:00:00,1899-12-30 9:30 PM,1/18/2024 6:00,3\n"
    )
    options = ReadOptions(timezone=BERLIN)
    table = table_for(tmp_path / "f.csv", options)
    for columns, expected in (
        (["day", "clock"], ["2024-01-15 16:00Z", None, "2024-01-17 20:30Z"]),
        (["UTCStop"], ["2024-01-15 19:00Z", None, "2024-01-18 06:00Z"]),
    ):
        assert instants(table, columns, options, []).tolist() == pd.to_datetime(expected).tolist()
