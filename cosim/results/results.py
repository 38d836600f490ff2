"""What a run returns."""

from pathlib import Path
from typing import Any

import pandas as pd

from cosim.errors import InputError, suggestion
from cosim.results import store
from cosim.results.comparison import Comparison
from cosim.results.files import check_writable
from cosim.results.store import Traces


class Results:
    """Returned by `cosim.run` and `cosim.load_results`.

    Attributes:
        table: One row for each policy and replication: the columns `policy`, `replication`, and the metrics.
        scenario: The scenario as it ran, with every default filled in.
        provenance: Library versions, input files' hashes, the referee's finding and notices.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        scenario: dict[str, Any],
        provenance: dict[str, Any],
        traces: Traces,
        network_json: str,
    ) -> None:
        self.table, self.scenario, self.provenance = table, scenario, provenance
        self._traces, self._network_json = traces, network_json

    def __repr__(self) -> str:
        comparison = self._compare(None)
        heading = f"Results of '{self.scenario['name']}': {comparison.replications} replications"
        return "\n".join([heading, *comparison.verdict(), *self.provenance["notices"]])

    def summary(self) -> pd.DataFrame:
        """`mean`, `ci_low` and `ci_high` (95 %), indexed by policy and metric."""
        return _frame(self._compare(None).as_json()["policies"], ["mean", "ci_low", "ci_high"])

    def compare(self, baseline: str | None = None) -> pd.DataFrame:
        """The same for paired differences from the baseline (the first policy), with a `judgement` in words."""
        return _frame(self._compare(baseline).as_json()["differences"], ["mean", "ci_low", "ci_high", "judgement"])

    def trace(self, policy: str, replication: int = 0) -> pd.DataFrame:
        """The kept traces, one row for each step, indexed by the hours since the warm-up ended."""
        policies = list(self.table["policy"].unique())
        if policy not in policies:
            raise InputError(f"The run has no policy '{policy}'. {suggestion(policy, policies)}")
        if (policy, replication) not in self._traces:
            raise InputError(f"Replication {replication} kept no traces. Raise output.trace_replications.")
        columns = dict(self._traces[policy, replication])
        time = pd.to_datetime(columns.pop("utc_seconds"), unit="s", utc=True).tz_convert(self.scenario["timezone"])
        if "vm_pu" in columns:
            by_bus = zip(self.provenance["bus_names"], columns.pop("vm_pu").T, strict=True)
            columns |= {f"vm_pu {bus}": voltages for bus, voltages in by_bus}
        frame = pd.DataFrame({"time": time} | columns)
        return frame.set_axis((frame.index * self.scenario["step_minutes"] / 60).rename("hour"))

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write an HDF5 results file. An existing file is an error unless `overwrite` is true."""
        check_writable(Path(path), overwrite)
        self._write(Path(path), overwrite)

    def _write(self, path: Path, overwrite: bool) -> None:
        contents = store.Contents(self.table, self.scenario, self.provenance, self._traces, self._network_json)
        store.write(path, contents, overwrite)

    def _compare(self, baseline: str | None) -> Comparison:
        return Comparison(self.table, baseline, self.scenario["market"]["currency"], self.provenance["clairvoyant"])


def load_results(path: str | Path) -> Results:
    """Read a results file of this or any earlier release."""
    return Results(*store.read(Path(path)))


def _frame(nested: dict[str, dict[str, dict[str, Any]]], columns: list[str]) -> pd.DataFrame:
    rows = [
        {"policy": policy, "metric": metric} | figures
        for policy, metrics in nested.items()
        for metric, figures in metrics.items()
    ]
    frame = pd.DataFrame(rows, columns=["policy", "metric", *columns]).set_index(["policy", "metric"])
    return frame.astype(dict.fromkeys(columns[:3], float)).sort_index()
