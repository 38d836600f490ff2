"""Teach numba to read `columns.Columns`. Nothing here checks an index, as with numba's own arrays."""

import operator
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
_BLOCK = types.Array(types.float64, 3, "C")
_PLACE = [("data", types.CPointer(types.float64)), ("by_world", types.int64), ("plane", types.intp)]


class ColumnsType(types.Type):
    """Of all columns with these fields."""

    def __init__(self, fields: tuple[tuple[str, str], ...], constant_flags: tuple[tuple[str, bool], ...]) -> None:
        self.codes = dict(fields)
        self.constant_flags = dict(constant_flags)
        described = (f"{name}:{self.constant_flags.get(name, code)}" for name, code in fields)
        super().__init__(f"Columns({' '.join(described)})")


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
        super().__init__(manager, kind, [*_PLACE, ("row_start", types.intp)])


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
    members = [block.data, by_world, builder.mul(worlds, devices), worlds, devices]
    return NativeValue(cgutils.make_anonymous_struct(builder, members))


@lower_getattr(ColumnsType, "shape")
def _shape(context: Any, builder: Any, kind: ColumnsType, columns: Any) -> Any:
    _, _, _, worlds, devices = cgutils.unpack_tuple(builder, columns)
    return cgutils.pack_array(builder, [worlds, devices])


@lower_builtin(operator.getitem, ColumnsType, types.UniTuple)
def _entry(context: Any, builder: Any, called_as: Any, arguments: Any) -> Any:
    data, by_world, plane, _, devices = cgutils.unpack_tuple(builder, arguments[0])
    world, device = cgutils.unpack_tuple(builder, arguments[1])
    members = [builder.gep(data, [device], inbounds=True), by_world, plane, builder.mul(world, devices)]
    return cgutils.make_anonymous_struct(builder, members)


def _address(builder: Any, kind: _EntryType, entry: Any, name: str) -> Any:
    data, by_world, plane, row_start = cgutils.unpack_tuple(builder, entry)
    position = list(kind.columns.codes).index(name)
    has_own_row = builder.and_(builder.ashr(by_world, by_world.type(position)), by_world.type(1))
    offset = builder.add(builder.mul(plane, plane.type(position)), builder.mul(row_start, has_own_row))
    address = builder.gep(data, [offset], inbounds=True)
    return address if kind.columns.codes[name] == FLOAT else builder.bitcast(address, ir.IntType(64).as_pointer())


def _mark_apart(access: Any, builder: Any, kind: _EntryType, name: str) -> None:
    """Tell LLVM that no other field overlaps this one. Only then does it dare to work on several devices at once.

    Each bit of the field's number gives a pair of alias scopes. Two accesses are apart if they differ in any bit.
    """
    module = builder.module
    codes = kind.columns.codes
    number = len(codes) << _POSITION_BITS | list(codes).index(name)
    within = []
    outside = []
    for bit in range(2 * _POSITION_BITS):
        domain = module.add_metadata([f"field bit {bit}"])
        value = number >> bit & 1
        within.append(module.add_metadata([f"is {value}", domain]))
        outside.append(module.add_metadata([f"is {1 - value}", domain]))
    access.set_metadata("alias.scope", module.add_metadata(within))
    access.set_metadata("noalias", module.add_metadata(outside))


@lower_getattr_generic(_EntryType)
def _read(context: Any, builder: Any, kind: _EntryType, entry: Any, name: str) -> Any:
    if name in kind.columns.constant_flags:
        return context.get_constant(types.boolean, kind.columns.constant_flags[name])
    value = builder.load(_address(builder, kind, entry, name))
    _mark_apart(value, builder, kind, name)
    return builder.icmp_unsigned("!=", value, value.type(0)) if kind.columns.codes[name] == FLAG else value


@lower_setattr_generic(_EntryType)
def _write(context: Any, builder: Any, called_as: Any, arguments: Any, name: str) -> None:
    kind, given_type = called_as.args
    entry, value = arguments
    code = kind.columns.codes[name]
    value = context.cast(builder, value, given_type, _VALUE_TYPES[code])
    if code == FLAG:
        value = builder.zext(value, ir.IntType(64))
    _mark_apart(builder.store(value, _address(builder, kind, entry, name)), builder, kind, name)
