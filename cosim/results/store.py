"""The HDF5 results file. docs/results.md describes its layout."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd

from cosim.agents.compiling import Floats
from cosim.errors import InputError
from cosim.results.files import written_whole

FORMAT = "feeder-cosim results"
FORMAT_VERSION = 1

Traces = dict[tuple[str, int], dict[str, Floats]]


class Contents(NamedTuple):
    table: pd.DataFrame
    scenario: dict[str, Any]
    provenance: dict[str, Any]
    traces: Traces
    network_json: str


def write(path: Path, contents: Contents, overwrite: bool) -> None:
    table = contents.table
    # Groups go by a policy's number, as its name may hold a slash.
    numbers = {name: number for number, name in enumerate(table["policy"].unique())}
    with written_whole(path, overwrite) as draft, h5py.File(draft, "w", track_order=True) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, seed=contents.scenario["seed"])
        file["scenario"], file["provenance"] = json.dumps(contents.scenario), json.dumps(contents.provenance)
        file.create_dataset("network", data=np.frombuffer(contents.network_json.encode(), "u1"), compression="gzip")
        file.create_dataset("policies", data=list(numbers), dtype=h5py.string_dtype())
        metrics = file.create_group("metrics", track_order=True)
        for name, column in table.assign(policy=table["policy"].map(numbers)).items():
            metrics[name] = column.to_numpy()
        kept = file.create_group("traces")
        for (policy, replication), traces in contents.traces.items():
            if policy in numbers:
                group = kept.create_group(f"{numbers[policy]}/{replication}", track_order=True)
                for name, values in traces.items():
                    group.create_dataset(name, data=values, compression="gzip", shuffle=True)


def read(path: Path) -> Contents:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Write one with `cosim run SCENARIO --out {path}`.")
    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path} is not a results file. Give one that `cosim run --out` wrote.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                    "Upgrade feeder-cosim."
                )
            return _read_version_1(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged or not a results file ({error}). Give one that `cosim run --out` wrote."
        ) from error


def _read_version_1(file: h5py.File) -> Contents:
    policies = list(file["policies"].asstr()[:])
    table = pd.DataFrame({name: column[:] for name, column in file["metrics"].items()})
    table["policy"] = [policies[number] for number in table["policy"]]
    traces = {
        (policies[int(number)], int(replication)): {name: values[:] for name, values in group.items()}
        for number, replications in file["traces"].items()
        for replication, group in replications.items()
    }
    scenario, provenance = json.loads(file["scenario"][()]), json.loads(file["provenance"][()])
    return Contents(table, scenario, provenance, traces, file["network"][:].tobytes().decode())
