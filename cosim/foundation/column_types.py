"""Teach numba to read `columns.Columns`. Nothing here checks an index, as with numba's own arrays."""

import operator
from functools import lru_cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global, signature
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

FLOAT = "f8"
INTEGER = "i8"
FLAG = "?"
_VALUE_TYPES = {FLOAT: types.float64, INTEGER: types.int64, FLAG: types.boolean}
_POSITION_BITS = 6
"""`by_world` has 64 bits, so there are fewer fields than that."""
_WORD = ir.IntType(64)
_STORED_AS = {FLOAT: ir.DoubleType(), INTEGER: _WORD, FLAG: ir.IntType(8)}
_BLOCK = types.Array(types.float64, 3, "C")
_PLACE = [("data", types.CPointer(types.float64)), ("by_world", types.int64), ("plane", types.intp)]
_DATA, _BY_WORLD, _PLANE, _ROW_START, _DEVICE = range(5)
"""The members of an entry."""


class ColumnsType(types.Type):
    """Of all columns with these fields."""

    def __init__(
        self, fields: tuple[tuple[str, str], ...], constant_flags: tuple[tuple[str, bool], ...], by_world: int | None
    ) -> None:
        """`by_world` is None if it differs between columns of this type."""
        self.codes = dict(fields)
        self.position = {name: position for position, name in enumerate(self.codes)}
        self.constant_flags = dict(constant_flags)
        self.by_world = by_world
        described = (f"{name}:{self.constant_flags.get(name, code)}" for name, code in fields)
        super().__init__(f"Columns({' '.join(described)}, {by_world})")


class _EntryType(types.Type):
    """Of one device in one world."""

    def __init__(self, columns: ColumnsType) -> None:
        self.columns = columns
        super().__init__(f"Entry({columns.name})")


@register_model(ColumnsType)
class _ColumnsModel(models.StructModel):
    def __init__(self, manager: Any, kind: ColumnsType) -> None:
        super().__init__(manager, kind, [*_PLACE, ("worlds", types.intp), ("devices", types.intp)])


@register_model(_EntryType)
class _EntryModel(models.StructModel):
    def __init__(self, manager: Any, kind: _EntryType) -> None:
        super().__init__(manager, kind, [*_PLACE, ("row_start", types.intp), ("device", types.intp)])


@infer_getattr
class _ColumnsAttributes(AttributeTemplate):
    key = ColumnsType

    def resolve_shape(self, columns: ColumnsType) -> Any:
        return types.UniTuple(types.intp, 2)


@infer_getattr
class _EntryAttributes(AttributeTemplate):
    key = _EntryType

    def generic_resolve(self, entry: _EntryType, name: str) -> Any:
        code = entry.columns.codes.get(name)
        return None if code is None else _VALUE_TYPES[code]


@infer_global(operator.getitem)
class _Indexing(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        if isinstance(arguments[0], ColumnsType):
            return signature(_EntryType(arguments[0]), arguments[0], types.UniTuple(types.intp, 2))
        return None


def _attribute(python: Any, builder: Any, given: Any, name: str) -> Any:
    """A new reference. The name becomes a Python string only once, which makes each look-up several times faster."""
    known = cgutils.add_global_variable(builder.module, python.pyobj, f"name_of_{name}")
    known.linkage = "internal"
    known.initializer = python.pyobj(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(known))):
        text = python.context.insert_const_string(builder.module, name)
        intern = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(python.pyobj, [python.cstring]), "PyUnicode_InternFromString"
        )
        builder.store(builder.call(intern, [text]), known)
    return python.object_getattr(given, builder.load(known))


@unbox(ColumnsType)
def _unbox(kind: ColumnsType, given: Any, unboxing: Any) -> NativeValue:
    """The caller's object keeps the block alive, so no reference to it is held."""
    builder = unboxing.builder
    python = unboxing.pyapi
    block = unboxing.context.make_array(_BLOCK)(unboxing.context, builder)
    block_object = _attribute(python, builder, given, "block")
    address = builder.bitcast(block._getpointer(), python.voidptr)
    if unboxing.context.enable_nrt:  # a function that may allocate, as under a plain `numba.njit`
        python.nrt_adapt_ndarray_from_python(block_object, address)
        unboxing.context.nrt.decref(builder, _BLOCK, block._getvalue())
    else:
        python.numba_array_adaptor(block_object, address)
    python.decref(block_object)
    bits_object = _attribute(python, builder, given, "by_world")
    by_world = python.long_as_longlong(bits_object)
    python.decref(bits_object)

    _, worlds, devices = cgutils.unpack_tuple(builder, block.shape)
    plane = builder.sdiv(builder.extract_value(block.strides, 0), block.itemsize)
    members = [block.data, by_world, plane, worlds, devices]
    return NativeValue(cgutils.make_anonymous_struct(builder, members))


