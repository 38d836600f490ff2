"""Feeder.solve against power-grid-model's batch methods: 35,040 snapshots, one thread each."""

from harness import best_of, print_machine, print_ratio  # isort: skip

import numpy as np
from power_grid_model import CalculationMethod, LoadGenType, PowerGridModel, initialize_array

import cosim

SNAPSHOTS = 35_040
ACCURACY_PU = 1e-8
METHODS = (CalculationMethod.iterative_current, CalculationMethod.newton_raphson)


def table(kind, first_id, count, **columns):
    rows = initialize_array("input", kind, count)
    rows["id"] = first_id + np.arange(count)
    for name, values in columns.items():
        rows[name] = values
    return rows


def peer_model(net, loaded):
    """The same network in power-grid-model, with one constant-power load on each bus in `loaded`."""
    line, trafo, closed = net.line, net.trafo, net.switch[net.switch.closed]
    both_ends = {"from_status": 1, "to_status": 1}
    return PowerGridModel(
        {
            "node": table("node", 0, len(net.bus), u_rated=net.bus.vn_kv * 1e3),
            "line": table(
                "line", 1000, len(line), from_node=line.from_bus, to_node=line.to_bus, **both_ends,
                r1=line.r_ohm_per_km, x1=line.x_ohm_per_km, c1=line.c_nf_per_km * 1e-9, tan1=0,
            ),
            "transformer": table(
                "transformer", 2000, len(trafo), from_node=trafo.hv_bus, to_node=trafo.lv_bus, **both_ends,
                u1=trafo.vn_hv_kv * 1e3, u2=trafo.vn_lv_kv * 1e3, sn=trafo.sn_mva * 1e6,
                uk=trafo.vk_percent / 100, pk=trafo.vkr_percent * trafo.sn_mva * 1e4, i0=0, p0=0,
                winding_from=1, winding_to=1, clock=0, tap_side=0, tap_pos=0, tap_min=0, tap_max=0, tap_size=0,
            ),
            "link": table("link", 3000, len(closed), from_node=closed.bus, to_node=closed.element, **both_ends),
            "shunt": table(
                "shunt", 4000, len(net.shunt), node=net.shunt.bus, status=1, g1=0,
                b1=-net.shunt.q_mvar / net.shunt.vn_kv**2,
            ),
            "source": table("source", 5000, 1, node=net.ext_grid.bus, status=1, u_ref=1.0, sk=1e30),
            "sym_load": table(
                "sym_load", 6000, len(loaded), node=loaded, status=1, type=LoadGenType.const_power,
                p_specified=0, q_specified=0,
            ),
        },
        system_frequency=net.f_hz,
    )  # fmt: skip


def compare(name):
    feeder = cosim.load_feeder(name)
    net, rng = feeder.net, np.random.default_rng(0)
    loaded = net.load.bus.to_numpy()
    scale = rng.uniform(0.4, 1.1, SNAPSHOTS)
    p_kw, q_kvar = np.zeros((2, SNAPSHOTS, len(net.bus)))
    p_kw[:, loaded], q_kvar[:, loaded] = rng.uniform(-15, 15, (2, SNAPSHOTS, len(loaded)))
    ours_s, flow = best_of(7, lambda: feeder.solve(p_kw, q_kvar, scale))
    print(f"{name}: Feeder.solve {ours_s / SNAPSHOTS * 1e6:.2f} µs a snapshot, all converged: {flow.converged.all()}")

    model = peer_model(net, loaded)
    update = {
        "sym_load": {
            "p_specified": 1e3 * p_kw[:, loaded].copy(order="C") + 1e6 * np.outer(scale, net.load.p_mw),
            "q_specified": 1e3 * q_kvar[:, loaded].copy(order="C") + 1e6 * np.outer(scale, net.load.q_mvar),
        }
    }
    times_s = []
    for method in METHODS:
        # The peer is asked for voltages alone, in its fastest (columnar) format.
        seconds, result = best_of(
            3,
            lambda method=method: model.calculate_power_flow(
                update_data=update,
                calculation_method=method,
                error_tolerance=ACCURACY_PU,
                threading=-1,
                output_component_types={"node": ["u_pu"]},
            ),
        )
        difference_pu = np.abs(result["node"]["u_pu"] - flow.vm_pu).max()
        print(f"  {method.name}: {seconds / SNAPSHOTS * 1e6:.1f} µs, differs by {difference_pu:.0e} p.u.")
        if difference_pu > 1e-5:
            raise SystemExit("The two sides did not solve the same problem.")
        times_s.append(seconds)
    print_ratio(f"{name} against the fastest method", min(times_s) / ours_s, 5)


if __name__ == "__main__":
    print_machine()
    compare("ieee69")
    compare("ieee123")
