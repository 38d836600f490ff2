"""Write tables as a TOML file that a person can edit."""

import json
import re
from collections.abc import Mapping
from typing import Any


def toml_text(comment: str, document: Mapping[str, Any]) -> str:
    """The document, under an opening comment."""
    return "".join(f"# {line}\n" for line in comment.splitlines()) + _table(document, "")


def _table(table: Mapping[str, Any], path: str) -> str:
    values = ""
    tables = ""
    for key, value in table.items():
        name = path + _key(key)
        if isinstance(value, Mapping):
            tables += f"\n[{name}]\n{_table(value, f'{name}.')}" if value else ""
        elif isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
            tables += "".join(f"\n[[{name}]]\n{_table(item, f'{name}.')}" for item in value)
        elif value is not None:
            values += f"{_key(key)} = {_value(value)}\n"
    return values + tables


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, list | tuple):
        items = [_value(item) for item in value]
        if sum(map(len, items)) > 90 and isinstance(value[0], list | tuple):
            return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
        return f"[{', '.join(items)}]"
    return repr(float(value)) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
