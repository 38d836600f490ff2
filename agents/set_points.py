"""What a policy answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from cosim.agents.kinds import CONTROLLED

_FIELDS = [
    (command.name, ArrayLike | None, field(default=None, metadata={"meaning": command.meaning}))
    for kind in CONTROLLED
    for command in kind.commands
]
_ForEachKind: Any = make_dataclass("_ForEachKind", _FIELDS, slots=True, kw_only=True)


@dataclass(slots=True, kw_only=True)
class SetPoints(_ForEachKind):
    """What a policy asks of the devices, until it is next called.

    Each attribute is a keyword argument. Give it one number for all devices of its kind, or one for each. A batched
    policy gives anything that broadcasts to [worlds, devices]. A field left out returns those devices to what they do
    uncontrolled. A request beyond a limit is clipped, and counted in the metric `clipped_requests`.

    A vehicle's set-point belongs to its charger, so a vehicle that plugs in between two calls meets the last one.
    """

    agents: Mapping[str, Any] | None = None
    """For your own agents, by name. Uncontrolled: their `command` is not called."""
    where: ArrayLike | None = None
    """For a batched policy, [worlds, 1]: the worlds in which these hold. The others go uncontrolled."""

    if TYPE_CHECKING:

        def __init__(self, **fields: Any) -> None: ...
