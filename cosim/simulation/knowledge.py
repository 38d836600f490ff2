"""What a policy may know in a batch of worlds. Whatever it does to what it is given, it misleads only itself."""

import copy
from collections.abc import Iterable, Mapping

import numpy as np

from cosim.agents.clock import Timeline
from cosim.agents.controlled import ControlledGroup
from cosim.agents.custom import CustomAgents
from cosim.agents.group import Group
from cosim.agents.knowledge import Future, Knowledge
from cosim.agents.turbines import wind_path
from cosim.agents.world import World, Worlds
from cosim.forecasting.repeats import Repeats
from cosim.forecasting.rolling import RollingForecasts
from cosim.foundation.arrays import Floats
from cosim.simulation.live_network import LiveNetwork
from cosim.simulation.plan import Plan

_LONGEST_FORECAST_DAYS = 14


def knowledge(
    plan: Plan,
    worlds: Worlds,
    groups: Mapping[str, Group],
    own_load_kw: Floats,
    live: LiveNetwork,
    future: Future | None,
    is_batched: bool,
) -> Knowledge:
    """Gather what the views of a batch read from."""
    scenario = plan.scenario
    briefing = plan.briefing()
    timelines = [world.timeline for world in worlds.each]
    agents = groups[CustomAgents.kind]
    assert isinstance(agents, CustomAgents)
    return Knowledge(
        site=plan.site(worlds.count),
        worlds=worlds,
        groups={kind: group for kind, group in groups.items() if isinstance(group, ControlledGroup)},
        agents=agents,
        series=_read_only(worlds.series),
        own_load_kw=_read_only(own_load_kw),
        hour_of_day=_by_world(timeline.hour_of_day for timeline in timelines),
        weekday=_by_world(timeline.weekday for timeline in timelines),
        hours_to_window=_by_world(map(scenario.reserve.hours_to_window, timelines)) if scenario.reserve else None,
        demand=copy.deepcopy(plan.demand),
        network=live,
        forecasts=_ForecastsOnDemand(plan, worlds, is_batched),
        future=future,
        columns_in_use=lambda: briefing.columns_in_use,
    )


def _read_only(values: np.ndarray) -> np.ndarray:
    seen = values.view()
    seen.setflags(write=False)
    return seen


def _by_world(columns: Iterable[np.ndarray]) -> np.ndarray:
    return _read_only(np.column_stack(list(columns)))


class _ForecastsOnDemand:
    """A world's forecasts are set up when first asked for, and are shown its series only up to the present."""

    def __init__(self, plan: Plan, worlds: Worlds, is_batched: bool) -> None:
        self._plan = plan
        self._is_batched = is_batched
        self._worlds = worlds
        self._each = worlds.each
        self._made: dict[int, RollingForecasts] = {}
        self._shown_steps = [0] * worlds.count
        worlds.at_new_series.append(self._reread_series)

    def _reread_series(self) -> None:
        step = self._worlds.step
        for row, forecasts in self._made.items():
            forecasts.revise(step, self._each[row].series[step])

    def __call__(self, row: int, step: int) -> RollingForecasts:
        world = self._each[row]
        if row not in self._made:
            self._made[row] = _forecasts(self._plan, world, self._is_batched)
        forecasts = self._made[row]
        new = slice(self._shown_steps[row], step + 1)
        forecasts.values[forecasts.first_row :][new] = world.series[new]
        self._shown_steps[row] = max(self._shown_steps[row], step + 1)
        return forecasts


def _forecasts(plan: Plan, world: World, is_batched: bool) -> RollingForecasts:
    scenario = plan.scenario
    timeline = world.timeline
    names = plan.demand.series_names
    before = plan.calendar.before(timeline, scenario.forecast.history_days * 1440 // scenario.step_minutes)
    market = scenario.market
    leaders = plan.demand.leaders
    told = {names.index(name): spec.known_ahead for name, spec in scenario.series.items() if spec.known_ahead}
    told |= {column: True for column, leader in enumerate(leaders.tolist()) if told.get(leader) is True}
    return RollingForecasts(
        spec=scenario.forecast,
        template=copy.deepcopy(plan.forecaster),
        values=np.vstack([plan.series(before, world.chance, "earlier series"), np.full(world.series.shape, np.nan)]),
        hour_of_week=np.append(before.hour_of_week, timeline.hour_of_week),
        first_row=before.steps,
        step_hours=timeline.step_hours,
        leaders=leaders.copy(),
        known={column: world.series[:, column].copy() for column in told},
        day_ahead={column for column, how in told.items() if how == "day-ahead"},
        selling=None if "sell_price" in scenario.series else (market.import_fee_per_kwh, market.sell_share),
        repeats=_repeats(plan, before, timeline),
        generated=_generated_columns(plan),
        keeps_schedule=is_batched,
    )


def _repeats(plan: Plan, before: Timeline, timeline: Timeline) -> Repeats | None:
    """None if no measurement comes twice."""
    if not plan.calendar.is_measured:
        return None
    scenario = plan.scenario
    day_rows = 1440 // scenario.step_minutes
    # A row leaves the past after history_days, and the last model that learnt it is replaced refit_days later.
    memory_days = scenario.forecast.history_days + scenario.forecast.refit_days + _LONGEST_FORECAST_DAYS
    repeats = Repeats.find(
        plan.calendar.origins(np.append(before.utc_minutes, timeline.utc_minutes)),
        monday_row=before.steps + scenario.warmup_steps,
        week_rows=7 * day_rows,
        memory_rows=round(memory_days * day_rows),
    )
    return repeats if np.isfinite(repeats.returns_at).any() else None


def _generated_columns(plan: Plan) -> set[int]:
    """Their noise is new each time that a week is drawn."""
    measured = {*plan.records, *plan.columns.blends}
    if plan.as_measured:
        measured.add("load")
    return {plan.demand.series_names.index(name) for name in plan.columns.specs if name not in measured}


def foresight(plan: Plan, world: World, energy_price: float) -> Future:
    """The wind is drawn a second time from the same streams, which gives the same paths."""
    edges_h = np.arange(world.timeline.steps + 1) * world.timeline.step_minutes / 60

    def mean_wind_kw(sources: list) -> Floats:
        means = [wind_path(turbines, world.chance, world.timeline).means_kw(edges_h) for turbines in sources]
        return np.array(means).reshape(len(sources), world.timeline.steps).T

    briefing = plan.briefing()
    driven_kw = briefing.driven_wind_kw(world.series)
    stores_kw = briefing.driven_ces_kw(world.series)
    return Future(
        series=dict(zip(plan.demand.series_names, world.series.T.copy(), strict=True)),
        wind_kw=mean_wind_kw([[turbine] for turbine in plan.placement.wind]) + driven_kw,
        ces_wind_kw=mean_wind_kw([store.turbines for store in plan.placement.ces]) + stores_kw,
        visits=tuple(world.visits.of_vehicle(number).copy() for number in range(len(plan.placement.vehicles))),
        outages=tuple(world.outages),
        stored_energy_price=energy_price,
    )
