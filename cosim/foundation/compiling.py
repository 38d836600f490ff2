"""The one way to compile a loop."""

from collections.abc import Callable
from functools import wraps
from typing import Any, cast

from numba import njit, typeof
from numba.extending import register_jitable

from cosim.foundation.code_cache import CodeCache
from cosim.foundation.pipelines import LoopCompiler, PieceCompiler


def compiled[Function: Callable[..., Any]](function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk. `options` are numba's."""
    dispatcher = njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT is not set
        dispatcher._cache = CodeCache(dispatcher)
        dispatcher.compile = dispatcher._cache.compile
    return cast(Function, dispatcher)


def lean[Function: Callable[..., Any]](function: Function) -> Function:
    """As `compiled`, for a loop that makes no array. It then counts no references, which is faster."""
    return compiled(function, _nrt=False, pipeline_class=LoopCompiler)


def linked[Function: Callable[..., Any]](function: Function) -> Function:
    """As `lean`, for a loop that only a `chains.Chain` calls. Its one argument is a `chains.Pinned`."""
    return compiled(function, _nrt=False, pipeline_class=LoopCompiler, no_cpython_wrapper=True)


def piece[Function: Callable[..., Any]](function: Function) -> Function:
    """A part of compiled loops that makes no array. It becomes part of its caller, so it costs no call."""
    register = register_jitable(
        error_model="numpy", forceinline=True, no_cfunc_wrapper=True, _nrt=False, pipeline_class=PieceCompiler
    )
    return cast(Function, register(function))


def for_types_of(loop: Any, *arguments: Any) -> Any:
    """A compiled loop for arguments of just these types. A call skips numba's check of them, two thirds of its cost."""
    return loop.compile(tuple(typeof(argument) for argument in arguments))


def of_fixed_types[Function: Callable[..., Any]](function: Function) -> Function:
    """As `lean`, for a loop that is called at every step, always with the types and array layouts of its first call."""
    loop = lean(function)
    entry = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = for_types_of(loop, *arguments)
        return entry(*arguments)

    return cast(Function, call)
