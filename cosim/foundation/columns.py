"""Records of [worlds, devices] that are stored field by field, and that compiled code still reads as records.

A loop then loads only the fields that it uses, and the compiler can work on several devices at once. In Python
`columns["field"]` is an array. In compiled code `columns[world, device].field` is a number.
"""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import numpy as np

from cosim.foundation.arrays import Floats, Records
from cosim.foundation.column_types import FLAG, FLOAT, ColumnsType

__all__ = ["EVERY_FIELD", "FLAG", "FLOAT", "Columns", "Layout", "as_code"]
EVERY_FIELD = -1
"""As bits."""


class Layout:
    """The names and types of some fields, in their order."""

    def __init__(
        self,
        fields: Mapping[str, str],
        constant_flags: Mapping[str, bool] | None = None,
        shared: Collection[str] | None = None,
    ) -> None:
        """Each field is an `f8`, an `i8` or a `?`. The compiler drops any branch that a constant flag rules out.

        Of the `shared` fields, the first row serves every world. Without them, each `Columns` says which those are.
        """
        self.codes = dict(fields)
        self.fields = len(fields)
        self.position = {name: position for position, name in enumerate(fields)}
        self.by_world = ~self.bits(shared or ())
        fixed_by_world = None if shared is None else self.by_world
        self.numba_type = ColumnsType(tuple(fields.items()), tuple((constant_flags or {}).items()), fixed_by_world)

    def bits(self, names: Collection[str]) -> int:
        """Of those of these fields that it has."""
        return sum(1 << position for name, position in self.position.items() if name in names)


class Columns:
    """`block` is [fields, worlds, devices], with room for eight bytes a value. Each field's rows lie end to end.

    `by_world` has a bit for each field. Where it is clear, the field's first row serves every world.
    """

    __slots__ = ("_numba_type_", "block", "by_world", "layout")

    def __init__(self, layout: Layout, block: Floats) -> None:
        self.layout = layout
        self.block = block
        self.by_world = layout.by_world
        self._numba_type_ = layout.numba_type

    @classmethod
    def repeating(cls, records: Records, worlds: int, settings: Collection[str] = ()) -> Columns:
        """Every world starts with these records, [devices]. The fields in `settings` never change."""
        codes = tuple((name, _code(records.dtype[name])) for name in records.dtype.names)
        always_set = tuple(name for name, code in codes if code == FLAG and name in settings and records[name].all())
        layout = _layout(codes, always_set, tuple(settings))
        columns = cls(layout, np.zeros((layout.fields, worlds, len(records))))
        for name in layout.codes:
            columns[name] = records[name]
        return columns

    @property
    def shape(self) -> tuple[int, ...]:
        """Worlds and devices."""
        return self.block.shape[1:]

    def __getitem__(self, name: str) -> np.ndarray:
        position = self.layout.position[name]
        values = as_code(self.block[position], self.layout.codes[name])
        return values if self.by_world >> position & 1 else np.broadcast_to(values[:1], values.shape)

    def __setitem__(self, name: str, values: Any) -> None:
        as_code(self.block[self.layout.position[name]], self.layout.codes[name])[...] = values

    def as_records(self) -> Records:
        """A copy, whose fields are attributes."""
        records = np.recarray(self.shape, list(self.layout.codes.items()))
        for name in self.layout.codes:
            records[name] = self[name]
        return records


def as_code(plane: Floats, code: str) -> np.ndarray:
    """One field of a block as its own type, without a copy. Flags take a byte each, from the start of their room."""
    return plane if code == FLOAT else np.ndarray(plane.shape, code, plane)


def _code(dtype: np.dtype[Any]) -> str:
    return FLAG if dtype.kind == "b" else f"{dtype.kind}{dtype.itemsize}"


@cache
def _layout(codes: tuple[tuple[str, str], ...], always_set: tuple[str, ...], shared: tuple[str, ...]) -> Layout:
    return Layout(dict(codes), dict.fromkeys(always_set, True), shared)
