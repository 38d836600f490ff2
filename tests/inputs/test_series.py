import gzip

import numpy as np
import pandas as pd
import pytest
from helpers import GERMAN_PRICES, german_series, quiet
from pytest import approx

import cosim

PLAIN = "time,kw\n2024-01-13 00:00,1.5\n2024-01-13 01:00,1200\n"


def traces(scenario, *names, replication=0):
    scenario = scenario | {"output": {"traces": list(names), "trace_replications": 9}}
    return cosim.run(scenario, ["uncontrolled"], workers=1).trace("uncontrolled", replication)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(PLAIN.encode(), mtime=0),
        "Zähler 7\n\nZeit;KW\n13.01.2024 01:00;1.200,0\n13.01.2024 00:00;1,5\nSumme;1.201,5\n".encode("cp1252"),
        b"date\ttime\tkw\n1/13/2024\t12:00 AM\t1.5\n1/13/2024\t1:00 AM\t1200\n",
    ],
    ids=["bom", "utf-16", "gzip", "german", "american"],
)
def test_spellings_of_one_file(content, tmp_path):
    (tmp_path / "f.csv").write_bytes(content)
    series = cosim.read_series(tmp_path / "f.csv", "kw")
    assert series.to_dict() == {pd.Timestamp("2024-01-13 00:00"): 1.5, pd.Timestamp("2024-01-13 01:00"): 1200}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,a\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n", "day_first"),
        ("t,a,b\n2024-01-01 00:00,1,2\n2024-01-01 01:00,1,2\n", "Set column"),
        (PLAIN + "2024-01-13 02:00,oops\n", "line 4: 'oops'"),
        (PLAIN + "2024-01-13 01:00,7\n", "line 4.*comes again"),
        ("", "no row"),
    ],
)
def test_an_unclear_file_is_refused_with_its_cure(text, words, tmp_path):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(cosim.InputError, match=words):
        cosim.read_series(tmp_path / "f.csv")


@pytest.mark.slow
def test_replications_draw_whole_weeks_and_the_same_ones_for_every_series(tmp_path):
    time = pd.date_range("2024-01-01", periods=20 * 168, freq="h", name="time")
    pd.DataFrame({"per_kwh": range(len(time))}, time).to_csv(tmp_path / "f.csv")
    series = {"price": {"file": tmp_path / "f.csv"}, "load": {"file": tmp_path / "f.csv", "normalise": False}}
    scenario = quiet(series=series, loads=[{"peak_kw": 1}], days=21, step_minutes=60, replications=2)
    first, second = (traces(scenario, "price", "load_kw", replication=number) for number in (0, 1))
    weeks = first.price.to_numpy().reshape(3, 168)
    assert (weeks[:, 0] % 168 == 0).all()
    assert (np.diff(weeks) == 1).all()
    assert first.load_kw.equals(first.price)
    assert not first.price.equals(second.price)


def test_a_tariff_follows_local_time_across_a_clock_change():
    tariff = {"kind": "tariff", "price_per_kwh": 0, "periods": [{"hours": [7, 8], "price_per_kwh": 1}]}
    trace = traces(quiet(series={"price": tariff}, start="2024-03-30", days=2, timezone="Europe/Berlin"), "price")
    assert trace.index[trace.price == 1][::4].tolist() == [7, 30]


@pytest.mark.slow
def test_generated_series_have_their_shapes_and_persistent_noise():
    year = {"days": 364, "step_minutes": 60, "replications": 1, "loads": [{"peak_kw": 1}], "pv": [{"peak_kw": 1}]}
    noisy = traces(year, "load_kw", "pv_kw").set_index("time")
    clean = traces(year | {"series": {"load": {"noise": 0}}}, "load_kw").set_index("time").load_kw
    time = clean.index
    assert clean.groupby(time.hour).mean().idxmax() == 18
    assert clean[time.weekday > 4].mean() / clean[time.weekday < 5].mean() == approx(0.9, abs=0.01)
    assert clean[time.month == 7].mean() / clean[time.month == 1].mean() == approx(0.8, abs=0.01)
    noise = noisy.load_kw / clean - 1
    assert (noise.std(), noise.autocorr(8)) == approx((0.05, 1 / np.e), rel=0.15)
    assert (noisy.pv_kw[time.hour < 3] == 0).all()
    assert noisy.pv_kw[time.month == 6].sum() < 3 * noisy.pv_kw[time.month == 12].sum() < 0


@pytest.mark.slow
def test_the_german_prices_read_as_published(data):
    prices = cosim.read_series(data / GERMAN_PRICES, "price_eur_per_mwh")
    assert (len(prices), (prices < 0).sum(), prices.min(), prices.max()) == (17544, 758, -500, 936.28)


@pytest.mark.slow
def test_ieee69_runs_on_measured_series(data):
    results = cosim.run(
        "ieee69", ["uncontrolled", "price-threshold"], replications=4, workers=1, overrides=german_series(data)
    )
    trace = results.trace("uncontrolled")
    prices = pd.read_csv(data / GERMAN_PRICES, index_col=0, parse_dates=True).price_eur_per_mwh
    assert trace.price[::4].tolist() == approx((prices[trace.time[::4].tolist()] / 1000 + 0.02).tolist())
    assert results.compare().loc["price-threshold", "cost"]["mean"] < 0
