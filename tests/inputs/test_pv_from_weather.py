"""Weather becomes PV power as pvlib's own chain of models and NREL's PVWatts give it."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import quiet, run_one

from cosim.errors import InputError
from cosim.inputs.measured import MeasuredSeries

pvlib = pytest.importorskip("pvlib")

SYDNEY = {"latitude": -33.9, "longitude": 151.2}
ARRAY = SYDNEY | {"tilt_deg": 35, "azimuth_deg": 70}
HOURS = pd.date_range("2023-06-10", periods=48, freq="h", tz="Etc/GMT-10", name="time")
HALF_HOUR = pd.Timedelta(minutes=30)
PLACE = pvlib.location.Location(**SYDNEY, altitude=0)


@pytest.fixture(scope="module")
def weather():
    """Two clear days, as the means of each hour's minutes."""
    minutes = pd.date_range(HOURS[0] + pd.Timedelta(minutes=2.5), periods=48 * 12, freq="5min")
    fine = PLACE.get_clearsky(minutes, model="simplified_solis").assign(temp_air=12.0, wind_speed=3.0)
    return fine, fine.resample("h").mean().rename_axis("time")


@pytest.fixture
def read(tmp_path):
    def record(frame, panels=ARRAY, **settings):
        frame.to_csv(tmp_path / "weather.csv")
        return MeasuredSeries(file=tmp_path / "weather.csv", panels=panels, **settings).read(False, "UTC")

    return record


def chain_kw(place, weather, tilt_deg, azimuth_deg):
    """The sun stands where it does at the weather's own times."""
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=tilt_deg,
        surface_azimuth=azimuth_deg,
        albedo=0.2,
        module_parameters={"pdc0": 1, "gamma_pdc": -0.0037},
        inverter_parameters={"pdc0": 1 / 1.2 / 0.96},
        racking_model="open_rack",
        module_type="glass_polymer",
    )
    chain = pvlib.modelchain.ModelChain.with_pvwatts(system, place)  # its losses come to 14.08 %
    return chain.run_model(weather[["ghi", "dni", "dhi", "temp_air", "wind_speed"]]).results.ac.fillna(0)


def assert_agrees(ours_kw, theirs_kw):
    """Only the hours of sunrise and sunset are meant to differ."""
    theirs_kw = theirs_kw.to_numpy()
    assert ours_kw.sum() == pytest.approx(theirs_kw.sum(), rel=0.002)
    assert ours_kw[theirs_kw > 0.3] == pytest.approx(theirs_kw[theirs_kw > 0.3], abs=0.002)


def test_hourly_means_give_the_power_that_finer_weather_does(weather, read):
    fine, hourly = weather
    true_kw = chain_kw(PLACE, fine, 35, 70).resample("h").mean().to_numpy()
    record = read(hourly)
    assert record.values == pytest.approx(true_kw, abs=0.015)
    assert not record.notices
    sun_at_the_start_kw = chain_kw(PLACE, hourly, 35, 70).to_numpy()
    assert np.abs(sun_at_the_start_kw - true_kw).max() > 0.04


def test_stamps_at_the_end_and_other_units_give_the_same(weather, read):
    hourly = weather[1]
    other = pd.DataFrame(
        {
            "Globalstrahlung [J/cm²]": 0.36 * hourly.ghi,
            "sun (kWh/m2)": hourly.dni / 1000,
            "Diffuse irradiance [MJ m-2]": 0.0036 * hourly.dhi,
            "Temperature (°F)": 53.6,
            "wind_speed_10m (km/h)": 10.8,
        }
    ).shift(1, "h")
    converted = read(other, ARRAY | {"dni": "sun"}, stamp="end")
    assert converted.values == pytest.approx(read(hourly).values)
    assert converted.edges == pytest.approx(read(hourly).edges)


@pytest.mark.parametrize(("absent", "share"), [(["ghi"], 0.01), (["dni"], 0.03), (["dni", "dhi"], 0.1)])
def test_missing_components_are_derived(absent, share, weather, read):
    hourly = weather[1]
    assert read(hourly.drop(columns=absent)).values.sum() == pytest.approx(read(hourly).values.sum(), rel=share)


def test_panels_face_the_equator_unless_told(weather, read):
    tilted = SYDNEY | {"tilt_deg": 35}
    assert read(weather[1], tilted).values == pytest.approx(read(weather[1], tilted | {"azimuth_deg": 0}).values)


