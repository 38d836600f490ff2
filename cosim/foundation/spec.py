"""Building blocks of all settings. Each unit and default is declared once, on its field."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Discriminator, Field


class Spec(BaseModel):
    # Building a validator for each table, and again within the scenario, would slow every start.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _as_bus_names(value: Any) -> Any:
    buses = value if isinstance(value, list | tuple) else [value]
    return [str(bus) if hasattr(bus, "__index__") else bus for bus in buses]


def ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    """Refuse a range that runs from high to low."""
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
