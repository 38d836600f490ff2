"""What a run returns."""

from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats
from cosim.results import hosting, places, store
from cosim.results import risk as risks
from cosim.results.comparison import Comparison, complete
from cosim.results.files import check_writable, write_csv
from cosim.results.journal import Key
from cosim.results.judgement import Judgement
from cosim.results.sampling import Sampling
from cosim.results.verdict import verdict
from cosim.scenario.requirements import Requirements


class Results:
    """The metrics and traces of a run, as `cosim.run` and `cosim.load_results` return them.

    In a notebook, it shows as the recommendation, a table and a figure.

    Attributes:
        table: One row for each policy and replication: the columns `policy`, `replication`, and the metrics.
            A sweep adds `point` and its keys, and every other table then has those too.
        scenario: The scenario as it ran, with every default filled in.
        provenance: Library versions, input files' hashes, the referee's finding, failures and notices. Its
            `feeder_alone` says whether the feeder breaks its limits before any device is added.
    """

    def __init__(self, contents: store.Contents) -> None:
        self.table = contents.table
        self.scenario = contents.scenario
        self.provenance = contents.provenance
        self._contents = contents
        self._by_number: dict[int, Results] = {}

    def __repr__(self) -> str:
        heading = f"Results of '{self.scenario['name']}': {self.scenario['replications']} replications"
        if self._points:
            best = (
                f"Recommended at every point: {self.recommended}." if self.recommended else "See each with at(point)."
            )
            lines = [*self._alone_sentences(), f"A sweep of {len(self._points)} points. {best}"]
        else:
            lines = self._verdict()
        return "\n".join([heading, *lines, *self._notices()])

    def _repr_html_(self) -> str:
        from cosim.report.notebook import results_as_html

        return results_as_html(self)

    @property
    def recommended(self) -> str | None:
        """The cheapest policy that is not clairvoyant and meets the scenario's requirements, or None.

        Of a sweep, the policy that is recommended at every point. `at(point).recommended` gives each point's own.
        """
        if not self._points:
            return self._judgement.recommended
        if len(self._compared_points) < len(self._points):
            return None
        chosen = {self.at(point).recommended for point in self._compared_points}
        return chosen.pop() if len(chosen) == 1 else None

    @cached_property
    def _judgement(self) -> Judgement:
        """Of one point. A policy that fails in some worlds must not choose those in which the others are judged."""
        finished = self.table.groupby("policy")["replication"].size()
        lacking = self.table["replication"].nunique() - finished
        failures = {policy: int(count) for policy, count in lacking.items() if count}
        steady = self.table[~self.table["policy"].isin(failures)]
        if steady.empty:
            steady = self.table[self.table["policy"] == finished.idxmax()]
        return Judgement(
            comparison=Results(self._contents._replace(table=steady))._compare(None),
            requirements=Requirements.model_validate(self.scenario.get("requirements", {})),
            uncontrolled=[policy for policy in finished.index if self._is_uncontrolled(policy)],
            failures=failures,
            hours=24 * self.scenario["days"],
        )

    def _is_uncontrolled(self, policy: str) -> bool:
        """By what it is, as any policy can be given that name."""
        reference = self.provenance.get("references", {}).get(policy, policy)
        used = self.scenario["policy"].get(reference, {}).get("use") if reference else None
        return (used or reference) == "uncontrolled"

    def _risk(self, share: float | None = None, period: hosting.Period | None = None) -> hosting.Risk:
        output = self.scenario["output"]
        share = output.get("hosting_risk", 0.05) if share is None else share
        return hosting.Risk(share, period or output.get("hosting_period", "replication"))

    @property
    def _points(self) -> list[dict[str, Any]]:
        return self.provenance.get("sweep", [])

    @cached_property
    def _compared_points(self) -> list[int]:
        """Those at which every policy finished some replication."""
        return complete(self.table)["point"].unique().tolist() if self._points else [0]

    def at(self, point: int) -> Results:
        """One point of a sweep, as a run of its own.

        Raises:
            InputError: If there is no such point, or no replication at it was finished by every policy.
        """
        if not isinstance(point, Integral) or not 0 <= point < max(len(self._points), 1):
            raise InputError(f"There is no point {point}. Choose from 0 to {max(len(self._points), 1) - 1}.")
        if not self._points:
            return self
        if point not in self._compared_points:
            raise InputError(f"At point {point} no replication was finished by every policy. Choose another.")
        return self._point(point)

    def _point(self, point: int) -> Results:
        if point not in self._by_number:
            self._by_number[point] = self._cut_out(point)
        return self._by_number[point]

    def _cut_out(self, point: int) -> Results:
        whole = self._contents
        entry = self._points[point]
        rows = self.table[self.table["point"] == point]
        table = rows.drop(columns=["point", *entry["values"]])
        own = {key._replace(point=0): key for key in store.keys_of(rows)}
        provenance = {name: value for name, value in self.provenance.items() if name not in ("sweep", "identity")}
        provenance |= {
            name: entry[name] for name in ("bus_names", "branches", "feeder_alone", "record") if name in entry
        }
        return Results(
            store.Contents(
                table.reset_index(drop=True).dropna(axis=1, how="all"),
                entry["scenario"],
                provenance,
                store.Traces([key for key in own if own[key] in whole.traces], lambda key: whole.traces[own[key]]),
                entry.get("network", whole.network_json),
                {key: whole.buses[own[key]] for key in own},
                {key: whole.branches[own[key]] for key in own if own[key] in whole.branches},
            )
        )

    def for_these_weeks(self) -> Results:
        """The same results with narrower intervals, which speak only of the measured weeks that could be drawn."""

        def narrowed(scenario: dict[str, Any]) -> dict[str, Any]:
            return scenario | {"output": scenario["output"] | {"these_weeks_only": True}}

        provenance = dict(self.provenance)
        if self._points:
            provenance["sweep"] = [point | {"scenario": narrowed(point["scenario"])} for point in self._points]
        contents = self._contents._replace(table=self.table, scenario=narrowed(self.scenario), provenance=provenance)
        return Results(contents)

    def summary(self) -> pd.DataFrame:
        """A table of each metric's `mean`, and its 95 % interval `ci_low` to `ci_high`, by policy and metric.

        Where too few events were seen for an interval, it is left open, and `events_seen` and `chance_at_most` say
        how many replications met one and how likely that can be. Elsewhere those two are NaN.
        """
        return self._by_point(lambda run: _frame(run._compare(None).as_json()["policies"], []))

    def compare(self, baseline: str | None = None) -> pd.DataFrame:
        """A table like `summary`, of the paired differences from the baseline, with a `judgement` in words.

        Args:
            baseline: The policy that the others are compared with. The default is the first.

        Raises:
            InputError: If the run has no such policy.
        """
        return self._by_point(lambda run: _frame(run._compare(baseline).as_json()["differences"], ["judgement"]))

    def tails(self) -> pd.DataFrame:
        """The cost's 95th percentile, `p95`, and its mean beyond that, `cvar95`, with 95 % intervals."""
        return self._by_point(lambda run: risks.cost_tails(complete(run.table)).set_index(["policy", "figure"]))

    def bus_risk(self) -> pd.DataFrame:
        """Each bus's `chance` of a voltage violation in a replication, with its interval and extreme voltages.

        Raises:
            InputError: If the results come from a file that holds no figures by bus.
        """

        def of(run: Results) -> pd.DataFrame:
            buses = run._contents.buses
            if not buses:
                raise InputError("This results file holds no figures by bus. Run it again.")
            return risks.bus_risks(run._by_policy(buses), run.provenance["bus_names"]).set_index(["policy", "bus"])

        return self._by_point(of)

    def branch_risk(self) -> pd.DataFrame:
        """Each rated line's, transformer's and switch's `chance` of an overload in a replication, with its interval.

        The other columns are the mean `overload_hours`, the `max_loading_percent` of any replication, the branch's
        `kind` and `index` in pandapower, and its `from_bus` and `to_bus`. Steps without a solution are left out.
        A feeder without ratings gives no rows.

        Raises:
            InputError: If the results come from a release that kept no figures by branch.
        """

        def of(run: Results) -> pd.DataFrame:
            if run._lacks_branches:
                raise InputError("This file is from an earlier release, and lacks branch_risk. Run its scenario again.")
            figures = run._by_policy(run._contents.branches) if run._contents.branches else {"": np.empty((1, 2, 0))}
            return risks.branch_risks(figures, run.provenance["branches"]).set_index(["policy", "branch"])

        return self._by_point(of)

    def hosting_capacity(
        self, risk: float | None = None, key: str | None = None, period: hosting.Period | None = None
    ) -> pd.DataFrame:
        """Of a sweep: the most vehicles, or the most of `key`, at which each policy meets the requirements.

        Args:
            risk: The accepted chance of any violation or overload. The default is `output.hosting_risk`.
            key: The dotted key of the swept number. The default is the swept count of vehicles.
            period: In which that chance holds, "replication" or "year". The default is `output.hosting_period`.

        Raises:
            InputError: If the run did not sweep such a number, or `risk` or `period` is not valid.
        """
        points = []
        for number, entry in enumerate(self._points):
            rows = self.table[self.table["point"] == number]
            judgement = self._point(number)._judgement if len(rows) else None
            points.append(hosting.SweptPoint(entry["values"], entry["scenario"]["days"], rows, judgement))
        sweep = self.scenario.get("sweep") or {}
        return hosting.hosting_capacity(points, sweep, self._risk(risk, period), key, self.provenance["clairvoyant"])

    def trace(self, policy: str, replication: int = 0) -> pd.DataFrame:
        """The kept traces, one row for each step, indexed by the hours since the warm-up ended.

        Raises:
            InputError: If the run is a sweep, has no such policy, or kept no traces of that replication.
        """
        if self._points:
            raise InputError("This run is a sweep. Pick a point first: results.at(0).trace(...).")
        policies = list(self.table["policy"].unique())
        if policy not in policies:
            raise InputError(f"The run has no policy '{policy}'. {suggestion(policy, policies)}")
        key = Key(0, policy, replication)
        if key not in self._contents.traces:
            raise InputError(f"Replication {replication} kept no traces. Raise output.trace_replications.")
        columns = dict(self._contents.traces[Key(0, policy, int(replication))])  # a journal takes no NumPy integer
        time = pd.to_datetime(columns.pop("utc_seconds"), unit="s", utc=True).tz_convert(self.scenario["timezone"])
        if "vm_pu" in columns:
            by_bus = zip(self.provenance["bus_names"], columns.pop("vm_pu").T, strict=True)
            columns |= {f"vm_pu {bus}": voltages for bus, voltages in by_bus}
        frame = pd.DataFrame({"time": time} | columns)
        return frame.set_axis((frame.index * self.scenario["step_minutes"] / 60).rename("hour"))

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write an HDF5 [results file](file-formats.md#the-results-file).

        Raises:
            InputError: If the file exists and `overwrite` is false, or if it cannot be written.
        """
        check_writable(Path(path), overwrite)
        store.write(Path(path), self._contents._replace(table=self.table), overwrite)

    def to_csv(self, path: str | Path, overwrite: bool = False) -> None:
        """Write `table`, with any text that a spreadsheet would run as a formula made inert.

        Raises:
            InputError: If the file exists and `overwrite` is false, or if it cannot be written.
        """
        check_writable(Path(path), overwrite)
        write_csv(self.table, Path(path), overwrite)

    def _compare(self, baseline: str | None) -> Comparison:
        currency = self.scenario["market"]["currency"]
        sampling = Sampling.of_results(self.scenario, self.provenance)
        return Comparison(self.table, baseline, currency, self.provenance["clairvoyant"], sampling)

    def _verdict(self) -> list[str]:
        """Of one point: what is wrong whatever the policy, how the policies compare, and where it hurts."""
        judged = [sentence.text for sentence in verdict(self._judgement)]
        return [*self._alone_sentences(), *judged, *self._place_sentences()]

    @property
    def _band_pu(self) -> tuple[float, float]:
        return self.scenario["network"]["v_min_pu"], self.scenario["network"]["v_max_pu"]

    @property
    def _lacks_branches(self) -> bool:
        return "branches" not in self.provenance

    def _worst_bus(self) -> places.Place | None:
        return places.worst_bus(self.bus_risk().reset_index(), *self._band_pu) if self._contents.buses else None

    def _worst_branch(self) -> places.Place | None:
        return places.worst_branch(self.branch_risk().reset_index()) if self._contents.branches else None

    def _place_sentences(self) -> list[str]:
        table = complete(self.table)
        policies = list(table["policy"].unique())
        diverged = set(table["policy"][table["diverged_steps"] > 0])
        period = hosting.period_words(self.scenario["days"])
        sentences = []
        bus = self._worst_bus()
        if bus and (bus["beyond_limit"] or len(self.provenance["bus_names"]) > 1):
            sentences.append(places.bus_sentence(bus, *self._band_pu, policies, diverged, period))
        branch = self._worst_branch()
        if branch:
            sentences.append(places.branch_sentence(branch, policies, diverged, period))
        return sentences

    def _alone_sentences(self) -> list[str]:
        if self._points:
            return places.swept_alone_sentences(self._points)
        return places.alone_sentences(self.provenance.get("feeder_alone"), *self._band_pu)

    def _notices(self) -> list[str]:
        """The run's own, and what these results lack because an earlier release computed them."""
        notices = list(self.provenance["notices"])
        if self._lacks_branches:
            lacking = "branch_risk" if self._contents.buses else "bus_risk, branch_risk"
            notices.append(
                f"This file is from an earlier release, and lacks {lacking} and the check of the feeder without "
                "devices. Run the scenario again to get them."
            )
        return notices

    def _by_policy(self, figures: Mapping[Key, Floats]) -> dict[str, Floats]:
        """Stack the replications that every policy finished."""
        rows = complete(self.table).groupby("policy", sort=False)["replication"]
        return {policy: np.array([figures[Key(0, policy, r)] for r in numbers]) for policy, numbers in rows}

    def _by_point(self, table_of: Callable[[Results], pd.DataFrame]) -> pd.DataFrame:
        if not self._points:
            return table_of(self)
        tables = {point: table_of(self.at(point)) for point in self._compared_points}
        stacked = pd.concat(tables, names=["point"]).reset_index("point")
        return (
            store.with_swept_values(stacked, self.provenance).set_index("point", append=True).reorder_levels([-1, 0, 1])
        )


def load_results(path: str | Path) -> Results:
    """Read a results file of this or any earlier release.

    Args:
        path: A file that `cosim run --out` or `Results.save` wrote.

    Returns:
        The `Results`, as the run returned them.

    Raises:
        InputError: If the file is missing, damaged, not a results file, or written in a later format.
    """
    return Results(store.read(Path(path)))


def _frame(nested: dict[str, dict[str, dict[str, Any]]], words: list[str]) -> pd.DataFrame:
    rows = [
        {"policy": policy, "metric": metric} | figures
        for policy, metrics in nested.items()
        for metric, figures in metrics.items()
    ]
    numbers = ["mean", "ci_low", "ci_high"]
    events = ["events_seen", "chance_at_most"]
    frame = pd.DataFrame(rows, columns=["policy", "metric", *numbers, *words, *events]).set_index(["policy", "metric"])
    frame = frame.astype(dict.fromkeys(numbers + events, float)).sort_index()
    # JSON has no infinity for the open ends.
    too_few = frame["events_seen"].notna()
    frame.loc[too_few] = frame.loc[too_few].fillna({"ci_low": -np.inf, "ci_high": np.inf})
    return frame
