"""Voltage and loading limits in a schedule. A row is added only where the AC power flow of a plan asks for one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.foundation.arrays import Floats, Indices
from cosim.optimisation.feeder_model import FeederModel, TrialFlow
from cosim.optimisation.linear_form import Places
from cosim.optimisation.program import Program
from cosim.optimisation.site import Site

_PU_PER_PERCENT = 1e-3
"""Puts loading on the scale of voltage, so that one margin and one tolerance serve both."""
_NO_INFLUENCE_PU = 1e-5
_UNSURE_TAP_PU = 0.00625
"""Where in its band a tap will stand later is not known, and so neither is a voltage to within this."""


@dataclass(frozen=True)
class Point:
    """Some slots of a plan, solved. `drawn` is [slots, controls]: kW at each controlled bus, then each kvar."""

    slots: NDArray[np.int64]
    drawn: Floats
    flow: TrialFlow
    excess_pu: Floats
    """[slots, limits]: how far each lies beyond each limit. Low voltages, then high ones, then loadings."""
    feeder: Callable[[int], FeederModel]
    """Of each row, with its own taps."""


class Connections(NamedTuple):
    """Where a plan's controls act."""

    active: Indices
    """The bus of each that is an active power. The last belong to one of `Placement.responding` each."""
    reactive: Indices
    by_kind: Mapping[str, Indices]
    """The control of each device of the kinds that have an inverter."""


@dataclass(frozen=True)
class _Cut:
    row: Places
    slack: Places
    slope: Floats
    unit: float


