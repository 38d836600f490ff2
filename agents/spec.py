"""Building blocks of the agents' settings. Each unit and default is declared once, on its field."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Discriminator, Field


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def _as_bus_names(value: Any) -> Any:
    buses = value if isinstance(value, list | tuple) else [value]
    return [str(bus) if hasattr(bus, "__index__") else bus for bus in buses]


def ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError(f"a range runs from low to high: write [{bounds[1]:g}, {bounds[0]:g}]")
    return bounds


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
ShareRange = Annotated[tuple[Share, Share], AfterValidator(ascending)]
PositiveRange = Annotated[tuple[Positive, Positive], AfterValidator(ascending)]
Buses = Annotated[list[str], BeforeValidator(_as_bus_names)]
NUMBER_OR_LIST = Discriminator(lambda value: "(list)" if isinstance(value, list | tuple) else "(number)")
"""Picks a union's member by the shape of the input, so that an error speaks of that member alone."""
NUMBER_OR_TEXT = Discriminator(lambda value: "(text)" if isinstance(value, str) else "(number)")


class Placed(Spec):
    """Identical devices on one or more buses."""

    name: str = Field("", max_length=200)
    """Keys the devices' random streams. Needed once a scenario has two tables of one kind."""
    bus: Buses = []
    """A bus or a list of buses, taken in turn. If omitted, devices spread in proportion to the load."""
    phase: Literal["all", "a", "b", "c", "spread"] = "all"
    """On a three-phase feeder: all of its bus's, one, or single phases in proportion to their load."""
    count: int | None = Field(None, ge=0, le=1_000_000)
    """How many devices. If omitted, one for each bus given."""

    @property
    def devices(self) -> int:
        return max(len(self.bus), 1) if self.count is None else self.count

    def series_used(self) -> dict[str, str]:
        """Each of its keys that names a series, with that name."""
        return {}


class Inverting(Placed):
    """Devices behind an inverter."""

    max_kvar: NonNegative = 0.0
    """The reactive power that a policy may have it draw or feed in, whatever its active power."""
