"""The controls of a pandapower network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandapower as pp

from cosim.networks import extraction
from cosim.networks.branches import label
from cosim.networks.controls.balanced_parts import KernelWiring, Place, column_of
from cosim.networks.controls.equipment import (
    Band,
    CapacitorRelay,
    Device,
    Equipment,
    Measure,
    Sensor,
    Sensors,
    Stepping,
    TapRelay,
)
from cosim.networks.controls.regulation import Controls, Switchable
from cosim.networks.elements import elements_of, number_in
from cosim.networks.flow import Floats, Flow, NetworkError
from cosim.networks.omissions import lacks_tap_changer_type
from cosim.networks.pandapower_controllers import Controller, ShuntController, TapController
from cosim.networks.pandapower_solver import PandapowerSolver
from cosim.networks.working_copy import load_by_bus_kva

_MOST_POSITIONS = 1000


class _Wiring(Protocol):
    """How one kind of solver measures, in per unit."""

    def voltage(self, bus: int) -> Sensor: ...

    def current(self, place: Place, side: str) -> Sensor:
        """Out of a transformer."""

    def solver(self, sensors: Sensors) -> Switchable: ...


def balanced_controls(
    net: pp.pandapowerNet, own: Sequence[Controller], added: Sequence[Controller]
) -> tuple[Controls | None, list[Place]]:
    """Also the element of each device. An added controller takes the place of the network's own for its element."""
    solved, scale = extraction.solved_copy(net, load_by_bus_kva(elements_of(net), len(net.bus)))
    taken = [_place(controller) for controller in added]
    for controller, place in zip(added, taken, strict=True):
        if taken.count(place) > 1:
            raise NetworkError(f"two tables control {label(net, *place)}. Remove one.")
        if not _can_act(solved, controller):
            raise NetworkError(
                f"{label(net, *place)} can control nothing: it or the bus that it senses is out of service, "
                "has no supply, or is a source. Choose another place."
            )
    # As in pandapower, a controller of the network's that cannot act is passed over.
    acting = [*(one for one in own if _place(one) not in taken and _can_act(solved, one)), *added]
    if not acting:
        return None, []
    places = list(dict.fromkeys(map(_place, acting)))
    equipment = Equipment([_device(net, place) for place in places])
    wiring: _Wiring
    if extraction.unsupported_features(net):
        wiring = SwitchedPandapower(net, places)
    else:
        wiring = KernelWiring(net, solved, scale, dict(zip(places, equipment.devices, strict=True)))
    levels = sorted({controller.level for controller in acting})
    for controller in acting:
        device = places.index(_place(controller))
        stage = levels.index(controller.level)
        if isinstance(controller, TapController):
            equipment.tap_relays.append(_tap_relay(net, controller, device, stage, wiring))
        else:
            equipment.capacitor_relays.append(_shunt_relay(net, controller, device, stage, wiring))
    return Controls(equipment, wiring.solver), places


def _place(controller: Controller) -> Place:
    return Place(controller.table if isinstance(controller, TapController) else "shunt", controller.index)


def _sensed_bus(net: pp.pandapowerNet, controller: Controller) -> int:
    column = f"{controller.side}_bus" if isinstance(controller, TapController) else "bus"
    return int(net[_place(controller).table].at[controller.index, column] if controller.bus is None else controller.bus)


def _can_act(solved: pp.pandapowerNet, controller: Controller) -> bool:
    table, index = _place(controller)
    if index not in solved[table].index or _sensed_bus(solved, controller) not in solved.bus.index:
        raise NetworkError(f"A controller of {table} {index} names what the network lacks. Remove the controller.")
    bus = _sensed_bus(solved, controller)
    own_buses = solved[table].loc[index].filter(regex="^(.v_)?bus$")
    has_supply = solved.res_bus.vm_pu[[bus, *own_buses]].notna().all()
    is_source = bus in solved.ext_grid.bus[solved.ext_grid.in_service].to_list()
    return bool(solved[table].in_service[index] and has_supply and not is_source)


def _device(net: pp.pandapowerNet, place: Place) -> Device:
    row = net[place.table].loc[place.element].to_dict()
    name = label(net, *place)
    if place.table == "shunt":
        positions = [number_in(row, "step"), 0.0, number_in(row, "max_step")]
        needed = "step and max_step"
        has_steps = True
    else:
        if lacks_tap_changer_type(net[place.table], "tap")[place.element]:
            raise NetworkError(
                f"{name} has a controller, but pandapower ignores a tap without a tap_changer_type. "
                'Set network.tap_changer_type = "Ratio".'
            )
        neutral = number_in(row, "tap_neutral")
        positions = [number_in(row, "tap_pos", neutral), number_in(row, "tap_min"), number_in(row, "tap_max")]
        needed = "tap_side, tap_neutral, tap_min, tap_max and tap_step_percent"
        has_side = isinstance(row["tap_side"], str)
        has_steps = has_side and not np.isnan(neutral) and number_in(row, "tap_step_percent", 0.0) != 0
    device = Device(name, *positions)
    if not (has_steps and device.lowest < device.highest and np.ptp(positions) <= _MOST_POSITIONS):
        raise NetworkError(f"{name} has a controller, and no range of positions. Fill in its {needed}.")
    return device