@lower_getattr(ColumnsType, "shape")
def _shape(context: Any, builder: Any, kind: ColumnsType, columns: Any) -> Any:
    _, _, _, worlds, devices = cgutils.unpack_tuple(builder, columns)
    return cgutils.pack_array(builder, [worlds, devices])


@lower_builtin(operator.getitem, ColumnsType, types.UniTuple)
def _entry(context: Any, builder: Any, called_as: Any, arguments: Any) -> Any:
    data, by_world, plane, _, devices = cgutils.unpack_tuple(builder, arguments[0])
    world, device = cgutils.unpack_tuple(builder, arguments[1])
    members = [data, by_world, plane, builder.mul(world, devices), device]
    return cgutils.make_anonymous_struct(builder, members)


def address_of_field(builder: Any, entry: Any, position: Any, code: str, has_own_row: bool | None = None) -> Any:
    """If it is known whether the field has a row for each world, that takes fewer steps, which compile faster."""
    index = builder.extract_value(entry, _DEVICE)
    if has_own_row is None:
        bit = builder.and_(builder.ashr(builder.extract_value(entry, _BY_WORLD), position), _WORD(1))
        index = builder.add(index, builder.mul(builder.extract_value(entry, _ROW_START), bit))
    elif has_own_row:
        index = builder.add(index, builder.extract_value(entry, _ROW_START))
    offset = builder.mul(builder.extract_value(entry, _PLANE), position)
    start = builder.gep(builder.extract_value(entry, _DATA), [offset], inbounds=True)
    return builder.gep(builder.bitcast(start, _STORED_AS[code].as_pointer()), [index], inbounds=True)


def _address(builder: Any, kind: _EntryType, entry: Any, name: str) -> Any:
    columns = kind.columns
    position = columns.position[name]
    has_own_row = None if columns.by_world is None else bool(columns.by_world >> position & 1)
    return address_of_field(builder, entry, _WORD(position), columns.codes[name], has_own_row)


def mark_apart(access: Any, builder: Any, columns: ColumnsType, position: int) -> None:
    """Tell LLVM that no other field overlaps this one. Only then does it dare to work on several devices at once.

    Each bit of the field's number gives a pair of alias scopes. Two accesses are apart if they differ in any bit.
    """
    number = len(columns.codes) << _POSITION_BITS | position
    within, outside = _scopes(builder.module, number)
    access.set_metadata("alias.scope", within)
    access.set_metadata("noalias", outside)


@lru_cache(maxsize=128)
def _scopes(module: Any, number: int) -> tuple[Any, Any]:
    within = []
    outside = []
    for bit in range(2 * _POSITION_BITS):
        domain = module.add_metadata([f"field bit {bit}"])
        value = number >> bit & 1
        within.append(module.add_metadata([f"is {value}", domain]))
        outside.append(module.add_metadata([f"is {1 - value}", domain]))
    return module.add_metadata(within), module.add_metadata(outside)


@lower_getattr_generic(_EntryType)
def _read(context: Any, builder: Any, kind: _EntryType, entry: Any, name: str) -> Any:
    if name in kind.columns.constant_flags:
        return context.get_constant(types.boolean, kind.columns.constant_flags[name])
    value = builder.load(_address(builder, kind, entry, name))
    mark_apart(value, builder, kind.columns, kind.columns.position[name])
    return builder.icmp_unsigned("!=", value, value.type(0)) if kind.columns.codes[name] == FLAG else value


@lower_setattr_generic(_EntryType)
def _write(context: Any, builder: Any, called_as: Any, arguments: Any, name: str) -> None:
    kind, given_type = called_as.args
    entry, value = arguments
    code = kind.columns.codes[name]
    value = context.cast(builder, value, given_type, _VALUE_TYPES[code])
    if code == FLAG:
        value = builder.zext(value, _STORED_AS[FLAG])
    store = builder.store(value, _address(builder, kind, entry, name))
    mark_apart(store, builder, kind.columns, kind.columns.position[name])
