"""Views as observations, and actions as set-points. Both are flat, and of a size near 1."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from cosim.agents.view import SetPoints, View
from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats
from cosim.optimisation.briefing import Briefing
from cosim.policies.base import Policy

LARGEST_OBSERVATION = 100.0


class Coding:
    def __init__(self, site: Briefing, controls: Collection[str] | None, price: float) -> None:
        placed = site.placement
        ranges: dict[str, tuple[str, list[Any]]] = {
            "vehicles": ("vehicles_kw", [(-d.spec.v2g_kw, d.spec.charger_kw) for d in placed.vehicles]),
            "batteries": ("batteries_kw", [(-d.spec.rated_discharge_kw, d.spec.power_kw) for d in placed.batteries]),
            "ces": ("ces_output_kw", [(0, d.spec.max_output_kw) for d in placed.ces]),
            "wind": ("wind_limit_kw", [(0, d.spec.rated_kw) for d in placed.wind]),
            "pv": ("pv_limit_kw", [(0, d.spec.peak_kw) for d in placed.pv]),
            "thermal": ("thermal_kw", [(0, d.spec.capacity_kw) for d in placed.thermal]),
            "inverters": ("inverters_kvar", [(-d.spec.max_kvar, d.spec.max_kvar) for d in placed.inverters]),
        }
        for kind in set(controls or ()) - ranges.keys():
            raise InputError(f"controls: there is no kind '{kind}'. {suggestion(kind, ranges)}")
        chosen = [pair for kind, pair in ranges.items() if pair[1] and (controls is None or kind in controls)]
        if not chosen:
            raise InputError("controls: the scenario has no such device to command. Add one, or name another kind.")
        self._ranges = {field: np.array(limits, dtype=float).T for field, limits in chosen}
        self.actions = sum(len(limits) for _, limits in chosen)
        self._load_kw = float(site.demand.served_kw(np.ones(len(site.demand.series_names)))) or 1.0
        self._price, self._feeder = price or 1.0, len(site.grid.bus_names) > 1

    def observation(self, view: View) -> Any:
        cars, angle = view.vehicles, 2 * np.pi * view.hour_of_day / 24
        site = [np.sin(angle), np.cos(angle), view.weekday / 6, view.connected, view.price / self._price]
        site += [view.sell_price / self._price, view.net_load_kw / self._load_kw]
        if self._feeder:
            supplied_pu = view.vm_pu[view.vm_pu > 0]
            site += [20 * (supplied_pu.min(initial=1) - 1), 20 * (supplied_pu.max(initial=1) - 1)]
        parts = [site, view.batteries.soc, view.ces.soc, cars.plugged, cars.needed_kwh / cars.capacity_kwh]
        parts += [np.where(cars.plugged, cars.hours_left / 24, 0), view.thermal.running]
        parts += [kind.available_kw / np.maximum(kind.rated_kw, 1e-9) for kind in (view.wind, view.pv)]
        return np.concatenate(parts).clip(-LARGEST_OBSERVATION, LARGEST_OBSERVATION).astype(np.float32)

    def set_points(self, action: Any) -> SetPoints | None:
        """A device that goes both ways rests at 0. One that goes one way is off at -1."""
        if action is None or isinstance(action, SetPoints):
            return action
        shares, fields = np.asarray(action, dtype=float).clip(-1, 1), dict[str, Any]()
        if shares.shape != (self.actions,):
            raise ValueError(f"The action has shape {shares.shape}. Give {self.actions} numbers from -1 to 1.")
        for field, (low, high) in self._ranges.items():
            own, shares = shares[: len(low)], shares[len(low) :]
            fields[field] = np.where(low < 0, own * np.where(own < 0, -low, high), (own + 1) / 2 * high)
            if field.endswith("limit_kw"):
                fields[field][own == 1] = np.inf
        return SetPoints(**fields)

    def action(self, set_points: SetPoints) -> Floats:
        parts = []
        for field, (low, high) in self._ranges.items():
            if (asked := getattr(set_points, field)) is None and field not in (
                "vehicles_kw",
                "wind_limit_kw",
                "pv_limit_kw",
            ):
                if field in ("ces_output_kw", "thermal_kw"):
                    raise ValueError(
                        f"{field} is left out, which no action can say. Give it, or step with the set-points."
                    )
                asked = 0.0
            kw = np.clip(high if asked is None else asked, low, high)
            scale = np.maximum(np.where(kw < 0, -low, high), 1e-300)
            parts.append(np.where(low < 0, kw / scale, 2 * kw / scale - 1))
        return np.concatenate(parts)


class LearntPolicy(Policy):
    def __init__(self, coding: Coding, act: Callable[[Any], Any], wake_on: Collection[str]) -> None:
        self._coding, self._act, self.wake_on = coding, act, wake_on  # type: ignore[misc]

    def decide(self, view: View) -> SetPoints | None:
        return self._coding.set_points(self._act(self._coding.observation(view)))