def _tap_relay(net: pp.pandapowerNet, controller: TapController, device: int, stage: int, wiring: _Wiring) -> TapRelay:
    place = _place(controller)
    row = net[place.table].loc[place.element].to_dict()
    side_kv = net.bus.vn_kv[row[f"{controller.side}_bus"]]
    # More turns raise the voltage on the tap's own side, and lower it on the other.
    pu_per_tap = row["tap_step_percent"] / 100 * (1 if (row["tap_side"] == "hv") == (controller.side == "hv") else -1)
    if np.cos(np.deg2rad(number_in(row, "tap_step_degree", 0.0))) < 0:
        pu_per_tap = -pu_per_tap
    lower = "mv" if controller.side == "mv" else "lv"
    rated_ratio = row[f"vn_{lower}_kv"] / row["vn_hv_kv"]
    bus_ratio = net.bus.vn_kv[row[f"{lower}_bus"]] / net.bus.vn_kv[row["hv_bus"]]
    compensation_pu = controller.compensation_ohm * net.sn_mva / side_kv**2
    return TapRelay(
        device=device,
        voltages=[wiring.voltage(_sensed_bus(net, controller))],
        currents=[wiring.current(place, controller.side)] if compensation_pu else [],
        band=Band(controller.low_pu, controller.target_pu, controller.high_pu, compensation_pu),
        volts_per_tap=pu_per_tap * rated_ratio / bus_ratio,
        stepping=Stepping.CONTINUOUS if controller.is_continuous else Stepping.ONE_TAP,
        delay_s=controller.delay_s,
        stage=stage,
    )


def _shunt_relay(
    net: pp.pandapowerNet, controller: ShuntController, device: int, stage: int, wiring: _Wiring
) -> CapacitorRelay:
    return CapacitorRelay(
        device=device,
        measure=Measure.HOUR_OF_DAY if controller.by_clock else Measure.VOLTAGE,
        on=controller.on,
        off=controller.off,
        sensors=[wiring.voltage(_sensed_bus(net, controller))],
        increment=-np.sign(net.shunt.q_mvar[controller.index]) * controller.increment,
        on_delay_s=controller.delay_s,
        off_delay_s=controller.delay_s,
        stage=stage,
    )


class SwitchedPandapower(PandapowerSolver):
    """pandapower with positions for each snapshot: the referee, and the fallback.

    Its sensors' nodes are places in `_measured`. A current's angle is relative to the voltage at its own bus.
    """

    def __init__(self, net: pp.pandapowerNet, places: Sequence[Place]) -> None:
        super().__init__(net)
        self._places = places
        self._measured: list[tuple[Place, str]] = []
        self._sensors: Sensors = ()
        for table, _ in places:
            self._net[table][column_of(table)] = self._net[table][column_of(table)].astype(float)

    def voltage(self, bus: int) -> Sensor:
        return self.current(Place("bus", bus), "")

    def current(self, place: Place, side: str) -> Sensor:
        self._measured.append((place, side))
        return [(len(self._measured) - 1, 1.0)]

    def solver(self, sensors: Sensors) -> Switchable:
        self._sensors = sensors
        return self

    def solve(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats, taps: Floats | None = None) -> Flow:
        if taps is None:
            return super().solve(p_kw, q_kvar, load_scale)
        return self.solve_at(p_kw, q_kvar, load_scale, taps)

    def solve_at(self, p_kw: Floats, q_kvar: Floats, load_scale: Floats, positions: Floats) -> Flow:
        flow = Flow._allocate(p_kw.shape, len(self._rated))
        readings = np.full((len(p_kw), len(self._sensors)), np.nan, dtype=complex)
        for snapshot in range(len(p_kw)):
            for (table, index), position in zip(self._places, positions[snapshot], strict=True):
                self._net[table].at[index, column_of(table)] = position
            row = slice(snapshot, snapshot + 1)
            flow._overwrite(row, super().solve(p_kw[row], q_kvar[row], load_scale[row]))
            if flow.converged[snapshot]:
                readings[snapshot] = [self._read(*self._measured[node]) for [(node, _)] in self._sensors]
        return replace(flow, _taps=positions.copy(), _readings=readings)

    def _run(self) -> bool:
        return super()._run() or extraction.run_pandapower(self._net, **extraction.idle_start(self._net))

    def _read(self, place: Place, side: str) -> complex:
        result = self._net[f"res_{place.table}"].loc[place.element]
        if not side:
            return result.vm_pu
        return -complex(result[f"p_{side}_mw"], -result[f"q_{side}_mvar"]) / result[f"vm_{side}_pu"] / self._net.sn_mva
