"""Look-alikes of what markets, meters and chargers serve."""

import numpy as np
import pandas as pd
import pytest

from cosim.errors import InputError
from cosim.inputs.charging.options import ChargingOptions
from cosim.inputs.charging.record import ChargingRecord
from cosim.inputs.measured import MeasuredSeries
from cosim.inputs.notes import cautions

QUARTER = pd.Timedelta(minutes=15)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "file.csv"
        path.write_text(text, encoding)
        return path

    return save


def lines(header, times, row):
    return "\n".join([header, *(row(time, number + 0.5) for number, time in enumerate(times))])


def assert_counts_through(series, times):
    assert series.index.tolist() == times.tolist()
    assert series.tolist() == [number + 0.5 for number in range(len(times))]


def test_a_range_beside_the_times_shows_that_they_are_ends(read):
    times = pd.date_range("2025-02-17 06:00", periods=5, freq=QUARTER, tz="UTC")
    text = lines("at,span,v", times, lambda t, v: f"{t + QUARTER:%F %R},{t:%R} - {t + QUARTER:%R},{v}")
    assert_counts_through(read(text, "v", "UTC"), times)


def test_a_range_in_another_zone_shows_nothing(read):
    text = "at,span UTC,v\n2025-02-17 07:00,06:00 - 07:00,1\n2025-02-17 08:00,07:00 - 08:00,2"
    assert read(text, "v", "Europe/Oslo").index[0].hour == 7


def test_local_times_with_offsets_that_may_be_ends_get_a_notice(saved):
    times = pd.date_range("2025-02-17 01:00", periods=24, freq="h", tz="Europe/Paris")
    path = saved(lines("Horodate;kW", times, lambda t, v: f"{t.isoformat()};{v}"))
    assert "may mark the end" in MeasuredSeries(file=path).read(False, "Europe/Paris").notices[0]
    assert not MeasuredSeries(file=path, stamp="end").read(False, "Europe/Paris").notices


def test_the_australian_market_has_no_summer_time(read):
    text = "SETTLEMENTDATE,RRP\n2025/01/20 10:30:00,1\n2025/01/20 11:00:00,2"
    assert read(text, None, "Australia/Adelaide").index[0] == pd.Timestamp("2025-01-20 00:00Z")


def test_a_title_may_give_the_zone_after_its_dates(read):
    text = "Dates (month/day/year): 07/20/2023 through 07/20/2023 in UTC\nYEAR,MO,DY,HR,T\n2023,7,20,0,1\n2023,7,20,1,2"
    assert read(text, None, "Asia/Tokyo").index[0] == pd.Timestamp("2023-07-20 00:00Z")


@pytest.mark.parametrize("settings", [{}, {"time": ["Data", "Ora", "Periodo"]}])
def test_quarters_may_count_through_the_day_beside_their_hour(settings, read):
    times = pd.date_range("2025-11-17", periods=96, freq=QUARTER, tz="Europe/Rome")
    text = lines("Data;Ora;Periodo;PUN", times, lambda t, v: f"{t:%d/%m/%Y};{t.hour + 1};{int(v) + 1};{v}")
    assert_counts_through(read(text, "PUN", "Europe/Rome", **settings), times)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Mätare,Tid,kW", lambda t, v: f"A,{45_658 + int(v) / 24:.5f},{v}"),
        ("Merač,Okamih,kW", lambda t, v: f"A,{45_658 + int(v) / 24:.5f},{v}"),
        ("Päivä,Tunti,kW", lambda t, v: f"{45_657 + t.day},{t.hour},{v}"),
    ],
)
def test_serial_dates_need_no_known_header(header, row, read):
    times = pd.date_range("2025-01-01", periods=48, freq="h", tz="UTC")
    assert_counts_through(read(lines(header, times, row), "kW", "UTC"), times)


def test_a_column_of_units_turns_energy_into_power(saved):
    path = saved("time,USAGE,UNITS\n2025-02-17 06:00,500,Wh\n2025-02-17 06:15,250,Wh")
    record = MeasuredSeries(file=path, normalise=False).read(False, "Europe/Oslo")
    assert record.values == pytest.approx([2, 1])
    assert "read in Wh" in record.notices[0]


