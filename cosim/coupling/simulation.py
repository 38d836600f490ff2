"""One world, stepped from outside."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self

import pandapower as pp

from cosim.agents.group import Totals
from cosim.agents.view import SetPoints, View
from cosim.coupling.outside_demand import AgentsAndOutside, ByBus
from cosim.coupling.outside_series import OutsideSeries
from cosim.coupling.pacing import Pacer
from cosim.coupling.stepper import Stepper
from cosim.coupling.summing_up import Summary, results_of, summed_up
from cosim.errors import InputError
from cosim.foundation.once import reading_once
from cosim.networks.feeder import Feeder
from cosim.optimisation.site import Site
from cosim.policies.base import Policy
from cosim.policies.built_in import is_built_in
from cosim.results.results import Results
from cosim.runs.experiment import given_network, prepare
from cosim.scenario.documents import Source
from cosim.simulation.batch import Outside
from cosim.simulation.step_flow import StepFlow, StepReader

_LOWEST_SOURCE_PU = 0.5
_HIGHEST_SOURCE_PU = 1.5


class Simulation:
    """One replication that moves on only when `step` is called.

    Use it in a `with` block. Its warm-up is stepped too, and is left out of the metrics.

    Args:
        scenario: A bundled name, a TOML file, or a dict with the same tables.
        replication: Which world of `cosim.run` it is.
        days: The measured length. If omitted, the scenario's.
        seed: Fixes every random stream. If omitted, the scenario's.
        overrides: Changes to the scenario by dotted key.
        network: A network to use in place of the scenario's feeder.
        policy: A policy as `cosim.run` takes one, whose answers `decide` gives. Its `wake_on` counts.
        wake_on: Events at which `step` also returns, within a step.
        speed: Simulated time over real time, to which `step` holds the run. With None it runs flat out.

    Attributes:
        site: What policies are told of the feeder and its devices.
        flow: The power flow of the last whole step, for its mean power. None until there is one.

    Raises:
        InputError: If the scenario or an argument is bad, or the scenario has a sweep. Once it has finished, failed or
            been closed, so does each method that would steer it.
    """

    def __init__(
        self,
        scenario: Source,
        *,
        replication: int = 0,
        days: float | None = None,
        seed: int | None = None,
        overrides: Mapping[str, Any] | None = None,
        network: Feeder | pp.pandapowerNet | None = None,
        policy: Any = None,
        wake_on: Collection[str] = (),
        speed: float | None = None,
    ) -> None:
        if not isinstance(replication, int | Integral) or replication < 0:
            raise InputError(f"replication must be a whole number from 0, not {replication!r}.")
        self._pacer = Pacer(speed)
        flags = {key: value for key, value in {"days": days, "seed": seed}.items() if value is not None}
        net, changes = given_network(network, {**(overrides or {}), **flags})
        changes |= {"replications": 1, "precision": {}, "output.trace_replications": int(replication) + 1}
        with reading_once():
            self._experiment = prepare(scenario, _as_policies(policy, wake_on), changes, net)
        if self._experiment.scenario.sweep:
            raise InputError('A Simulation is one world, and this scenario has a sweep. Add overrides={"sweep": {}}.')
        self._replication = int(replication)
        self._plan = plan = self._experiment.points[0].plan
        contender = plan.contenders[0]
        self._is_batched = contender.batched
        # Steps that wait to be booked can be booked early only between steps, and inverters are read from one step.
        books_each_step = bool(contender.wake_on) or plan.grid.curves is not None
        outside = Outside(
            books_each_step=books_each_step,
            agents=AgentsAndOutside,
            replaces_series=True,
            # The built-in rules ask no forecaster, so their caller is told what a single world is.
            forecasts_as_batch=contender.batched and not is_built_in(contender.template),
        )
        self._stepper = Stepper(plan, replace(contender, batched=False), [self._replication], outside)
        self._batch = self._stepper.batch
        self._worlds = self._batch.worlds
        self._demand = next(group for group in self._worlds.groups if isinstance(group, AgentsAndOutside))
        self._reader = StepReader(plan, self._worlds, self._batch.recorder)
        self._batch.aggregator.after_step = self._end_step
        self._has_agents = bool(plan.placement.agents)
        self._may_stop_within_step = bool(contender.wake_on) or self._has_agents
        self._totals_of_whole_steps: Totals | None = None
        self._by_bus = ByBus(plan.grid.bus_names)
        self._series = OutsideSeries(plan)
        self._own_series = self._worlds.each[0].series.copy()
        self._worlds.before_step.insert(0, self._enter_series)
        self._source_vm_pu: float | None = None
        self._is_running = False
        self._is_closed = False
        self._summary: Summary | None = None
        self._notices: list[str] = []
        """What an adapter adds to those of the results."""
        self.site: Site = self._stepper.view.site
        self.flow: StepFlow | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def view(self) -> View:
        """What a policy sees now: the series, the devices' states and the present voltages."""
        return self._stepper.view

    @property
    def finished(self) -> bool:
        """Whether the last step is done."""
        return self._stepper.has_ended

    @property
    def late_steps(self) -> int:
        """How many steps ended after their time on the wall clock."""
        return self._pacer.late_steps

    def decide(self) -> SetPoints | None:
        """The answer of `policy` to the view. Ask once for each `step`, as a policy may keep state.

        Raises:
            PolicyError: If the policy raises an exception.
        """
        self._check_can_go_on()
        view = self.view
        return self._batch.aggregator.ask(self._batch.decide, view.as_batch() if self._is_batched else view)

    def replace_series(self, values: Mapping[str, float | None]) -> None:
        """Hold these series at these values from this step on, as in `{"price": 0.3}`. None releases a series.

        Read `view` again to see them. In a view taken before, only the forecasts follow them. Called at an event
        within a step, they hold from the next step.

        Raises:
            InputError: If there is no such series, or a value is not a finite number.
        """
        self._check_can_go_on()
        self._series.hold(values)
        worlds = self._worlds
        if self._batch.aggregator.starts_step:
            self.view._keep_with_series()
            self._batch.replace_series(self._series.in_place_of(self._own_series[worlds.step]))
            worlds.begin_step(worlds.step, worlds.row)
            self._stepper.view = self._batch.aggregator.shown_again()

    def set_source_voltage(self, vm_pu: float) -> None:
        """Hold every source at this voltage, from the present step on. The view shows it at once.

        Raises:
            InputError: If the voltage is not a plausible number of p.u.
        """
        self._check_can_go_on()
        if not (isinstance(vm_pu, float | Real) and _LOWEST_SOURCE_PU <= vm_pu <= _HIGHEST_SOURCE_PU):
            raise InputError(
                f"source_vm_pu is {vm_pu!r:.60}. Give p.u. from {_LOWEST_SOURCE_PU} to {_HIGHEST_SOURCE_PU}, not volts."
            )
        if vm_pu == self._source_vm_pu:
            return
        self._source_vm_pu = float(vm_pu)
        self.view._keep_with_series()
        self._batch.aggregator.book_steps_done()
        network = self._batch.recorder.network
        network.grid = replace(self._plan.grid.with_source_at(self._source_vm_pu), state=network.grid.state)
        self._stepper.view = self._batch.aggregator.shown_again()

    def _enter_series(self) -> None:
        if self._series.held:
            self._batch.replace_series(self._series.in_place_of(self._own_series[self._worlds.step]))

    def _show_agents_next_series(self) -> None:
        """At the turn of a step they act, and measure the voltage, before its series are entered."""
        coming = self._worlds.step + 1
        if self._has_agents and self._series.ever_held and coming < self._worlds.steps:
            self._worlds.series[coming, 0] = self._series.in_place_of(self._own_series[coming])

    def _end_step(self) -> None:
        self._reader.read_meters()
        if self._may_stop_within_step and self._worlds.step >= self.site.warmup_steps:
            self._totals_of_whole_steps = self._batch.closing_totals()

    def step(self, set_points: SetPoints | None = None, p_kw: Any = None, q_kvar: Any = None) -> StepFlow | None:
        """Run to the end of the step, or to the next event asked for, and return `flow`.

        Args:
            set_points: As a policy returns them. None leaves every device uncontrolled.
            p_kw: Further demand until the next call: a number for each of `site.bus_names`, or a dict by name.
            q_kvar: Further reactive demand, in the same way.

        Raises:
            InputError: For a NaN, an unknown bus or a wrong length. Time has not moved, so the step can be tried again.
            PolicyError: For such a fault in the set-points. That step can also be tried again.
            AgentError: If one of the scenario's own agents fails. The steps before it can still be saved.
        """
        self._check_can_go_on()
        active_kw = self._by_bus.checked("p_kw", p_kw)
        reactive_kvar = self._by_bus.checked("q_kvar", q_kvar)
        self._stepper.answer(set_points)
        self._demand.draw(active_kw, reactive_kvar)
        self._show_agents_next_series()
        self._pacer.start()
        self._summary = None
        self._is_running = True
        self._stepper.run_on()
        self._is_running = False
        if self.finished:
            self._stepper.view = self._batch.aggregator.shown_again()
        ends_step = self.finished or self._batch.aggregator.starts_step
        if ends_step:
            self.flow = self._reader.flow()
        self._pacer.wait_until(self.view.time_h, ends_step)
        return self.flow

    def _check_can_go_on(self) -> None:
        if self.finished:
            raise InputError("The simulation has finished. Read its metrics, or start one with more days.")
        if self._is_closed:
            raise InputError("The simulation is closed. Step it inside its with block.")
        if self._is_running:
            raise InputError("The last step failed or was interrupted. Save the steps before it, and start anew.")

    @property
    def metrics(self) -> dict[str, float]:
        """As that replication's row of `results.table`. Before the end, they are of the measured steps so far.

        Raises:
            InputError: If no step after the warm-up is done yet.
        """
        return dict(self._summed_up().outcome.metrics)

    def results(self) -> Results:
        """As `cosim.run` gives for this replication alone. Before the end, a notice says how far it came.

        Raises:
            InputError: If no step after the warm-up is done yet.
        """
        return results_of(self._experiment, self._replication, self._summed_up())

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write `results()` to a file that `cosim report` and `cosim.load_results` open.

        Raises:
            InputError: If there are no results yet, or the file exists and `overwrite` is false.
        """
        self.results().save(path, overwrite)

    def _summed_up(self) -> Summary:
        if self._summary is None:
            if not self._has_measured():
                raise InputError("No measured step is done yet, so there are no metrics. The warm-up does not count.")
            totals = self._totals_of_whole_steps
            self._summary = summed_up(self._plan, self._batch, totals, self._demand.is_used, self._series.ever_held)
            self._summary.notices.extend(self._notices)
            if self._source_vm_pu is not None:
                self._summary.outcome.extremes.clear()
                self._summary.notices.append("The source's voltage was set from outside, so no referee checked a step.")
            if self.late_steps:
                self._summary.notices.append(f"{self.late_steps} steps ended after their time on the wall clock.")
        return self._summary

    def _has_measured(self) -> bool:
        if not self._is_closed:
            self._batch.aggregator.book_steps_done()
        return self._batch.recorder.booked_steps > 0

    def close(self) -> None:
        """End the scenario's own agents, and free the run's memory. Its metrics and results stay."""
        if self._is_closed:
            return
        try:
            self.view._keep()
            if self._has_measured():
                self._summed_up()
        finally:
            self._is_closed = True
            self._stepper.close()


def _as_policies(policy: Any, wake_on: Collection[str]) -> Any:
    if policy is None:
        waiting = _NoPolicy()
        waiting.wake_on = wake_on
        return {"outside": waiting}
    if wake_on:
        raise InputError("Give either policy or wake_on. A policy has a wake_on of its own.")
    return [policy]


class _NoPolicy(Policy):
    def decide(self, view: View) -> None:
        return None
