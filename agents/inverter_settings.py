"""The curves that an inverter can follow by itself. Their defaults are those of IEEE 1547-2018 for category B."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from cosim.foundation.spec import Positive, Share, Spec


class VoltVar(Spec):
    """Reactive power by voltage: straight lines through these points, and level beyond them."""

    vm_pu: list[Positive] = Field([0.92, 0.98, 1.02, 1.08], min_length=2, max_length=20)
    """The voltage of each point, rising."""
    fed_share: list[Annotated[float, Field(ge=-1, le=1)]] = [0.44, 0.0, 0.0, -0.44]
    """The reactive power that it feeds in there, as a share of `kva`. A negative share is drawn."""
    at_night: bool = False
    """Whether PV or a turbine gives it all at any output. Otherwise it gives none below 5 %, and all from 20 %."""

    @model_validator(mode="after")
    def _is_a_falling_curve(self) -> Self:
        if len(self.vm_pu) != len(self.fed_share):
            raise ValueError(f"vm_pu has {len(self.vm_pu)} points. Give as many in fed_share")
        for (low_pu, earlier), (high_pu, later) in pairwise(zip(self.vm_pu, self.fed_share, strict=True)):
            if later > earlier:
                raise ValueError("fed_share must not rise with the voltage. Write what is fed in as positive")
            if high_pu < low_pu or (high_pu == low_pu and later != earlier):
                raise ValueError("vm_pu must rise from point to point")
        return self


class VoltWatt(Spec):
    """A limit on active power that falls along a straight line as the voltage rises."""

    start_pu: Positive = 1.06
    """Up to this voltage, the limit is the rated power."""
    end_pu: Positive = 1.10
    """From this voltage on, it is `end_share` of that."""
    end_share: Share = 0.0
    """The least limit, as a share of the rated power."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start_pu >= self.end_pu:
            raise ValueError(f"start_pu ({self.start_pu:g}) must be below end_pu ({self.end_pu:g})")
        return self


def _as_table(value: Any) -> Any:
    if isinstance(value, bool):
        return {} if value else None
    return value


OptionalVoltVar = Annotated[VoltVar | None, BeforeValidator(_as_table)]
OptionalVoltWatt = Annotated[VoltWatt | None, BeforeValidator(_as_table)]
