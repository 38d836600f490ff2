"""What the reader tells the user about a case. The notices travel with the network."""

from collections.abc import Iterable

import pandapower as pp

_MOST_LISTED = 5


def add_notice(net: pp.pandapowerNet, text: str, numbers: Iterable[int]) -> None:
    """Say `text` with the numbers of the buses or rows in place of its braces, unless there are none."""
    listed = [str(number) for number in numbers]
    if not listed:
        return
    shown = ", ".join(listed[:_MOST_LISTED])
    if len(listed) > _MOST_LISTED:
        shown += f" and {len(listed) - _MOST_LISTED} more"
    net.setdefault("reader_notices", []).append(text.format(shown))
