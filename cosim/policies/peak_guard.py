"""Keep a schedule's import under the peak that is paid for, whatever the forecast missed."""

import numpy as np
from numpy.typing import NDArray

from cosim.agents.view import SetPoints, View
from cosim.foundation.arrays import Floats
from cosim.policies.sharing import in_order, in_proportion, total


def import_kw(view: View, answer: SetPoints | None) -> float:
    """Losses aside, if vehicles and batteries follow this answer."""
    if not view.connected:
        return 0.0
    cars = view.vehicles
    cars_kw = cars.max_charge_kw * (cars.needed_kwh > 0) if answer is None else np.asarray(answer.vehicles_kw, float)
    batteries_kw = 0.0 if answer is None else np.asarray(answer.batteries_kw, float).sum()
    return float(view.net_load_kw + view.ces.power_kw.sum() + (cars_kw * cars.plugged).sum() + batteries_kw)


class PeakGuard:
    """It meters the import from call to call, as the charge falls on the mean of a step."""

    EVENTS = ("wind", "arrival", "departure", "full", "empty", "outage", "restoration")
    """All that change the import within a step."""

    def __init__(self, warmup_steps: int) -> None:
        self.reached_kw = 0.0
        self._warmup_steps = warmup_steps
        self._step = -1
        self._time_h = 0.0
        self._import_kw = 0.0
        self._step_kwh = 0.0

    def meter(self, view: View) -> bool:
        """Return whether a step has begun."""
        self._step_kwh += self._import_kw * (view.time_h - self._time_h)
        self._time_h = view.time_h
        if view.step == self._step:
            return False
        self.reached_kw = max(self.reached_kw, self._step_kwh / view.site.step_hours)
        if view.step == self._warmup_steps:
            self.reached_kw = 0.0  # the warm-up's peak is not billed
        self._step = view.step
        self._step_kwh = 0.0
        return True

    def note(self, view: View, answer: SetPoints | None) -> None:
        self._import_kw = import_kw(view, answer)

    def hold(self, view: View, answer: SetPoints, planned_kw: float, may_wait: NDArray[np.bool_]) -> SetPoints:
        """Above the planned peak, the vehicles that may wait do so, and then batteries give way."""
        step_hours = view.site.step_hours
        hours_left = max((view.step + 1) * step_hours - view.time_h, 1e-9)
        allowed_kw = (max(self.reached_kw, planned_kw) * step_hours - self._step_kwh) / hours_left
        excess_kw = np.full((1, 1), max(import_kw(view, answer) - allowed_kw, 0.0))
        batch = view.as_batch()
        cars = batch.vehicles
        cars_kw: Floats = np.asarray(answer.vehicles_kw, float)
        batteries_kw: Floats = np.asarray(answer.batteries_kw, float)
        deferred_kw = in_order(excess_kw, np.maximum(cars_kw, 0)[None] * may_wait, -cars.laxity_hours)
        relief_kw = in_proportion(excess_kw - total(deferred_kw), batteries_kw + batch.batteries.max_discharge_kw)
        return SetPoints(vehicles_kw=cars_kw - deferred_kw[0], batteries_kw=batteries_kw - relief_kw[0])