def test_nem12_is_read_by_channel_in_market_time(saved):
    def channel(name, kwh):
        return f"200,6001234567,E1B1,1,{name},N1,77,KWH,30,\n300,20250120,{f'{kwh},' * 48}A,,,20250121020000,\n"

    text = f"100,NEM12,202501210400,MDP,RET\n{channel('E1', 0.75)}{channel('B1', 0.1)}900\n"
    series = MeasuredSeries(file=saved(text), where={"Channel": "E1"}, normalise=False)
    record = series.read(False, "Australia/Sydney")
    assert record.values == pytest.approx([1.5] * 48)
    assert 60 * record.edges[0] == pd.Timestamp("2025-01-19 14:00Z").timestamp()
    with pytest.raises(InputError, match='"Channel" = "E1"'):
        MeasuredSeries(file=series.file).read(False, "UTC")
    with pytest.raises(InputError, match="line 3: a day needs 96"):
        MeasuredSeries(file=saved(text.replace("KWH,30", "KWH,15"))).read(False, "UTC")


def test_a_run_goes_on_where_an_unsure_encoding_changes_only_a_word(saved):
    rows = "\n2025-02-17 06:00,3\n2025-02-17 07:00,4"
    record = MeasuredSeries(file=saved(f"time,需要 MW{rows}", "cp932"), normalise=False).read(False, "Asia/Tokyo")
    assert record.values == pytest.approx([3000, 4000])
    assert "Set encoding" in record.notices[0]
    with pytest.raises(InputError, match="cannot tell its encoding"):
        MeasuredSeries(file=saved(f"time,МВт{rows}", "cp1251")).read(False, "Asia/Tokyo")


@pytest.mark.parametrize("encoding", ["cp932", "gbk"])
def test_a_unit_of_one_east_asian_character_is_not_garbled(encoding, saved):
    path = saved("time,万kW\n2025-02-17 06:00,3\n2025-02-17 07:00,4", encoding)
    assert MeasuredSeries(file=path, normalise=False).read(False, "UTC").values == pytest.approx([30_000, 40_000])


def test_pv_from_samples_at_half_past_fills_the_hour_around_them(saved):
    pytest.importorskip("pvlib")
    site = "Source,Latitude,Longitude,Time Zone,Elevation\nNSRDB,40,-105,-7,1600\nYear,Month,Day,Hour,Minute,GHI\n"
    path = saved(site + "".join(f"2022,6,20,{hour},30,700\n" for hour in (10, 11, 12)))
    record = MeasuredSeries(file=path, panels={"tilt_deg": 20}).read(False, "America/Denver")
    assert 60 * record.edges[0] == pd.Timestamp("2022-06-20 17:00Z").timestamp()


@pytest.mark.parametrize(
    "header",
    [
        "arrival,expected departure",
        "planned arrival,planned departure",
        "available from,available until",
        "back to depot,out of depot",
        "end of trip,start of next trip",
    ],
)
def test_the_only_two_times_are_the_stay_whatever_their_headers(header, saved):
    path = saved(f"{header},kWh\n2025-02-17 06:10,2025-02-17 09:10,5\n2025-02-17 18:00,2025-02-18 07:00,9")
    record = ChargingRecord.open(path, ChargingOptions(), "Europe/Oslo")
    assert record.plug_ins.stay_hours.tolist() == [3, 13]
    assert "Set arrival" in cautions(record.notes, False)[0]


def test_a_plug_in_draws_the_rise_of_its_meter(saved):
    path = saved(
        "start,stop,meterStart (Wh),meterStop (Wh)\n"
        "2025-02-17 06:10,2025-02-17 09:10,1000,6500\n2025-02-17 18:00,2025-02-18 07:00,6500,15500"
    )
    assert np.allclose(ChargingRecord.open(path, ChargingOptions(), "UTC").plug_ins.kwh, [5.5, 9])
    named = ChargingRecord.open(path, ChargingOptions(energy="meterStop"), "Europe/Oslo")
    assert "meter's reading" in cautions(named.notes, False)[0]
