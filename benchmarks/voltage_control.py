"""Days with tap changers and capacitors at work, against OpenDSS's yearly mode and pandapower's controllers.

python benchmarks/voltage_control.py [--pandapower] [MASTER.dss ...]
"""

from harness import best_of, print_machine, print_ratio  # isort: skip

import argparse
import time
from pathlib import Path

import numpy as np

from cosim.agents.placement import Placement
from cosim.networks.unbalanced.model import Bank
from cosim.scenario.network import NetworkSpec
from cosim.simulation.feeder_building import build_feeder
from cosim.simulation.live_network import LiveNetwork

STEPS = 96
WORLDS = 64
GROUPS = 8
"""Of loads. Each has its own shape."""
HOURS = np.arange(1, STEPS + 1) / 4
CONTROLLED = {"regulators": "controlled"}
TOO_MANY_CONTROL_ITERATIONS = 485


def shapes():
    """[steps, worlds, groups]: a day from 40 % to 100 % of the stated load, with each world's own level and noise."""
    rng = np.random.default_rng(0)
    day = 0.7 - 0.3 * np.cos((HOURS - 4) * np.pi / 12)
    return day[:, None, None] * rng.uniform(0.85, 1, (WORLDS, 1)) * rng.normal(1, 0.04, (STEPS, WORLDS, GROUPS))


def our_day(grid, scales):
    """[steps, worlds, devices]. Every step gives all voltages and loadings of every world, as in a run."""
    worlds = scales.shape[1]
    network = LiveNetwork(grid, Placement({}), worlds)
    nothing = np.zeros((worlds, len(grid.bus_names)))
    positions = []
    for hour, scale in zip(HOURS, scales, strict=True):
        flow = network.solve((nothing, None, scale), None, np.ones(worlds, bool), hour, np.full(worlds, hour % 24))
        assert flow.converged.all()
        positions.append(network.grid.state["position"])
    return np.array(positions)


class OpenDss:
    """One world's day."""

    def __init__(self, feeder, shape, tolerance):
        from cosim.networks.opendss.engine import settled

        self.feeder = feeder
        self.engine = settled(feeder._script.commands, None).engine
        command = self.engine.Text.Command
        for group in range(GROUPS):
            command(f"new loadshape.group{group} npts={STEPS} minterval=15 mult={shape[:, group].tolist()}")
        for number, name in enumerate(feeder._load_names):
            command(f"edit load.{name.removeprefix('load.')} status=variable yearly=group{number % GROUPS}")
        command("new loadshape.steady npts=1 interval=24 mult=[1]")
        command("batchedit pvsystem..* yearly=steady")
        command("batchedit energymeter..* enabled=no")
        command(f"set mode=yearly stepsize=15m controlmode=static tolerance={tolerance}")

    def whole_day(self):
        """Without meters or monitors, so it keeps nothing but the last step."""
        self.engine.Text.Command(f"set hour=0 sec=0 number={STEPS}")
        self.engine.Solution.Solve()

    def positions_by_step(self):
        """Also in how many steps its controls did not come to rest."""
        from opendssdirect import DSSException

        self.engine.Text.Command("set number=1")
        positions = []
        restless = 0
        for _ in range(STEPS):
            try:
                self.engine.Solution.Solve()
            except DSSException as error:
                if error.args[0] != TOO_MANY_CONTROL_ITERATIONS:
                    raise
                restless += 1
            positions.append([self._position(control) for control in self.feeder._model.controls])
        return np.array(positions), restless

    def _position(self, control):
        name = self.feeder._model.elements[control.acts_on.element].name.partition(".")[2]
        if isinstance(control.acts_on, Bank):
            self.engine.Capacitors.Name(name)
            return sum(self.engine.Capacitors.States())
        self.engine.Transformers.Name(name)
        self.engine.Transformers.Wdg(int(control.settings["tapwinding"]))
        return (self.engine.Transformers.Tap() - 1) / control.acts_on.step_pu


def agreement(ours, theirs):
    same = np.isclose(ours, theirs, atol=1e-4).all(axis=-1)
    moves = np.abs(np.diff(theirs, axis=0)).sum()
    return f"all {ours.shape[-1]} positions agree in {same.sum()} of {same.size} steps, with {moves:.0f} moves"


def against_opendss(path, peer_worlds):
    feeder = build_feeder(NetworkSpec(feeder=str(path), **CONTROLLED))
    shape = shapes()
    stated_kva = np.array([load.kva for load in feeder._model.loads])
    kva = np.ascontiguousarray(shape[:, :, np.arange(len(stated_kva)) % GROUPS] * stated_kva)
    our_day(feeder._grid, kva[:, :1])  # which compiles
    ours_s, ours = best_of(2, lambda: our_day(feeder._grid, kva), time.process_time)

    days = [OpenDss(feeder, shape[:, world], 1e-8).positions_by_step() for world in range(peer_worlds)]
    theirs = np.stack([positions for positions, _ in days], axis=1)
    print(f"{path.name}: {agreement(ours[:, :peer_worlds], theirs)}")
    restless = sum(count for _, count in days)
    if restless:
        print(f"  OpenDSS's controls did not come to rest in {restless} steps, so its day cannot be timed")
        return
    peers = (OpenDss(feeder, shape[:, world], 1e-4) for world in range(peer_worlds))  # its default tolerance
    peer_us = 1e6 * np.mean([best_of(2, peer.whole_day, time.process_time)[0] for peer in peers]) / STEPS
    ours_us = 1e6 * ours_s / STEPS / WORLDS
    print_ratio(
        f"  OpenDSS {peer_us:,.0f} µs a step, ours {ours_us:,.1f} µs over {WORLDS} worlds", peer_us / ours_us, 5
    )


def against_pandapower():
    import pandapower as pp
    from pandapower.control import DiscreteTapControl
    from pandapower.networks import mv_oberrhein

    net = mv_oberrhein()
    for index in net.trafo.index:
        DiscreteTapControl(net, index, 1.01, 1.03)
    grid = build_feeder(NetworkSpec(**CONTROLLED), net)._grid
    scales = 1.5 * shapes()[:, :, 0]
    our_day(grid, scales[:, :1])
    ours_s, ours = best_of(2, lambda: our_day(grid, scales), time.process_time)
    stated = net.load.scaling.copy()
    theirs = []
    for scale in scales[:, 0]:
        net.load["scaling"] = stated * scale
        pp.runpp(net, run_control=True, numba=False)
        theirs.append(net.trafo.tap_pos.to_numpy(float, copy=True))
    print(f"mv_oberrhein: {agreement(ours[:, 0], np.array(theirs))}")
    print(f"  ours {1e6 * ours_s / STEPS / WORLDS:.1f} µs a step over {WORLDS} worlds")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scripts", nargs="*", type=Path, help="OpenDSS circuits that have controls")
    parser.add_argument("--peer-worlds", type=int, default=3, help="how many of the worlds OpenDSS runs")
    parser.add_argument("--pandapower", action="store_true", help="also compare with pandapower's controllers")
    arguments = parser.parse_args()
    print_machine()
    for path in arguments.scripts:
        against_opendss(path.absolute(), arguments.peer_worlds)
    if arguments.pandapower or not arguments.scripts:
        against_pandapower()


if __name__ == "__main__":
    main()
