"""A MkDocs hook that turns equations into MathML, which browsers display without a script or a network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

# The extension arithmatex has found each equation by now, and wrapped it in \( \) or \[ \].
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_UNKNOWN_COMMAND = re.compile(r"\\[A-Za-z]+")
_FUNCTION = re.compile(r"<mi>(sin|cos|ln|exp)</mi>")
_MENDS = {
    # Chromium draws no bar over a letter if it is asked to stretch one and the font cannot.
    '<mo stretchy="true">&#x000AF;</mo>': '<mo stretchy="false">&#x000AF;</mo>',
    # It would stretch only one of the two bars of an absolute value or a norm.
    "<mo>&#x0007C;</mo>": '<mo stretchy="false" lspace="0.1em" rspace="0.1em">&#x0007C;</mo>',
    "<mo>&#x02016;</mo>": '<mo stretchy="false" lspace="0.1em" rspace="0.1em">&#x02016;</mo>',
    # As letters, these signs would get no space around them.
    "<mi>&#x000B1;</mi>": "<mo>&#x000B1;</mo>",
    "<mi>:</mi>": "<mo>:</mo>",
}


def mathml(latex: str, is_displayed: bool) -> str:
    """Raises ValueError for a command that the converter does not know, which it would print as text."""
    markup = convert(latex, display="block" if is_displayed else "inline")
    unknown = _UNKNOWN_COMMAND.search(markup)
    if unknown:
        raise ValueError(f"{unknown[0]} cannot be turned into MathML. Write this without it: {latex}")
    for written, mended in _MENDS.items():
        markup = markup.replace(written, mended)
    return _FUNCTION.sub(r'<mo lspace="0.15em" rspace="0.15em">\1</mo>', markup)


def on_page_content(content: str, **_: Any) -> str:
    """MkDocs calls this with the HTML of each page."""

    def converted(equation: re.Match[str]) -> str:
        tag, latex = equation.groups()
        markup = mathml(html.unescape(latex).strip(), is_displayed=tag == "div")
        return f'<{tag} class="equation">{markup}</{tag}>'

    return _EQUATION.sub(converted, content)
