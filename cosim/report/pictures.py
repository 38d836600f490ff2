"""A figure as the bytes of a file. Its text stays text, and the same figure gives the same bytes."""

import io
import logging
import warnings
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {},
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
}
FORMATS = tuple(_OPTIONS)
_SETTINGS: dict[Any, Any] = {
    "pdf.fonttype": 42,  # TrueType. Publishers refuse the default, Type 3.
    "svg.fonttype": "none",
    "svg.hashsalt": "cosim",  # without one, the names of shapes are random
}
_PRINT_DPI = 300
"""Of the parts of a vector file that are drawn as pixels."""


def checked_formats(formats: str | Iterable[str]) -> list[str]:
    """Each once. Text may hold several, between commas."""
    given = [formats] if isinstance(formats, str) or not isinstance(formats, Iterable) else formats
    names = [name.strip().lower().removeprefix(".") for text in given for name in str(text).split(",")]
    unknown = [name for name in names if name not in FORMATS]
    if unknown:
        raise InputError(f"Figures cannot be saved in the format '{unknown[0]}'. Choose from {', '.join(FORMATS)}.")
    return list(dict.fromkeys(names))


def picture(figure: Figure, kind: str, for_print: bool = False) -> bytes:
    """`kind` is one of `FORMATS`."""
    from matplotlib import rc_context

    options = dict(_OPTIONS[kind])
    if for_print and kind != "png":
        options["dpi"] = _PRINT_DPI
    _borrow_letters(figure)
    written = io.BytesIO()
    with rc_context(_SETTINGS), warnings.catch_warnings():
        # These come once for each letter. `report_missing_letters` says it once for all.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        figure.savefig(written, format=kind, **options)
    return written.getvalue()


def report_missing_letters(figures: Iterable[Figure], formats: list[str]) -> None:
    """Log one line if a file will show boxes. In an SVG file the reader's own fonts draw the text."""
    affected = [kind.upper() for kind in formats if kind != "svg"]
    letters = {letter for figure in figures for text in _foreign_texts(figure) for letter in text.get_text()}
    missing = sorted(letter for letter in letters if _is_foreign(letter) and _family_with(letter) is None)
    if affected and missing:
        logging.getLogger("cosim").warning(
            "No font that matplotlib knows has the letters %s, so the %s figures show boxes for them. "
            "Save as SVG, or install a font such as Noto Sans for that script.",
            "".join(missing[:12]),
            " and ".join(affected),
        )


def _is_foreign(letter: str) -> bool:
    return letter.isprintable() and not letter.isascii()


def _foreign_texts(figure: Figure) -> list[Any]:
    from matplotlib.text import Text

    return [text for text in figure.findobj(Text) if not text.get_text().isascii()]


def _borrow_letters(figure: Figure) -> None:
    """Let text fall back on any installed font that has the letters which its own lacks."""
    for text in _foreign_texts(figure):
        lenders = {_family_with(letter) for letter in text.get_text() if _is_foreign(letter)}
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *sorted(filter(None, lenders))])))


@cache
def _family_with(letter: str) -> str | None:
    """matplotlib's own font comes first, and the others by name, so that the choice repeats."""
    from matplotlib.font_manager import fontManager, get_font

    upright = [font for font in fontManager.ttflist if font.style == "normal" and font.weight in (400, "normal")]
    for font in sorted(upright, key=lambda font: (font.name != "DejaVu Sans", "Sans" not in font.name, font.name)):
        if font.name.lstrip(".").replace(" ", "").startswith("LastResort"):  # it has a box for every letter
            continue
        try:
            if get_font(font.fname).get_char_index(ord(letter)):
                return font.name
        except OSError, RuntimeError:  # removed since matplotlib listed it
            continue
    return None
