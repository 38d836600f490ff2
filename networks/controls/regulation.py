"""Let a feeder's relays act within one step until they are content, in several worlds at once."""

import copy
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from cosim.foundation.arrays import Flags, Floats, Indices, Records
from cosim.networks.controls import relays
from cosim.networks.controls.equipment import CapacitorRelay, Equipment, Sensor, Sensors, TapRelay
from cosim.networks.flow import Flow

_MOST_ROUNDS = 100


class Switchable(Protocol):
    """A solver with positions for each snapshot, [snapshots, devices]. Its flows have `_taps` and `_readings`."""

    def solve_at(self, p_kw: Floats, q_kvar: Floats, load_scale: Any, positions: Floats) -> Flow: ...

    def with_source_at(self, vm_pu: float) -> Switchable: ...


class Controls:
    """The tap changers and capacitors of a feeder. Their state is kept by the caller, as [worlds, devices]."""

    def __init__(self, equipment: Equipment, make_solver: Callable[[Sensors], Switchable]) -> None:
        self.devices = devices = tuple(equipment.devices)
        self.names = tuple(device.name for device in devices)
        self.tap_changers = sorted({relay.device for relay in equipment.tap_relays})
        """The numbers of those that have a relay, as are `capacitors`."""
        self.capacitors = sorted({relay.device for relay in equipment.capacitor_relays})
        sensors: list[Sensor] = []
        self._tap_relays = relays.as_records(TapRelay, equipment.tap_relays, sensors)
        self._capacitor_relays = relays.as_records(CapacitorRelay, equipment.capacitor_relays, sensors)
        # One that is stated beyond its range may stay there, and never goes further.
        self._bounds = np.array(
            [[min(device.lowest, device.stated), max(device.highest, device.stated)] for device in devices], dtype=float
        )
        self.solver = make_solver(sensors)

    def __deepcopy__(self, memo: object) -> Controls:
        return self  # nothing changes it

    def with_source_at(self, vm_pu: float) -> Controls:
        """The same controls on a network whose sources are at this voltage."""
        moved = copy.copy(self)
        moved.solver = self.solver.with_source_at(vm_pu)
        return moved

    def stated(self, worlds: int) -> Records:
        """The state of the feeder as loaded."""
        state = np.zeros((worlds, len(self.devices)), relays.STATE)
        state["position"] = [device.stated for device in self.devices]
        state["opened_s"] = -np.inf
        return state

    def settle(
        self,
        state: Records,
        solve: Callable[[Indices, Floats], Flow],
        acting: Flags,
        time_h: float,
        hour_of_day: Floats,
    ) -> tuple[Records, Flow]:
        """The state once the relays of the `acting` worlds are content, and every world's flow in it.

        `solve` takes some worlds and their positions. Only a world in which something moved is solved again.
        Where `hour_of_day` is NaN, a capacitor on a timer stays as it is.
        """
        history = np.empty((_MOST_ROUNDS + 1, *state.shape), relays.STATE)
        history[0] = state
        state = state.copy()
        stage = np.zeros(len(state), dtype=np.int64)
        wishes = np.empty(2 * len(self._tap_relays) + len(self._capacitor_relays), relays.WISH)
        constants = (self._tap_relays, self._capacitor_relays, self._bounds)
        moment = (3600.0 * time_h, hour_of_day)

        worlds = np.arange(len(state))
        flow = latest = solve(worlds, state["position"].copy())
        for done in range(_MOST_ROUNDS):
            assert latest._readings is not None
            moves = latest.converged & acting[worlds]
            relays.act(*constants, worlds, latest._readings, *moment, history, done, stage, wishes, moves)
            worlds = worlds[moves]
            if not len(worlds):
                break
            state[worlds] = moved = history[done + 1, worlds]
            latest = solve(worlds, moved["position"].copy())
            flow._overwrite(worlds, latest)
        return state, flow
