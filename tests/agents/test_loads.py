import pandapower as pp
import pandas as pd
import pytest
from helpers import constant
from pytest import approx

import cosim


def feeder_with_a_cut_off_bus():
    """100 kW at the supplied bus."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20, name=["source", "supplied", "dark"])
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_line(net, bus - 1, bus, 1, "NA2XS2Y 1x95 RM/25 12/20 kV", in_service=bus == 1)
    pp.create_load(net, 1, 0.1)
    return net


def one_day(net, series, **tables):
    scenario = {"days": 1, "draw_weeks": False, "series": {"load": constant(1), "own": series}} | tables
    return cosim.run(scenario, ["uncontrolled"], network=net, replications=1, workers=1).table.iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("peak_kw", "series"),
    [(300, {}), (1, {"normalise": False}), (1000, {"normalise": False, "scale": 1e-3}), (150, {"scale": 2})],
)
def test_a_load_weighs_the_same_however_its_size_is_written(peak_kw, series, tmp_path):
    times = pd.date_range("2024-05-06", periods=168, freq="h", name="time")
    pd.DataFrame({"load [kW]": 300.0}, times).to_csv(tmp_path / "load.csv")
    loads = [{"bus": "dark", "peak_kw": peak_kw, "profile": "own"}]
    row = one_day(feeder_with_a_cut_off_bus(), {"file": str(tmp_path / "load.csv")} | series, loads=loads)
    assert row.energy_not_served_kwh == approx(300 * 24)
    assert row.saidi_hours == approx(24 * 300 / 400)


@pytest.mark.slow
def test_a_cut_off_bus_goes_short_at_night_though_its_peaks_cancel():
    net = feeder_with_a_cut_off_bus()
    pp.create_load(net, 2, 0.05)
    pp.create_load(net, 2, -0.08, name="roof")
    sun = {"kind": "load", "daily": [0] * 10 + [1] * 4 + [0] * 10, "noise": 0, "weekend": 1, "summer": 1}
    row = one_day(net, sun, step_minutes=60, network={"assign": [{"name": "roof", "series": "own"}]})
    assert row.energy_not_served_kwh == approx(50 * 20)
