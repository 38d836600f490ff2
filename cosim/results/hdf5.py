"""Write the parts of an HDF5 file with checksums, and read them without trusting the file.

A part is a dataset, or a group of datasets. HDF5 checks its own structure, except for the heap that holds strings of
variable length, on which a flipped bit can make it hang. So text has a fixed length here.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cosim.results.checksums import DamageError, checksum, verify

LAYOUT = ("v110", "v110")
"""The first of HDF5's layouts in which the index of a compressed dataset has checksums too."""
_LIST = "checksums"
_LIST_CHECKSUM = "checksum"
"""An attribute. Either it or the list marks a file as checked, so losing one of them is noticed."""
_PLAIN_TYPES = (h5py.h5t.INTEGER, h5py.h5t.FLOAT, h5py.h5t.ENUM, h5py.h5t.STRING)
_BUILT_IN_FILTERS = (h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32, h5py.h5z.FILTER_LZF)


def fixed_text(text: str | list[str]) -> NDArray[np.bytes_]:
    """Text of a fixed length, which lies in the dataset itself and so under its checksum."""
    encoded = np.array(text.encode() if isinstance(text, str) else [item.encode() for item in text], "S")
    return encoded.astype(h5py.string_dtype("utf-8", encoded.itemsize))


class PartWriter:
    """Writes datasets and groups, and notes the checksum of each."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._checksums: dict[str, int] = {}

    def dataset(self, path: str, values: NDArray[Any], **storage: Any) -> None:
        self._file.create_dataset(path, data=values, **storage)
        self._checksums[path] = checksum({path: values})

    def group(self, path: str, arrays: Mapping[str, NDArray[Any]], **storage: Any) -> None:
        group = self._file.create_group(path, track_order=True)
        for name, values in arrays.items():
            group.create_dataset(name, data=values, **storage)
        self._checksums[path] = checksum(arrays)

    def finish(self) -> None:
        listed = json.dumps(self._checksums)
        self._file[_LIST] = fixed_text(listed)
        self._file.attrs[_LIST_CHECKSUM] = zlib.crc32(listed.encode())


def has_checksums(file: h5py.File) -> bool:
    """Files of the first release have none."""
    return _LIST_CHECKSUM in file.attrs or _LIST in list(file)


def read_checksums(file: h5py.File) -> dict[str, int] | None:
    """By part. None for a file from a release that wrote none."""
    if not has_checksums(file):
        return None
    listed = _member(file, _LIST)[...].item()
    verify("the list of checksums", zlib.crc32(listed), file.attrs[_LIST_CHECKSUM])
    return json.loads(listed)


class PartReader:
    """Reads datasets and groups, and verifies each."""

    def __init__(self, file: h5py.File, checksums: Mapping[str, int] | None) -> None:
        self._file = file
        self._checksums = checksums

    def __contains__(self, path: str) -> bool:
        """Whether the part was written. One that has gone missing since then fails when it is read."""
        if self._checksums is not None:
            return path in self._checksums
        folder, _, name = path.rpartition("/")
        if folder and folder not in self:
            return False
        group = _member(self._file, folder) if folder else self._file
        return group.id.links.exists(name.encode())

    def dataset(self, path: str) -> NDArray[Any]:
        values = _member(self._file, path)[...]
        self._verify(path, {path: values})
        return values

    def group(self, path: str) -> dict[str, NDArray[Any]]:
        group = _member(self._file, path)
        arrays = {name: _member(group, name)[...] for name in group}
        self._verify(path, arrays)
        return arrays

    def size_bytes(self, path: str) -> int:
        """Of a group, once it is read."""
        group = _member(self._file, path)
        return sum(_member(group, name).nbytes for name in group)

    def _verify(self, path: str, arrays: Mapping[str, NDArray[Any]]) -> None:
        if self._checksums is not None:
            verify(f"'{path}'", checksum(arrays), self._checksums[path])


def _member(group: h5py.Group, path: str) -> Any:
    """Go down one name at a time, as HDF5 would follow a link on the way into any other file."""
    member = group
    for name in path.split("/"):
        if not member.id.links.exists(name.encode()):
            raise DamageError(f"{path!r} is missing")
        if member.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
            raise DamageError(f"{name!r} is a link, which is never followed")
        member = member[name]
        if isinstance(member, h5py.Dataset):
            _check_self_contained(member)
    return member


def _check_self_contained(dataset: h5py.Dataset) -> None:
    storage = dataset.id.get_create_plist()
    if storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count():
        raise DamageError(f"{dataset.name!r} takes its values from another file, which is never opened")
    if any(storage.get_filter(number)[0] not in _BUILT_IN_FILTERS for number in range(storage.get_nfilters())):
        raise DamageError(f"{dataset.name!r} needs a filter plug-in, which is never loaded")
    if dataset.id.get_type().get_class() not in _PLAIN_TYPES:
        raise DamageError(f"{dataset.name!r} holds neither numbers nor text")