@pytest.mark.slow
def test_a_run_gets_power_that_is_not_rescaled(tmp_path):
    # At 800 W/m2 and 1 m/s, Sandia's model puts these cells 23.5 K above the air, and so at 25 °C.
    light = {"Gb(i)": 700, "Gd(i)": 90, "Gr(i)": 10, "T2m": 1.5}
    pd.DataFrame(light, pd.date_range("2024-01-01", periods=24, freq="h", name="time")).to_csv(tmp_path / "w.csv")
    series = {"pv": {"file": tmp_path / "w.csv", "panels": {"losses": 0.25}}}
    metrics = run_one(quiet(series=series, pv=[{"peak_kw": 10}], draw_weeks=False))
    assert metrics.export_kwh == pytest.approx(24 * 10 * 0.8 * 0.75 * 0.96, rel=0.005)


def test_what_is_missing_or_odd_is_said(weather, read):
    hourly = weather[1]
    assert "20 °C stands in" in read(hourly.drop(columns="temp_air")).notices[0]
    assert "gaps" in read(hourly.assign(dni=hourly.dni.mask(hourly.index.hour == 12))).notices[0]
    assert "sun is down" in read(hourly.shift(-90, "min")).notices[0]
    unfilled = read(hourly.assign(dni=0, dhi=0))
    assert "do not add up" in unfilled.notices[0]
    assert unfilled.values == pytest.approx(read(hourly.drop(columns=["dni", "dhi"])).values)
    assert "as if it were power" in read(hourly, None, column="ghi").notices[0]
    assert not read(hourly, None, column="wind_speed").notices


@pytest.mark.parametrize(
    ("change", "panels", "message"),
    [
        (lambda frame: frame, None, "it holds weather"),
        (lambda frame: frame, SYDNEY, "tilt_deg is missing"),
        (lambda frame: frame, {"tilt_deg": 30}, "panels.latitude"),
        (lambda frame: frame, ARRAY | {"longitude": -151.2}, "sun is down"),
        (lambda frame: frame, ARRAY | {"poa": "ghi"}, "Remove panels.tilt_deg"),
        (lambda frame: frame.drop(columns=["ghi", "dni"]), ARRAY, "Set panels.ghi"),
        (lambda frame: frame.assign(temp_air=285), ARRAY, "285 °C"),
        (lambda frame: frame.rename(columns={"ghi": "shortwave_radiation"}), ARRAY, 'Set stamp = "end"'),
        (lambda frame: frame.resample("6h").mean(), ARRAY, "hourly or finer"),
    ],
)
def test_what_cannot_be_right_is_refused(change, panels, message, weather, read):
    with pytest.raises(InputError, match=message):
        read(change(weather[1]), panels)


def test_without_pvlib_the_extra_is_named(weather, read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    with pytest.raises(InputError, match=r"feeder-cosim\[pvlib\]"):
        read(weather[1])


def from_file(path, **settings):
    panels = {"tilt_deg": 35, "azimuth_deg": 200, "losses": 0.1408}
    return MeasuredSeries(file=path, panels=panels, **settings).read(False, "UTC").values


@pytest.mark.slow
def test_a_tmy3_year_agrees_with_pvlibs_reader_and_chain():
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    theirs, site = pvlib.iotools.read_tmy3(path, coerce_year=2023)
    place = pvlib.location.Location(site["latitude"], site["longitude"], altitude=site["altitude"])
    assert_agrees(from_file(path, year=2023), chain_kw(place, theirs.shift(-1, HALF_HOUR), 35, 200))


def test_an_epw_file_agrees_with_pvlibs_reader_and_chain(weather, tmp_path):
    lines = ["LOCATION,Harbour,-,AUS,Own,0,-33.9,151.2,10.0,0.0", *["COMMENTS,"] * 6, "DATA PERIODS,1,1,Data,Sunday"]
    for time, row in weather[1].round().iterrows():
        before = f"2023,6,{time.day},{time.hour + 1},60,?,12,5,60,101325,0,0,300"
        lines.append(f"{before},{row.ghi},{row.dni},{row.dhi},0,0,0,0,90,3" + ",0" * 13)
    path = tmp_path / "w.epw"
    path.write_text("\n".join(lines))
    theirs_kw = chain_kw(PLACE, pvlib.iotools.read_epw(path)[0].shift(1, HALF_HOUR), 35, 200)
    assert from_file(path, year=2023) == pytest.approx(theirs_kw.to_numpy(), abs=0.003)


@pytest.mark.slow
def test_pvwatts_own_weather_gives_its_own_power(data):
    path = data / "exports" / "pvwatts_hourly_dec.csv"
    panels = {"tilt_deg": 20, "losses": 0.1408, "power_change_per_k": -0.0047}
    ours_kw = MeasuredSeries(file=path, panels=panels, year=2023).read(False, "America/Denver").values
    theirs_kw = pd.read_csv(path, skiprows=17)["AC System Output (W)"].to_numpy()[:-1] / 4000
    assert ours_kw.sum() == pytest.approx(theirs_kw.sum(), rel=0.005)
    assert np.abs(ours_kw - theirs_kw).max() < 0.03