class FeederLimits:
    """Checks a plan by AC power flow, and cuts it off where it breaks a limit."""

    def __init__(
        self, site: Site, program: Program, terms: tuple[Places, Floats, Places], buses: Connections, margin_pu: float
    ) -> None:
        """`terms` are the program's columns, [terms, slots], with the sign and the control of each."""
        self._site = site
        self._program = program
        self._margin_pu = margin_pu
        self._columns, self._signs, self._controls = terms
        self._active, self._reactive, self._control_by_kind = buses
        self._responding = site.devices.responding
        self._cuts: dict[tuple[int, int], _Cut] = {}
        self._left_to_taps = np.ones(2 * len(site.bus_names), dtype=bool)
        """The voltage limits that get no cut beyond the first slot, as no plan has yet broken them by a whole tap."""
        self.penalty_per_kw = np.zeros(self._columns.shape[1])

    def set_background(self, feeder: FeederModel, series: Floats, hour_of_day: Floats, others_kw: Floats) -> None:
        """`series` and `hour_of_day` run over the slots. `others_kw` is what devices outside the plan draw, by bus."""
        self._feeder = feeder
        self._hour_of_day = hour_of_day
        self._series = series
        self._others_kw = others_kw

    def drawn(self, values: Floats) -> Floats:
        drawn = np.zeros((len(self._active) + len(self._reactive), self._columns.shape[1]))
        np.add.at(drawn, self._controls, values[self._columns] * self._signs[:, None])
        return drawn.T

    def _snapshots(self, slots: NDArray[np.int64], drawn: Floats) -> tuple[Floats, Floats, Floats]:
        p_kw = np.tile(self._others_kw, (len(slots), 1))
        q_kvar = np.zeros_like(p_kw)
        np.add.at(p_kw.T, self._active, drawn[:, : len(self._active)].T)
        np.add.at(q_kvar.T, self._reactive, drawn[:, len(self._active) :].T)
        return self._series[slots], p_kw, q_kvar

    def solve(self, slots: NDArray[np.int64], drawn: Floats) -> Point:
        """Taps, capacitors and inverters answer each slot.

        Where a plan has no solution, it is scaled back until it has one: a cut from there still pushes back.
        """
        drawn = drawn[slots]
        site = self._site
        for _ in range(6):
            answer = self._feeder.settled(
                *self._snapshots(slots, drawn),
                inverters_kva=self._asked_kva(drawn),
                hour_of_day=self._hour_of_day[slots],
            )
            flow = answer.flow
            if flow.converged.all():
                break
            drawn[~flow.converged] *= 0.6
        # A cut must start from what is fed in, as asking for more changes nothing.
        drawn[:, len(self._active) - len(self._responding.devices) : len(self._active)] += answer.withheld_kw
        over = (flow.loading_percent - 100) * _PU_PER_PERCENT
        excess_pu = np.hstack([site.v_min_pu - flow.vm_pu, flow.vm_pu - site.v_max_pu, over])
        return Point(slots, drawn, flow, np.where(np.isnan(excess_pu), -1, excess_pu), answer.feeder)

    def _asked_kva(self, drawn: Floats) -> np.ndarray | None:
        if not self._responding.devices:
            return None
        kw = {kind: drawn[:, controls] for kind, controls in self._control_by_kind.items()}
        return self._responding.asked_kva(kw, drawn[:, len(self._active) :])

    def slopes(self, point: Point, row: int) -> tuple[Floats, Floats]:
        """For each control: the slopes of the excesses, [controls, limits], and those of the import."""
        series, p_kw, q_kvar = (part[0] for part in self._snapshots(point.slots[[row]], point.drawn[[row]]))
        found = point.feeder(row).sensitivity(series, p_kw, q_kvar, kw_buses=self._active, kvar_buses=self._reactive)
        if not found.converged:
            controls = np.arange(point.drawn.shape[1])
            return np.zeros((len(controls), point.excess_pu.shape[1])), (controls < len(self._active)).astype(float)
        return np.hstack([-found.vm_pu, found.vm_pu, found.loading_percent * _PU_PER_PERCENT]), found.import_kw

    def forget(self) -> None:
        self._cuts.clear()
        self._program.drop_cuts()

    def recentre(self, point: Point) -> None:
        """Move the cuts so that they are exact at this point."""
        rows = {slot: row for row, slot in enumerate(point.slots.tolist())}
        for (slot, limit), cut in self._cuts.items():
            row = rows.get(slot)
            if row is None:
                self._program.set_sides(cut.row, -inf, inf)
            elif point.flow.converged[row]:
                room_pu = cut.slope @ point.drawn[row] - point.excess_pu[row, limit] - self._margin_pu
                self._program.set_sides(cut.row, -inf, room_pu / cut.unit)

    def tighten(self, point: Point, values: Floats | None, within_pu: float) -> NDArray[np.int64]:
        """Cut the worst limit of each kind that a slot comes within `within_pu` of. Return the slots so changed.

        A limit whose cut the solution `values` already gives up on is passed over.
        """
        buses = len(self._site.bus_names)
        beyond_pu = point.excess_pu + within_pu
        if self._feeder.moves_taps:
            self._left_to_taps &= (point.excess_pu[:, : 2 * buses] <= _UNSURE_TAP_PU).all(axis=0)
            beyond_pu[1:, : 2 * buses][:, self._left_to_taps] = -inf
        rows = {slot: row for row, slot in enumerate(point.slots.tolist())}
        for (slot, limit), cut in self._cuts.items():
            if slot in rows and (values is None or cut.slack[0] < len(values)):
                beyond_pu[rows[slot], limit] -= inf if values is None else values[cut.slack[0]] * cut.unit
        changed = []
        for row in np.flatnonzero(beyond_pu.max(axis=1) > 0).tolist():
            slopes = self.slopes(point, row)[0]
            slot = int(point.slots[row])
            columns = self._columns[:, slot]
            span = np.bincount(self._controls, self._program.upper[columns] - self._program.lower[columns], len(slopes))
            beyond = np.where(span @ np.abs(slopes) > _NO_INFLUENCE_PU, beyond_pu[row], 0)
            for kind in np.split(np.arange(len(beyond)), [buses, 2 * buses]):
                if kind.size and beyond[limit := int(kind[beyond[kind].argmax()])] > 0:
                    self._cut(slot, limit, slopes[:, limit])
                    changed.append(slot)
        if changed:
            self.recentre(point)
        return np.array(changed, dtype=np.int64)

    def _cut(self, slot: int, limit: int, slope: Floats) -> None:
        """Scaled to kW at the bus of most influence, so that its slack has a price like any other power."""
        program = self._program
        unit = float(np.abs(slope).max())
        stale = self._cuts.get((slot, limit))
        if stale:
            program.set_sides(stale.row, -inf, inf)
        slack = program.add_columns(1, inf, self.penalty_per_kw[slot])
        weights = slope[self._controls] * self._signs / unit
        weights[np.abs(weights) < 1e-6] = 0
        row = program.add_cuts(np.append(self._columns[:, slot], slack), np.append(weights, -1))
        self._cuts[slot, limit] = _Cut(row, slack, slope, unit)

    def broken(self, point: Point) -> dict[str, str]:
        """A sentence for each kind of limit that the point's first slot breaks."""
        names = self._site.bus_names
        low, high, over = np.split(point.excess_pu[0], [len(names), 2 * len(names)])
        broken = {
            limit: f"No action holds {limit} at bus {names[beyond.argmax()]}, so the limit was softened."
            for limit, beyond in (("v_min_pu", low), ("v_max_pu", high))
            if beyond.max() > 0
        }
        if over.max(initial=0) > 0:
            broken["loading"] = "No action holds every line within its rating, so the limit was softened."
        return broken
