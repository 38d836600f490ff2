"""Find the packages that lie beside `cosim/` in a checkout whose links are plain files, as is usual on Windows."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
LINKED = ("agents", "networks", "scenarios")


class _Beside:
    """A finder for `sys.meta_path`."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, part = name.partition(".")
        return PathFinder.find_spec(name, [str(_PACKAGE.parent)]) if package == "cosim" and part in LINKED else None


def stand_in_for_links() -> None:
    """Does nothing in an installed package, or where the links work.

    The finder goes first, or an editable install of another checkout would supply its own folders.
    """
    if not (_PACKAGE / "agents").is_dir() and (_PACKAGE.parent / "agents" / "__init__.py").is_file():
        sys.meta_path.insert(0, _Beside)
