"""One step of cosim.Simulation on ieee69, voltages included, against pandapower's runpp with recycle."""

from harness import best_of, print_machine, print_ratio  # isort: skip

import numpy as np
import pandapower as pp

import cosim

STEPS = 400
REPEATS = 3
RECYCLE = {"bus_pq": True, "trafo": False, "gen": False}


def main():
    print_machine()
    net = cosim.load_feeder("ieee69").net
    extra = pp.create_loads(net, net.bus.index, p_mw=0.0)
    p_kw = np.random.default_rng(1).uniform(0, 20, (STEPS, len(net.bus)))

    def peer():
        for row in p_kw:
            net.load.loc[extra, "p_mw"] = row / 1e3
            pp.runpp(net, recycle=RECYCLE)
            vm_pu = net.res_bus.vm_pu.to_numpy()
        return vm_pu

    pp.runpp(net)
    peer_s, peer_vm_pu = best_of(REPEATS, peer)
    print(f"runpp with recycle: {peer_s / STEPS * 1e6:,.0f} µs a step")
    bare = {"network": {"feeder": "ieee69"}, "series": {"load": {"kind": "constant", "value": 1}}}
    for what, scenario in (("the feeder alone", bare), ("with the scenario's devices", "ieee69")):
        with cosim.Simulation(scenario, days=REPEATS * STEPS / 96 + 1, overrides={"warmup_days": 0}) as simulation:
            simulation.step(p_kw=p_kw[0])
            own_s, voltages = best_of(REPEATS, lambda: [simulation.step(p_kw=row).vm_pu for row in p_kw])
        print_ratio(f"{what}, {own_s / STEPS * 1e6:.0f} µs a step", peer_s / own_s, 20)
        if scenario is bare:
            print(f"  its voltages differ from pandapower's by {np.abs(voltages[-1] - peer_vm_pu).max():.0e} p.u.")


if __name__ == "__main__":
    main()
