"""Whoever follows the reader's advice gets the right values, and no setting is passed over."""

import re
import tomllib

import pandas as pd
import pytest
from test_table_shapes import BERLIN, NEW_YORK, assert_same, days_from, hour_ending_rows, lines, numbered

import cosim
from cosim.inputs.measured import MeasuredSeries

SPRING = days_from("2024-03-09", NEW_YORK)
AUTUMN = days_from("2024-11-02", NEW_YORK)
HALF_HOURS = days_from("2024-04-15", BERLIN, 30)
LONG_DAY = days_from("2024-10-26", BERLIN, 30)


def stamped(series, form="%F %R", header="t,v", zone=None):
    shown = series.tz_convert(zone) if zone else series
    return lines(header, (f"{time:{form}},{value}" for time, value in shown.items()))


def counted(series, header, first=1, factor=1):
    return lines(header, (f"{time:%F},{factor * (n - 1) + first},{value}" for time, n, value in numbered(series)))


def advice(read, text, **options):
    with pytest.raises(cosim.InputError) as raised:
        read(text, **options)
    return str(raised.value)


def spelt_out_settings(message):
    return [tomllib.loads(found) for found in re.findall(r'\b[a-z_]+ = (?:"[^"]*"|\{[^}]*\})', message)]


@pytest.mark.parametrize(
    ("text", "zone", "expected"),
    [
        (lines("t,v", hour_ending_rows("stamps", SPRING[5:-5])), NEW_YORK, SPRING[5:-5]),
        (lines("t,v", hour_ending_rows("stamps", AUTUMN[5:-5])), NEW_YORK, AUTUMN[5:-5]),
        (stamped(SPRING, zone="Etc/GMT+5"), NEW_YORK, SPRING),
        (stamped(days_from("2024-03-30", "Etc/GMT-1"), header="t (CET),v"), None, days_from("2024-03-30", "Etc/GMT-1")),
        (stamped(days_from("2024-10-05", "UTC+09:30")), "Australia/Adelaide", days_from("2024-10-05", "UTC+09:30")),
        (stamped(HALF_HOURS, "%y-%m-%d %H:%M"), BERLIN, HALF_HOURS),
        (stamped(HALF_HOURS, "%y/%m/%d %I:%M:%S %p"), BERLIN, HALF_HOURS),
        (
            lines("t,id,v", (f"{t:%F %R},{id_},{v * id_}" for id_ in (1, 7) for t, v in AUTUMN.items())),
            NEW_YORK,
            AUTUMN,
        ),
    ],
    ids=range(8),
)
def test_the_first_setting_that_a_hint_spells_out_is_right(text, zone, expected, read):
    options = {"column": "v", "timezone": zone}
    hinted = spelt_out_settings(advice(read, text, **options))[0]
    assert_same(read(text, **options | hinted), expected)


@pytest.mark.parametrize(
    ("text", "zone", "answers", "expected"),
    [
        (
            counted(HALF_HOURS[:20], "d,code,v"),
            BERLIN,
            [{"time": ["d", "code"]}, {"step_minutes": 30}],
            HALF_HOURS[:20],
        ),
        (counted(HALF_HOURS[:20], "d,period,v"), BERLIN, [{"step_minutes": 30}], HALF_HOURS[:20]),
        (counted(SPRING[:9], "d,hour,v"), NEW_YORK, [{"stamp": "end"}], SPRING[:9]),
        (
            counted(SPRING[:9], "d,hour,v", first=0).replace("2024-03-09,0,0.5\n", ""),
            NEW_YORK,
            [{"stamp": "start"}],
            SPRING[1:9],
        ),
        (counted(LONG_DAY, "d,period,v"), None, [{"timezone": BERLIN}], LONG_DAY),
        (counted(LONG_DAY, "d,period,v"), NEW_YORK, [{"timezone": BERLIN}], LONG_DAY),
        (stamped(LONG_DAY), None, [{"timezone": BERLIN}], LONG_DAY),
        (
            stamped(days_from("2024-03-09", BERLIN, days=24)),
            NEW_YORK,
            [{"timezone": BERLIN}],
            days_from("2024-03-09", BERLIN, days=24),
        ),
        (stamped(SPRING, "%m/%d/%Y %R"), NEW_YORK, [{"day_first": False}], SPRING),
        (stamped(HALF_HOURS, "%d%m%y-%H%M"), BERLIN, [{"time_format": "%d%m%y-%H%M"}], HALF_HOURS),
        (
            lines("d,a,b,v", (f"{t:%F},{t.hour},{1 + t.minute // 30},{v}" for t, v in HALF_HOURS.items())),
            BERLIN,
            [{"time": ["d", "a", "b"]}],
            HALF_HOURS,
        ),
        (stamped(HALF_HOURS[:48], "%R"), BERLIN, [{"date": "2024-04-15"}], HALF_HOURS[:48]),
        ("Prices of 09/03/2024\n" + stamped(SPRING[:24], "%R"), NEW_YORK, [{"date": "2024-03-09"}], SPRING[:24]),
        (lines("v", map(str, SPRING)), NEW_YORK, [{"start": "2024-03-09", "step_minutes": 60}], SPRING),
        (stamped(HALF_HOURS.shift(1, "30min")), BERLIN, [{"stamp": "end"}], HALF_HOURS),
        (stamped(HALF_HOURS) + "2024-04-17 23:30,0\n", BERLIN, [{"duplicates": "first"}], HALF_HOURS),
    ],
    ids=range(16),
)
def test_answering_each_question_truly_gives_the_right_values(text, zone, answers, expected, read):
    options = {"column": "v", "timezone": zone}
    for answer in answers:
        message = advice(read, text, **options)
        assert all(re.search(rf"\b[Ss]et (\w+ and )?{name}\b", message) for name in answer), message
        assert "duplicates" not in message or "duplicates" in answer or re.search("If not|If it tells", message)
        assert "Etc/" not in message
        options |= answer
    assert_same(read(text, **options), expected)


