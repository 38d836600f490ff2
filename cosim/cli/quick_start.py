"""Import what a run needs, and leave the rest of pandapower until something asks for it.

`import pandapower` also loads plotting, state estimation and spreadsheets, which takes longer than a small run.
Only the command line does this. A program that imports cosim keeps its own modules as they are.
"""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

from cosim.foundation.garbage import collector_paused
from cosim.foundation.system import interrupt_held_back

_POSTPONED_PACKAGES = ("pandapower", "pandapower.plotting")
_CORE_MODULES = ("pandapower.auxiliary", "pandapower.create", "pandapower.run")
"""pandapower offers all their public names as its own."""
_GEOJSON_DECIMALS = 8


@contextmanager
def starting_a_run() -> Iterator[None]:
    """As `import_for_a_run`. Before a first run, the process that helps to compile starts up meanwhile."""
    with collector_paused(), interrupt_held_back():  # a library may swallow Ctrl-C while it is imported
        from cosim.runs.compile_helper import compile_helper

    with compile_helper():
        import_for_a_run()
        yield


def import_for_a_run() -> None:
    """Import `cosim.api`, with no more of pandapower than builds and solves a network."""
    with collector_paused():
        if "pandapower" not in sys.modules:
            _import_core_of_pandapower()
        import_module("cosim.api")
        gc.freeze()  # modules last as long as the process, so later searches can pass over them


def _import_core_of_pandapower() -> None:
    try:
        packages = [_without_running(name) for name in _POSTPONED_PACKAGES]
        with _stand_in_for_pandera():
            for name in _CORE_MODULES:
                vars(packages[0]).update(_public_names(import_module(name)))
        import_module("pandapower.io_utils")
    except ImportError, AttributeError:  # a release that is laid out otherwise is imported in the usual way
        for name in [name for name in sys.modules if name.partition(".")[0] == "pandapower"]:
            del sys.modules[name]
        return
    import_module("geojson.geometry").DEFAULT_PRECISION = _GEOJSON_DECIMALS  # type: ignore[attr-defined]
    _leave_uncompiled(import_module("pandapower.auxiliary"))
    for package in packages:
        # Importing a further submodule asks for `__path__`, so that completes the packages too.
        vars(package)["__getattr__"] = partial(_complete_and_get, packages, package)
        del package.__path__


@contextmanager
def _stand_in_for_pandera() -> Iterator[None]:
    """The core imports this large library only to write `pandera.typing.Series[...]` in annotations."""
    if "pandera" in sys.modules:
        yield
        return
    package: Any = ModuleType("pandera")
    package.typing = ModuleType("pandera.typing")
    package.typing.Series = Sequence
    sys.modules.update({"pandera": package, "pandera.typing": package.typing})
    try:
        yield
    finally:
        del sys.modules["pandera"]
        del sys.modules["pandera.typing"]


def _leave_uncompiled(auxiliary: ModuleType) -> None:
    """Even with `numba=False`, `runpp` would start numba's compiler for two short loops."""
    for name in ("set_elements_oos", "set_isolated_buses_oos"):
        if hasattr(getattr(auxiliary, name, None), "py_func"):
            setattr(auxiliary, name, getattr(auxiliary, name).py_func)


def _without_running(name: str) -> ModuleType:
    """A package whose submodules can be imported, though its `__init__.py` has not run."""
    spec = find_spec(name)
    if spec is None:
        raise ModuleNotFoundError(name)
    package = module_from_spec(spec)
    sys.modules[name] = package
    if "." in name:
        parent, _, child = name.rpartition(".")
        setattr(sys.modules[parent], child, package)
    return package


def _public_names(module: ModuleType) -> dict[str, Any]:
    names = getattr(module, "__all__", [name for name in vars(module) if not name.startswith("_")])
    return {name: getattr(module, name) for name in names}


def _complete_and_get(packages: list[Any], asked: ModuleType, name: str) -> Any:
    for package in packages:
        del package.__getattr__
        package.__path__ = package.__spec__.submodule_search_locations
    for package in reversed(packages):
        package.__spec__.loader.exec_module(package)
    return getattr(asked, name)
