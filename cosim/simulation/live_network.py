"""The feeder of a batch with its controls as they stand, and what they have done."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.agents.placement import Placement
from cosim.agents.world import Device
from cosim.foundation.arrays import Flags, Floats
from cosim.networks.flow import Flow
from cosim.networks.grid import Grid, Snapshots


def with_curves(grid: Grid, placement: Placement) -> Grid:
    """The feeder with the inverters that have a kVA limit or a curve."""
    devices: Sequence[Device[Any]] = placement.responding.devices
    if not devices:
        return grid if grid.curves is None else replace(grid, curves=None)
    from cosim.networks.controls.curves import Curve, Curves

    specs = [device.spec for device in devices]
    is_always_awake = [spec.is_store or spec.volt_var is None or spec.volt_var.at_night for spec in specs]
    curves = Curves(
        bus=np.array([device.bus for device in devices]),
        kva=np.array([spec.limit_kva for spec in specs]),
        rated_kw=np.array([spec.inverter_kw for spec in specs]),
        is_store=np.array([spec.is_store for spec in specs]),
        rests_at_night=~np.array(is_always_awake),
        volt_var=Curve.through([spec.drawn_kvar_points() for spec in specs]),
        volt_watt=Curve.through([spec.most_fed_kw_points() for spec in specs]),
    )
    return replace(grid, curves=curves)


class LiveNetwork:
    """Its `grid` is replaced, and never changed, whenever a control moves."""

    def __init__(self, grid: Grid, placement: Placement, worlds: int) -> None:
        self.grid = grid if grid.controls is None else replace(grid, state=grid.controls.stated(worlds))
        self._responding = placement.responding
        self._moves = np.zeros((worlds, 0 if grid.controls is None else len(grid.controls.devices)))
        self._has_settled = np.zeros(worlds, dtype=bool)

    def asking(self, grid: Grid, devices: Callable[[str], Any]) -> Grid:
        """`grid` with its inverters asked for what a view shows. `devices` gives that for a kind."""
        if grid.curves is None:
            return grid
        kw = {kind: np.atleast_2d(devices(kind).power_kw) for kind in self._responding.numbers}
        return replace(grid, asked_kva=self._responding.asked_kva(kw, np.atleast_2d(devices("inverters").kvar)))

    def solve(self, demand: Snapshots, asked_kva: Any, has_supply: Flags, time_h: float, hour_of_day: Floats) -> Flow:
        """With tap changers or capacitors, `demand` is one step of each world, and they answer it."""
        grid = self.grid if asked_kva is None else replace(self.grid, asked_kva=asked_kva)
        before = grid.state
        if before is None:
            return grid.solve(*demand)
        after, flow = grid.settled(*demand, has_supply, time_h, hour_of_day)
        # The way from the stated positions to those of the first step is no operation of the run.
        self._moves += np.abs(after["position"] - before["position"]) * self._has_settled[:, None]
        self._has_settled |= has_supply & flow.converged
        self.grid = replace(self.grid, state=after)
        return flow

    def operations(self) -> dict[str, Floats]:
        """The metrics that count them, for each world."""
        controls = self.grid.controls
        if controls is None:
            return {}
        kinds = {"tap_changes": controls.tap_changers, "capacitor_switchings": controls.capacitors}
        return {name: self._moves.take(own, axis=1).sum(axis=1) for name, own in kinds.items() if own}
