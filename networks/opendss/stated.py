"""What a script states of an element, where OpenDSS does not tell. This runs in the child process."""

import re
from collections.abc import Sequence

from cosim.networks.opendss.commands import Command
from cosim.networks.opendss.engine import Engine
from cosim.networks.opendss.tokens import Setting


def stated_reactive(commands: Sequence[Command], kind: str) -> dict[str, Setting]:
    """For each element of a class, by name, its `pf` or its `kvar`, whichever was set last. `like` passes on a `pf`."""
    last: dict[str, Setting | None] = {}
    for command in commands:
        if command.verb == "clear":
            last.clear()
        target_kind, _, target = command.target.partition(".")
        if target_kind != kind:
            continue
        if command.verb == "batchedit":
            names = [name for name in last if re.search(target, name, re.IGNORECASE)]
        else:
            names = [target]
            last.setdefault(target, None)
        for setting in command.settings:
            name, value = setting
            if name in ("pf", "kvar"):
                last |= dict.fromkeys(names, setting)
            elif name == "like":
                other = last.get(value.lower())
                last |= dict.fromkeys(names, other if other and other.name == "pf" else None)
    return {name: setting for name, setting in last.items() if setting}


def as_number(engine: Engine, value: str) -> float:
    """It can be a sum in reverse Polish notation."""
    engine.Parser.CmdString(f"({value})")
    engine.Parser.NextParam()
    return float(engine.Parser.DblValue())
