"""From the courses of a network's elements to the demand at its buses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim.agents.demand import LOAD, Demand, Plant, Power, Term, Terms
from cosim.foundation.arrays import Floats
from cosim.networks.grid import Grid
from cosim.networks.voltage_dependence import DependentLoads
from cosim.scenario.network import NetworkSpec
from cosim.simulation.elements.columns import Columns
from cosim.simulation.elements.courses import Course, Share


class DemandMaker:
    """`devices` holds the labels of the elements that are devices, and so draw no active power here."""

    def __init__(
        self,
        spec: NetworkSpec,
        grid: Grid,
        courses: list[Course],
        columns: Columns,
        devices: set[str],
        added: Power,
        series_peaks: Floats,
    ) -> None:
        self._spec = spec
        self._columns = columns
        self._column_of = {name: column for column, name in enumerate(columns.names)}
        self._devices = devices
        self._added = added
        self._series_peaks = series_peaks
        self._others = [course for course in courses if course.element.role != "load"]
        loads = [course for course in courses if course.element.role == "load"]
        self._by_element = not (all(map(_follows_load, loads)) and grid.scales_all_loads)
        self._loads = loads if self._by_element else []
        self._in_solver = grid.load_columns is not None
        self._dependent = [course for course in self._loads if self._in_solver or course.element.depends_on_voltage]
        self.grid = grid
        if self._dependent and not self._in_solver:
            self.grid = replace(grid, dependent=DependentLoads.of([course.element for course in self._dependent]))

    def make(self, fit: float, load_scale: float) -> Demand:
        """`fit` is a factor on the loads without a meter, and `load_scale` one on all the network's loads."""
        factors = {id(load): load_scale * (1.0 if load.source == "meter" else fit) for load in self._loads}
        network_scale = 0.0 if self._by_element else fit * load_scale

        def power_of(loads: Sequence[Course], places: Sequence[int]) -> Power:
            placed = list(zip(loads, places, strict=True))
            return Power(
                kw=Terms.of(self._term(load.active, place, factors[id(load)]) for load, place in placed),
                kvar=Terms.of(self._term(load.reactive, place, factors[id(load)]) for load, place in placed),
            )

        return Demand(
            series_names=self._columns.names,
            leaders=self._columns.leaders,
            energised=self.grid.energised,
            network_kw=self.grid.load_kw * network_scale,
            network_scale=network_scale,
            own_loads=power_of(self._loads, [load.element.bus for load in self._loads]),
            voltage_dependent=power_of(self._dependent, range(len(self._dependent))),
            voltage_dependent_count=len(self._dependent),
            added_loads=self._added,
            plant=self._plant(fit * load_scale * self._spec.coincidence),
            series_peaks=self._series_peaks,
            loads_in_solver=self._in_solver,
        )

    def _plant(self, load_factor: float) -> Plant:
        stated_kva = np.zeros(len(self.grid.bus_names), dtype=complex)
        steady_kva = np.zeros_like(stated_kva)
        profiled_kw = list[Term]()
        profiled_kvar = list[Term]()
        following_kw = list[Term]()
        for course in self._others:
            element = course.element
            is_generator = element.role == "generator"
            is_device = element.label in self._devices
            scale = self._spec.generator_scale if is_generator else 1.0
            stated_kva[element.bus] += element.kva

            if course.reactive:
                profiled_kvar.append(self._term(course.reactive, element.bus, 1.0))
            elif not is_device:
                steady_kva[element.bus] += 1j * element.kva.imag

            if is_device:
                continue
            if course.active:
                profiled_kw.append(self._term(course.active, element.bus, scale))
            elif is_generator and self._spec.generators_follow_load:
                following_kw.append(Term(LOAD, element.bus, element.kva.real * scale * load_factor))
            else:
                steady_kva[element.bus] += element.kva.real * scale
        return Plant(
            profiled=Power(Terms.of(profiled_kw), Terms.of(profiled_kvar)),
            following_kw=Terms.of(following_kw),
            steady_kw=steady_kva.real.copy(),
            correction_kva=steady_kva - stated_kva,
        )

    def _term(self, share: Share | None, bus: int, factor: float) -> Term:
        if share is None:
            return Term(LOAD, bus, 0.0)
        return Term(self._column_of[share.series], bus, share.size * factor)


def _follows_load(course: Course) -> bool:
    kva = course.element.kva
    return course.active == ("load", kva.real) and course.reactive == ("load", kva.imag)
