"""What a kind of device declares for a learning environment."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple


class Action(NamedTuple):
    """How a number from -1 to 1 commands each device of a kind. It sets the kind's first command."""

    limits: Callable[[Any], tuple[float, float]]
    """The lowest and highest set-point, from a device's settings. The lowest is 0 unless it goes both ways."""
    uncontrolled: Literal["zero", "highest"] | None = None
    """The set-point that does what no command does. None if there is none."""
    is_a_cap: bool = False
    """Whether the set-point only limits the device, so that an action of 1 lifts the limit."""