def test_a_day_of_unlabelled_numbers_is_not_read_as_one_value(read):
    days = HALF_HOURS.groupby(HALF_HOURS.index.date)
    text = "".join(",".join(map(str, [date, *own])) + "\n" for date, own in days)
    assert "set step_minutes = 30" in advice(read, text)
    assert_same(read(text, timezone=BERLIN, step_minutes=30), HALF_HOURS)


def test_hours_in_another_order_are_not_offered_as_a_day(read):
    text = lines("date," + ",".join(f"H{24 - n}" for n in range(24)), ["2024-01-13" + ",1.5" * 24])
    assert "step_minutes" not in advice(read, text)


def test_a_leap_day_is_not_dropped_for_a_year_without_one(read):
    text = "month,day,v\n2,28,1\n2,29,2\n3,1,3\n"
    assert "Set year to a leap year" in advice(read, text, year=2023)
    assert read(text, year=2028).index[1] == pd.Timestamp("2028-02-29")


@pytest.mark.parametrize("form", ["%d.%M.%Y", "%Y-%m-%d %I:%M", "%Y-%m-%d %H:%m", "DD.MM.YYYY", "%Y-%M"])
def test_a_format_that_would_misread_is_refused(form, read):
    assert advice(read, "t,v\n01.02.2024,1\n", time_format=form).startswith("time_format: ")


@pytest.mark.parametrize(
    "setting",
    [
        {"year": 2019},
        {"day_first": True},
        {"decimal": ","},
        {"duplicates": "sum"},
        {"sheet": "Data"},
        {"date": "2024-02-02"},
        {"step_minutes": 5},
        {"stamp": "end"},
        {"timezone": NEW_YORK},
    ],
    ids=lambda setting: next(iter(setting)),
)
def test_a_setting_without_effect_gets_a_notice(setting, tmp_path):
    path = tmp_path / "f.csv"
    path.write_text("MTU (UTC),kW\n2024-01-13 00:00 - 2024-01-13 01:00,1\n2024-01-13 01:00 - 2024-01-13 02:00,2\n")
    plain = MeasuredSeries(file=path).read(False, BERLIN)
    record = MeasuredSeries(file=path, **setting).read(False, BERLIN)
    assert not plain.notices
    assert record.edges.tolist() == plain.edges.tolist()
    assert len(record.notices) == 1
    assert f"The setting {next(iter(setting))} " in record.notices[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,kW\n0024-01-15 08:00,1\n0024-01-15 09:00,2\n", "0024 on line 2 was taken as 2024"),
        ("t,kW\n24-01-15 08:00,1\n24-01-15 09:00,2\n", "was taken as 2015-01-24"),
        (counted(days_from("2024-03-30", BERLIN, 30), "d,period,kW"), "2024-03-31 has 23 hours"),
        ("t (PST),kW\n2024-07-15 08:00,1\n2024-07-15 09:00,2\n", "America/Los_Angeles"),
    ],
    ids=range(4),
)
def test_a_reading_that_may_be_wrong_gets_a_notice(text, words, tmp_path):
    (tmp_path / "f.csv").write_text(text)
    assert words in " ".join(MeasuredSeries(file=tmp_path / "f.csv").read(False, "Asia/Tokyo").notices)
