"""A year of the unbalanced 123-node feeder at fixed taps, against OpenDSS's own yearly mode."""

from harness import best_of, print_machine, print_ratio  # isort: skip

import numpy as np

import cosim

STEPS, CHARGERS, BLOCK = 35_040, 90, 672


def main():
    print_machine()
    feeder, rng = cosim.load_feeder("ieee123-3ph"), np.random.default_rng(0)
    scale = 0.65 + 0.25 * np.sin(np.arange(STEPS) * np.pi / 48) + rng.normal(0, 0.02, STEPS)
    columns = rng.choice(np.flatnonzero(feeder._grid.phase_load_kw), CHARGERS, replace=False)
    p_kw = np.zeros((STEPS, len(feeder.bus_names)))
    p_kw[:, columns] = 7.0 * (rng.random((STEPS // 8, CHARGERS)) < 0.3).repeat(8, axis=0)

    peer = feeder._referee()
    peer.build(feeder._grid.solver.positions)
    engine = peer.engine

    def shape(name, values):
        engine.Text.Command(f"new loadshape.{name} npts={STEPS} minterval=15")
        engine.LoadShape.Name(name)
        engine.LoadShape.PMult(values.tolist())

    shape("own", scale)
    engine.Text.Command("batchedit load..* yearly=own")
    for column in columns:
        bus, phase = feeder.bus_names[column].split(".")
        peer.add_device(bus, phase, 1, 0)
        shape(f"at{column}", p_kw[:, column])
        engine.Text.Command(f"edit load.at{bus}{phase} status=variable yearly=at{column}")

    def yearly():
        """At its default tolerance and without monitors, so it keeps nothing but the last step."""
        engine.Text.Command(f"set mode=yearly stepsize=15m number={STEPS} controlmode=off tolerance=1e-4")
        engine.Solution.Solve()

    def ours():
        """In blocks, as a run does."""
        for first in range(0, STEPS, BLOCK):
            flow = feeder.solve(p_kw[first : first + BLOCK], load_scale=scale[first : first + BLOCK])
        return flow

    (peer_s, _), (ours_s, flow) = best_of(3, yearly), best_of(5, ours)
    apart_pu = np.abs(peer.voltages_pu() - flow.vm_pu[-1, len(feeder.net.bus) :]).max()
    print(
        f"OpenDSS: {peer_s:.1f} s, {1e6 * peer_s / STEPS:.0f} µs a step. Its last step is {apart_pu:.0e} p.u. from ours"
    )
    print_ratio(f"ours: {1e6 * ours_s / STEPS:.1f} µs a step", peer_s / ours_s, 10)


if __name__ == "__main__":
    main()
