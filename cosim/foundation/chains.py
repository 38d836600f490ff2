"""Several compiled loops in one call from Python, on arguments that were laid out in memory beforehand.

numba takes some microseconds to convert the arrays of a call, which is more than a loop over a few devices takes.
"""

import ctypes
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic

from cosim.foundation.arrays import Indices
from cosim.foundation.columns import Columns
from cosim.foundation.compiling import for_types_of, lean


class Pinned:
    """A value that compiled code is given by its address, and reads as `pinned[0]`.

    It is a number, an array, `Columns`, a generator, another `Pinned`, or a tuple of these. Their changes are seen.
    """

    def __init__(self, value: Any) -> None:
        self._value = value  # keeps its memory alive
        self._words = np.array(list(_words(value)), dtype=np.int64)
        self._numba_type_ = types.CPointer(typeof(value))
        self.address = self._words.ctypes.data

    def replace(self, value: Any) -> None:
        """By another value of the same type, for every loop that has this one."""
        if types.CPointer(typeof(value)) != self._numba_type_:
            raise TypeError(f"{typeof(value)} cannot take the place of {typeof(self._value)}")
        self._value = value
        self._words[:] = list(_words(value))


class Link(NamedTuple):
    """A function made with `compiling.linked`, and its one argument."""

    loop: Any
    argument: Pinned


class Chain(partial[int]):
    """Calling it carries out its links in order, and returns the integer that the last one returns."""

    _links: Sequence[Link]
    """They keep alive the memory that the loops work on."""

    def __new__(cls, links: Sequence[Link]) -> Self:
        addresses = [(_address_of(link), link.argument.address) for link in links]
        table = np.array(addresses, dtype=np.int64).reshape(-1, 2)
        chain = super().__new__(cls, for_types_of(_run, table), table)
        chain._links = links
        return chain

    @classmethod
    def joining(cls, *chains: Any) -> Self:
        """One that carries out these in order."""
        return cls([link for chain in chains for link in chain._links])


def _words(value: Any) -> Iterator[int]:
    """As numba holds the value in memory."""
    if isinstance(value, np.ndarray):
        yield from (0, 0)  # it has no owner that compiled code should count references to
        yield from (value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)
    elif isinstance(value, Columns):
        block = value.block
        yield from (block.ctypes.data, value.by_world, block.strides[0] // block.itemsize, *value.shape)
    elif isinstance(value, Pinned):
        yield value.address
    elif isinstance(value, tuple):
        for member in value:
            yield from _words(member)
    elif type(value) is int:
        yield value
    elif type(value) is float:
        yield np.float64(value).view(np.int64).item()
    elif isinstance(value, np.random.Generator):
        native = value.bit_generator.ctypes
        pointers = native.state, native.next_uint64, native.next_uint32, native.next_double, native.bit_generator
        yield from (0, native.state_address)  # of the bit generator, which has no Python object here
        yield from (ctypes.cast(pointer, ctypes.c_void_p).value or 0 for pointer in pointers)
        yield from (0, 0)  # nor has the generator
    else:
        raise TypeError(f"a {type(value).__name__} cannot be pinned")


def _address_of(link: Link) -> int:
    signature = (typeof(link.argument),)
    link.loop.compile(signature)
    result = link.loop.overloads[signature]
    if result.signature.return_type not in (types.none, types.int64):
        raise TypeError(f"{link.loop.__name__} must return an integer or nothing")
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


@intrinsic
def _call(_: Any, function: Any, argument: Any) -> Any:
    """By numba's own convention. Return a status, which is zero unless the function raised, and its result."""
    outcome = types.UniTuple(types.int64, 2)

    def generate(context: Any, builder: Any, _signature: Any, addresses: Any) -> Any:
        kind = context.call_conv.get_function_type(types.int64, [types.voidptr])
        result_at, exception_at, pointer = kind.args
        result = cgutils.alloca_once(builder, result_at.pointee, zfill=True)
        exception = cgutils.alloca_once(builder, exception_at.pointee)
        callee = builder.inttoptr(addresses[0], kind.as_pointer())
        status = builder.call(callee, [result, exception, builder.inttoptr(addresses[1], pointer)])
        return context.make_tuple(builder, outcome, [builder.sext(status, ir.IntType(64)), builder.load(result)])

    return outcome(types.int64, types.int64), generate


@lean
def _run(table: Indices) -> int:
    """Each row holds the address of a loop and that of its argument."""
    result = 0
    for link in range(len(table)):
        status, result = _call(table[link, 0], table[link, 1])
        if status != 0:
            raise RuntimeError("a compiled loop failed")
    return result
