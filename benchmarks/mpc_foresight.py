"""The share of the oracle's saving that `mpc` captures on `ieee69`, and what one kind of foresight at a time adds."""

import harness  # noqa: F401  # isort: skip

import argparse
from dataclasses import replace

import numpy as np
from scipy import stats

from cosim.agents.demand import PRICE, SELL_PRICE
from cosim.optimisation.outlook import Forecasting, true_outlook
from cosim.policies.mpc import Mpc
from cosim.runs.experiment import prepare_run
from cosim.simulation.batch import simulate

FORESIGHTS = ("prices", "load and PV", "wind", "arrivals", "departures", "the run's end")
NARROW_MARGIN = {"policy.mpc.margin_pu": 0.0002}
VARIANTS = {
    **{f"told {kind}": ({kind}, {}) for kind in FORESIGHTS},
    "with the oracle's voltage margin": (set(), NARROW_MARGIN),
    "all of these": (set(FORESIGHTS), NARROW_MARGIN),
    "with the forecaster elm": (set(), {"forecast.use": "elm"}),
    "with five standard errors of margin": (set(), {"policy.mpc.margin_hours": 2.5}),
}


class Told(Forecasting):
    """Forecasts, of which some kinds are replaced by the truth."""

    def __init__(self, site, usual, kinds):
        vars(self).update(vars(usual))
        self.site = site
        self.kinds = kinds

    def outlook(self, view, edges):
        outlook = super().outlook(view, edges)
        ahead = edges - view.step
        truth = true_outlook(self.site, view, ahead[-1])

        def by_slot(values):
            return np.add.reduceat(values, ahead[:-1]) / np.maximum(np.diff(ahead), 1)[:, None]

        is_price = np.isin(np.arange(outlook.series.shape[1]), [PRICE, SELL_PRICE])
        is_told = np.where(is_price, "prices" in self.kinds, "load and PV" in self.kinds)
        in_run = by_slot((truth.edges[:-1, None] < self.site.steps).astype(float))
        is_told = is_told & (in_run == 1)
        outlook = replace(outlook, series=np.where(is_told, by_slot(truth.series), outlook.series))
        if "wind" in self.kinds:
            outlook = replace(outlook, wind_kw=by_slot(truth.wind_kw))
        if "the run's end" in self.kinds:
            outlook = replace(outlook, connected=in_run[:, 0])
        if "arrivals" in self.kinds:
            outlook = replace(outlook, stays=np.concatenate([outlook.stays, self.next_stays(view, truth)]))
        return outlook

    def next_stays(self, view, truth):
        """The next visit to each empty charger."""
        stays = truth.stays[np.unique(truth.stays["vehicle"], return_index=True)[1]]
        stays = stays[~view.vehicles.plugged[stays["vehicle"]]]
        if "departures" not in self.kinds:
            cars, who = view.vehicles, stays["vehicle"]
            needed_h = (stays["target_kwh"] - stays["energy_kwh"]) / (cars.charger_kw * cars.charge_efficiency)[who]
            ready_h = stays["deadline_h"] - self._deviations * cars.departure_error_hours[who]
            stays["deadline_h"] = np.maximum(ready_h, stays["arrival_h"] + needed_h)
        return stays

    def hours_to_deadline(self, view):
        if "departures" not in self.kinds:
            return super().hours_to_deadline(view)
        departures = [visits["departure_h"] for visits in view.future.visits]
        return np.array([times[times > view.time_h].min(initial=np.inf) for times in departures]) - view.time_h


class ToldMpc(Mpc):
    clairvoyant = True
    kinds = frozenset()

    def _start(self, view):
        super()._start(view)
        self._forecasting = Told(self.site, self._forecasting, self.kinds)


def costs(policy, seeds, replications, changes=None, kinds=()):
    """The cost of each replication."""
    found = []
    for seed in seeds:
        plan, _ = prepare_run("ieee69", [policy], {"output.traces": [], "seed": seed} | (changes or {}))
        contender = plan.contenders[0]
        if kinds:
            told = ToldMpc(**dict(contender.template._options))
            told.kinds = kinds
            contender = replace(contender, template=told, clairvoyant=True)
        found += [simulate(plan, contender, number).metrics["cost"] for number in range(replications)]
    return np.array(found)


def percent(gains, savings):
    """The ratio of their means, with its 95 % interval by the delta method."""
    ratio = gains.mean() / savings.mean()
    half_width = stats.t.ppf(0.975, len(gains) - 1) * stats.sem(gains - ratio * savings) / savings.mean()
    return f"{100 * ratio:.1f} ± {100 * half_width:.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--replications", type=int, default=10, help="for each seed")
    parser.add_argument("--breakdown", action="store_true", help="also run each variant")
    arguments = parser.parse_args()
    sample = (arguments.seeds, arguments.replications)
    uncontrolled = costs("uncontrolled", *sample)
    savings = uncontrolled - costs("oracle", *sample)
    usual = costs("mpc", *sample)
    print(f"mpc captures {percent(uncontrolled - usual, savings)} % over {len(usual)} replications", flush=True)
    if arguments.breakdown:
        for name, (kinds, changes) in VARIANTS.items():
            print(f"{name}: {percent(usual - costs('mpc', *sample, changes, kinds), savings)} points more", flush=True)


if __name__ == "__main__":
    main()
