import io
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from cosim.networks.empty_network import empty_network
from cosim.report.feeder_map import layout
from cosim.report.geography import geography
from cosim.report.pictures import picture
from cosim.report.risk_map import risk_map


def shape(kind, coordinates):
    return json.dumps({"type": kind, "coordinates": coordinates})


def chain(points):
    net = empty_network()
    buses = pp.create_buses(net, len(points), 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, buses[:-1], buses[1:], 1, 0.1, 0.1, 0, 0.2)
    net.bus["geo"] = [shape("Point", point) for point in np.asarray(points).tolist()]
    return net


def located(net):
    return geography(net, layout(net)[1])


STREET = [[10 + number / 1000, 60] for number in range(12)]


@pytest.mark.slow
def test_degrees_are_stretched_and_metres_are_not():
    assert located(chain(STREET)).aspect == pytest.approx(2)
    assert located(chain([[0, 60], [70, 60], [150, 65]])).aspect == 1
    assert located(chain([[500_000, 6e6], [500_010, 6e6]])).aspect == 1


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "cell",
    [None, np.nan, "", "{", "[1, 2]", shape("Point", [0, 0]), shape("Point", [None, 60]), shape("Point", [10]), "7"],
)
def test_a_bus_with_broken_coordinates_goes_between_its_neighbours(cell):
    net = chain(STREET)
    net.bus.loc[4, "geo"] = cell
    found = located(net)
    assert found.guessed == 1
    assert found.places == pytest.approx(np.array(STREET))


@pytest.mark.slow
def test_too_few_coordinates_or_one_spot_give_the_diagram():
    assert located(chain([[3, 3]] * 5)) is None
    net = chain(STREET)
    net.bus.loc[3:, "geo"] = None
    assert located(net) is None
    del net.bus["geo"]
    assert located(net) is None


def tables(net, overloaded):
    names = [str(bus) for bus in net.bus.index]
    buses = pd.DataFrame({"policy": "a", "bus": names, "chance": 1.0, "violation_hours": 2.0})
    lines = net.line.loc[overloaded]
    branches = pd.DataFrame({"policy": "a", "branch": [f"${index}^" for index in lines.index], "kind": "line"})
    branches = branches.assign(index=lines.index, chance=np.linspace(1, 0.1, len(lines)), overload_hours=3.0)
    branches["from_bus"] = lines.from_bus.astype(str).to_numpy()
    branches["to_bus"] = lines.to_bus.astype(str).to_numpy()
    return names, buses, branches.assign(max_loading_percent=120.0)


def test_overloaded_lines_follow_their_routes_in_the_colour_of_their_risk():
    net = chain(STREET)
    bend = [STREET[2], [10.0025, 60.001], STREET[3]]
    net.line["geo"] = None
    net.line.loc[2, "geo"] = shape("LineString", bend)
    net.line.loc[7, "geo"] = shape("LineString", [point[::-1] for point in STREET[7:9]])  # latitude first
    figure = risk_map(net, *tables(net, [2, 7]), ["a"], "a week")
    figure.savefig(io.BytesIO())
    (coloured,) = (drawn for drawn in figure.axes[0].collections if drawn.zorder == 3)
    assert [path.tolist() for path in coloured.get_segments()] == [STREET[7:9], bend]
    mild, severe = coloured.get_colors()
    assert severe.sum() < mild.sum()
    assert "\\$2^\n3.0 h, up to 120 %" in [text.get_text() for text in figure.axes[0].texts]


@pytest.mark.slow
def test_a_map_of_5000_buses_is_small_and_names_few():
    net = chain(np.random.default_rng(0).normal(size=(5000, 2)).cumsum(axis=0))
    figure = risk_map(net, *tables(net, range(0, 4999, 2)), ["a"], "a week")
    assert len(picture(figure, "svg")) < 400_000
    assert len(figure.axes[0].texts) == 6
