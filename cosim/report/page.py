"""Findings as one HTML page that needs no network, no script and no other file."""

import base64
import json
from html import escape
from typing import Any

import pandas as pd

from cosim.report.cells import as_text
from cosim.report.pictures import picture

_MOST_ROWS = 200
_RULES = """
h1 { font-size: 1.55rem; line-height: 1.25 }
h2 { font-size: 1.2rem; margin-top: 2.4rem; border-bottom: 1px solid #e4e6ea }
:is(h1, p, li, figcaption, pre) { overflow-wrap: anywhere }
:is(.verdict, .notices) { border-left: 4px solid #0072b2; background: #f1f7fb; padding: .2rem 1rem }
.verdict p:first-child { font-weight: 600; font-size: 1.1rem }
.notices { border-color: #e69f00; background: #fdf7ea }
figure { margin: 1.4rem 0 }
:is(figcaption, summary) { color: #505862; font-size: .92rem; margin-bottom: .3rem }
.wide { overflow-x: auto }
img { width: 100%; min-width: 36rem; max-width: 58rem; display: block }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums; color: inherit; margin: 0 }
:is(th, td) { padding: .25rem .6rem; text-align: left; border-bottom: 1px solid #e4e6ea; vertical-align: bottom; background: #fff }
td { min-width: 11rem; vertical-align: top }
.number { text-align: right }
:is(td.number, td.short) { white-space: nowrap; min-width: 0 }
pre { background: #f5f6f8; padding: .7rem; white-space: pre-wrap; font-size: .82rem }
"""
# Every rule stays within one element, so that none restyles a notebook.
_STYLE = "\n".join(
    [
        ".cosim { font: 16px/1.5 system-ui, sans-serif; color: #1c2127; background: #fff; max-width: 64rem; padding: 1rem }",
        *(f".cosim {rule}" for rule in _RULES.strip().splitlines()),
    ]
)
_PAGE_STYLE = "body.cosim { margin: 0 auto 3rem } @media print { figure { break-inside: avoid } }"


def page(findings: Any) -> str:
    """The text of the HTML file."""
    body = _body(findings)
    body += ["<h2>How to repeat it</h2>", *(f"<pre>{escape(text)}</pre>" for text in findings._repeat)]
    scenario = escape(json.dumps(findings.scenario, indent=1, ensure_ascii=False))
    body.append(
        f"<details><summary>The scenario, with every default filled in</summary><pre>{scenario}</pre></details>"
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f'<title>{escape(findings.title)}</title><style>{_STYLE}\n{_PAGE_STYLE}</style></head><body class="cosim">\n'
        + "\n".join(body)
        + "\n</body></html>\n"
    )


def fragment(findings: Any) -> str:
    """The same for a notebook's cell, in which a dollar sign must not start a formula."""
    body = "\n".join(_body(findings))
    return f'<style>{_STYLE}</style><div class="cosim tex2jax_ignore mathjax_ignore">{body}</div>'


def _body(findings: Any) -> list[str]:
    body = [f"<h1>{escape(findings.title)}</h1>", _box("verdict", findings.verdict)]
    if findings.notices:
        body += ["<h2>Warnings</h2>", _box("notices", findings.notices)]
    for heading, members in (findings._sections or {"Findings": None}).items():
        parts = [_table(findings.tables[name]) for name in members or findings.tables if name in findings.tables]
        parts += [_figure(findings.figures[name]) for name in members or findings.figures if name in findings.figures]
        body += [f"<h2>{escape(heading)}</h2>", *parts] if parts else []
    return body


def _box(kind: str, sentences: list[str]) -> str:
    return f'<div class="{kind}">{"".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)}</div>'


def _table(table: pd.DataFrame) -> str:
    headers, rows, numeric = as_text(table.head(_MOST_ROWS))
    numeric = [n or any(row[column] == "0" for row in rows) for column, n in enumerate(numeric)]

    def line(tag: str, cells: list[str]) -> str:
        kinds = ("number" if n else "short" if len(cell) < 26 else "" for cell, n in zip(cells, numeric, strict=True))
        return (
            "<tr>"
            + "".join(f'<{tag} class="{k}">{escape(c)}</{tag}>' for c, k in zip(cells, kinds, strict=True))
            + "</tr>"
        )

    caption = escape(table.attrs["caption"])
    if len(table) > _MOST_ROWS:
        caption += f" (the first {_MOST_ROWS} of {len(table):,} rows)"
    grid = f'<div class="wide"><table>{line("th", headers)}{"".join(line("td", row) for row in rows)}</table></div>'
    if table.attrs["printed"]:
        return f"<figure><figcaption>{caption}</figcaption>{grid}</figure>"
    return f"<details><summary>{caption}</summary>{grid}</details>"


def _figure(figure: Any) -> str:
    caption = escape(figure.get_label())
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture(figure, 'svg')).decode()}"
    return f'<figure><figcaption>{caption}</figcaption><div class="wide"><img alt="{caption}" src="{source}"></div></figure>'
