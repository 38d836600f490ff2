"""The HDF5 results file. docs/results.md describes its layout."""

import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd

from cosim.agents.compiling import Floats
from cosim.errors import InputError
from cosim.results.files import written_whole
from cosim.results.journal import Arrays, Key, journal_path

FORMAT = "feeder-cosim results"
FORMAT_VERSION = 1
_HELD_BYTES = 8_000_000


class Traces(Mapping[Key, Arrays]):
    """The first few megabytes are held in memory. The rest are read when asked for."""

    def __init__(self, keys: Iterable[Key], load: Callable[[Key], Arrays]) -> None:
        self._keys, self._load, self._held = dict.fromkeys(keys), load, dict[Key, Arrays]()

    def hold(self, bytes_each: int) -> "Traces":
        self._held = {key: self[key] for key in list(self)[: _HELD_BYTES // max(bytes_each, 1)]}
        return self

    def __getitem__(self, key: Key) -> Arrays:
        self._keys[key]
        return self._held.get(key) or self._load(key)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[Key]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


class Contents(NamedTuple):
    table: pd.DataFrame
    scenario: dict[str, Any]
    provenance: dict[str, Any]
    traces: Mapping[Key, Arrays]
    network_json: str
    buses: Mapping[Key, Floats]
    """Each [3, buses]: the hours of violation, the lowest and the highest voltage."""
    branches: Mapping[Key, Floats]
    """Each [2, rated branches]: the hours of overload, and the highest loading. Absent without ratings."""


def keys_of(table: pd.DataFrame) -> list[Key]:
    points = table["point"] if "point" in table else [0] * len(table)
    return [Key(*row) for row in zip(points, table["policy"], table["replication"], strict=True)]


def write(path: Path, contents: Contents, overwrite: bool) -> None:
    table, keys = contents.table, keys_of(contents.table)
    # Groups go by a policy's number, as its name may hold a slash.
    numbers = {name: number for number, name in enumerate(table["policy"].unique())}
    with written_whole(path, overwrite) as draft, _Patient(draft, "w+") as stream:
        with h5py.File(stream, "w", track_order=True) as file:
            file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, seed=contents.scenario["seed"])
            file["scenario"], file["provenance"] = json.dumps(contents.scenario), json.dumps(contents.provenance)
            file.create_dataset("network", data=np.frombuffer(contents.network_json.encode(), "u1"), compression="gzip")
            file.create_dataset("policies", data=list(numbers), dtype=h5py.string_dtype())
            metrics = file.create_group("metrics", track_order=True)
            for name, column in table.assign(policy=table["policy"].map(numbers)).items():
                if name not in (contents.scenario.get("sweep") or {}):
                    metrics[name] = column.to_numpy()
            _write_by_point(file, "buses", contents.buses, keys)
            _write_by_point(file, "branches", contents.branches, keys)
            kept = file.create_group("traces")
            for key in (key for key in keys if key in contents.traces and not stream.error):
                group = kept.create_group(_trace_path(numbers[key.policy], key), track_order=True)
                for name, values in contents.traces[key].items():
                    group.create_dataset(name, data=values, compression="gzip", compression_opts=1, shuffle=True)
        if stream.error:
            raise stream.error


def _write_by_point(file: h5py.File, group: str, figures: Mapping[Key, Floats], keys: list[Key]) -> None:
    """One array for each point, as points may have different feeders."""
    by_point: dict[int, list[Floats]] = {}
    for key in keys:
        if key in figures:
            by_point.setdefault(key.point, []).append(figures[key])
    for point, rows in by_point.items():
        file.create_dataset(f"{group}/{point}", data=rows, compression="gzip", shuffle=True)


def _read_by_point(file: h5py.File, group: str, keys: list[Key]) -> dict[Key, Floats]:
    rows = {int(point): iter(figures[:]) for point, figures in file.get(group, {}).items()}
    return {key: next(rows[key.point]) for key in keys if key.point in rows}


class _Patient(io.FileIO):
    """HDF5 can crash the process when a write fails. So the error is kept from it, and raised once it has closed."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view, done = memoryview(data).cast("B"), 0
        try:
            while done < len(view) and not self.error:
                done += super().write(view[done:])
        except OSError as error:
            self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return size or 0


def _trace_path(policy: int, key: Key) -> str:
    return f"{policy}/{key.replication}" + (f".{key.point}" if key.point else "")


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        if journal_path(path).is_file():
            raise InputError(f"{path} is not finished. Wait for its run, or repeat that command with --resume.")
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
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged or not a results file ({error}). Give one that `cosim run --out` wrote."
        ) from error


def read(path: Path) -> Contents:
    with _opened(path) as file:
        policies, text, place = list(file["policies"].asstr()[:]), file["scenario"][()], path.resolve()
        table = pd.DataFrame({name: column[:] for name, column in file["metrics"].items()})
        table["policy"] = [policies[number] for number in table["policy"]]
        keys, provenance = keys_of(table), json.loads(file["provenance"][()])
        kept = {key: name for key in keys if (name := f"traces/{_trace_path(policies.index(key.policy), key)}") in file}
        size = max(
            (sum(values.nbytes for values in file[name].values()) for name in list(kept.values())[:1]), default=0
        )

        def load(key: Key) -> Arrays:
            with _opened(place) as again:
                if again["scenario"][()] != text:
                    raise InputError(f"{path} has changed since it was loaded. Load it again.")
                return {name: values[:] for name, values in again[kept[key]].items()}

        traces, network_json = Traces(kept, load).hold(size), file["network"][:].tobytes().decode()
        return Contents(
            table=with_swept_values(table, provenance),
            scenario=json.loads(text),
            provenance=provenance,
            traces=traces,
            network_json=network_json,
            buses=_read_by_point(file, "buses", keys),
            branches=_read_by_point(file, "branches", keys),
        )


def with_swept_values(table: pd.DataFrame, provenance: dict[str, Any]) -> pd.DataFrame:
    """Add a column for each swept key. A list or a table shows as JSON."""
    points = [point["values"] for point in provenance.get("sweep", [])]
    for position, key in enumerate(points[0] if points else [], start=1):
        values = [json.dumps(point[key]) if isinstance(point[key], list | dict) else point[key] for point in points]
        table.insert(position, key, [values[point] for point in table["point"]])
    return table
