"""The HDF5 results file. docs/reference/file-formats.md describes its layout."""

import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.foundation.shell import command_line
from cosim.foundation.system import reading_fault
from cosim.results.commands import with_plain_commands
from cosim.results.files import written_whole
from cosim.results.hdf5 import LAYOUT, PartReader, PartWriter, fixed_text, has_checksums, read_checksums
from cosim.results.journal import Arrays, Key, how_to_recover, journal_path

FORMAT = "feeder-cosim results"
FORMAT_VERSION = 1
_HELD_BYTES = 8_000_000
_DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError, StopIteration)


class Traces(Mapping[Key, Arrays]):
    """The first few megabytes are held in memory. The rest are read when asked for."""

    def __init__(self, keys: Iterable[Key], load: Callable[[Key], Arrays]) -> None:
        self._keys = dict.fromkeys(keys)
        self._load = load
        self._held = dict[Key, Arrays]()

    def hold(self, bytes_each: int) -> Traces:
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
    """All that a results file holds."""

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
    """The key of each row."""
    points = table["point"] if "point" in table else [0] * len(table)
    return [Key(*row) for row in zip(points, table["policy"], table["replication"], strict=True)]


def write(path: Path, contents: Contents, overwrite: bool) -> None:
    """Write the file whole, or not at all."""
    table = contents.table
    keys = keys_of(contents.table)
    # Groups go by a policy's number, as its name may hold a slash.
    numbers = {name: number for number, name in enumerate(table["policy"].unique())}
    with written_whole(path, overwrite) as draft, _Patient(draft, "w+") as stream:
        with h5py.File(stream, "w", track_order=True, libver=LAYOUT) as file:
            file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, seed=contents.scenario["seed"])
            parts = PartWriter(file)
            parts.dataset("scenario", fixed_text(json.dumps(contents.scenario)))
            parts.dataset("provenance", fixed_text(json.dumps(contents.provenance)))
            parts.dataset("network", np.frombuffer(contents.network_json.encode(), "u1"), compression="gzip")
            parts.dataset("policies", fixed_text(list(numbers)))
            swept = contents.scenario.get("sweep") or {}
            columns = table.assign(policy=table["policy"].map(numbers)).items()
            parts.group("metrics", {name: _storable(column) for name, column in columns if name not in swept})
            _write_by_point(parts, "buses", contents.buses, keys)
            _write_by_point(parts, "branches", contents.branches, keys)
            file.create_group("traces")
            for key in (key for key in keys if key in contents.traces and not stream.error):
                place = _trace_path(numbers[key.policy], key)
                parts.group(place, contents.traces[key], compression="gzip", compression_opts=1, shuffle=True)
            parts.finish()
        if stream.error:
            raise stream.error


def _storable(column: pd.Series) -> NDArray[Any]:
    """A user may have added a column of text to the table."""
    values = column.to_numpy()
    return fixed_text([_text(value) for value in values]) if values.dtype == object else values


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _write_by_point(parts: PartWriter, group: str, figures: Mapping[Key, Floats], keys: list[Key]) -> None:
    """One array for each point, as points may have different feeders."""
    by_point: dict[str, list[Floats]] = {}
    for key in keys:
        if key in figures:
            by_point.setdefault(str(key.point), []).append(figures[key])
    if by_point:
        parts.group(
            group, {point: np.array(rows) for point, rows in by_point.items()}, compression="gzip", shuffle=True
        )


def _read_by_point(parts: PartReader, group: str, keys: list[Key]) -> dict[Key, Floats]:
    if group not in parts:
        return {}
    rows = {int(point): iter(figures) for point, figures in parts.group(group).items()}
    return {key: next(rows[key.point]) for key in keys if key.point in rows}


class _Patient(io.FileIO):
    """HDF5 can crash the process when a write fails. So the error is kept from it, and raised once it has closed."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        done = 0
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
    return f"traces/{policy}/{key.replication}" + (f".{key.point}" if key.point else "")


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        if journal_path(path).is_file():
            raise InputError(
                f"{path} is not finished. Wait for its run, or repeat that command with --resume. "
                f"{how_to_recover(path)}"
            )
        command = command_line(["cosim", "run", "SCENARIO", "--out", str(path)])
        raise InputError(f"{path} does not exist. Write one with `{command}`.")
    fault = reading_fault(path)
    if fault:
        raise InputError(fault)
    try:
        with h5py.File(path, "r") as file:
            # The format's name lies in the one part of a file that nothing checks, so it is read only if need be.
            is_ours = has_checksums(file) and "format_version" in file.attrs
            if not is_ours and file.attrs.get("format") != FORMAT:
                raise InputError(f"{path} is not a results file. Give one that `cosim run --out` wrote.")
            version = file.attrs["format_version"]
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                    "Upgrade feeder-cosim."
                )
            yield file
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged or not a results file ({error}). "
            "Restore it from a copy, or write it again with `cosim run --out`."
        ) from error


def read(path: Path) -> Contents:
    """Open a file of any released format."""
    place = path.resolve()
    with _opened(path) as file:
        checksums = read_checksums(file)
        parts = PartReader(file, checksums)
        text = parts.dataset("scenario").item()
        provenance = with_plain_commands(json.loads(parts.dataset("provenance").item()))
        policies = [name.decode() for name in parts.dataset("policies")]
        table = pd.DataFrame(parts.group("metrics"))
        table["policy"] = [policies[number] for number in table["policy"]]
        keys = keys_of(table)
        trace_paths = {key: _trace_path(policies.index(key.policy), key) for key in keys}
        kept = {key: name for key, name in trace_paths.items() if name in parts}
        bytes_each = parts.size_bytes(next(iter(kept.values()))) if kept else 0

        def load(key: Key) -> Arrays:
            with _opened(place) as again:
                if PartReader(again, None).dataset("scenario").item() != text:
                    raise InputError(f"{path} has changed since it was loaded. Load it again.")
                return PartReader(again, checksums).group(kept[key])

        return Contents(
            table=with_swept_values(table, provenance),
            scenario=json.loads(text),
            provenance=provenance,
            traces=Traces(kept, load).hold(bytes_each),
            network_json=parts.dataset("network").tobytes().decode(),
            buses=_read_by_point(parts, "buses", keys),
            branches=_read_by_point(parts, "branches", keys),
        )


def with_swept_values(table: pd.DataFrame, provenance: dict[str, Any]) -> pd.DataFrame:
    """Add a column for each swept key. A list or a table shows as JSON."""
    points = [point["values"] for point in provenance.get("sweep", [])]
    for position, key in enumerate(points[0] if points else [], start=1):
        values = [json.dumps(point[key]) if isinstance(point[key], list | dict) else point[key] for point in points]
        table.insert(position, key, [values[point] for point in table["point"]])
    return table
