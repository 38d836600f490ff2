"""The scenario's table [network]."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cosim.agents.spec import NonNegative, Positive, Spec


class NetworkSpec(Spec):
    """The feeder, and the voltage band by which it is judged."""

    feeder: str = "single-bus"
    """A bundled feeder, or the path of a [network file](networks.md)."""
    load_scale: NonNegative = 1.0
    """A factor on the network's own loads, which also follow the series `load`."""
    source_vm_pu: float | None = Field(None, ge=0.5, le=1.5)
    """The voltage of its external grids. If omitted, the network's own."""
    generators_follow_load: bool = False
    """Whether the network's own generators are scaled with its loads. Otherwise their output is fixed."""
    generator_scale: NonNegative = 1.0
    """A factor on their active power. At zero they still hold their voltages."""
    regulators: Literal["fixed", "controlled"] = "fixed"
    """On `ieee123-3ph`: at their published taps, or under their own control."""
    line_rating_a: Positive | None = None
    """A rating for the lines that have none."""
    tap_changer_type: Literal["Ratio", "Symmetrical", "Ideal"] | None = None
    """A kind of tap changer for the transformers that name none. Without one, pandapower ignores their taps."""
    v_min_pu: Positive = 0.95
    """A lower voltage at any bus is a violation."""
    v_max_pu: Positive = 1.05
    """A higher voltage at any bus is a violation."""

    @model_validator(mode="after")
    def _band_in_order(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError(f"v_min_pu ({self.v_min_pu:g}) must be below v_max_pu ({self.v_max_pu:g})")
        return self
