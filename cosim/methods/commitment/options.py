"""The table [policy.aggregator], which the study reads too."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cosim.errors import InputError, suggestion
from cosim.foundation.spec import NonNegative, Positive, Share, Spec


class PlantOptions(Spec):
    """The terms of a wind farm or a PV plant."""

    cost_per_kwh: float = 0.0
    """What the aggregator pays for its energy."""
    ramp_up_kw: Positive | None = None
    """The most that its planned output rises in an hour."""
    ramp_down_kw: Positive | None = None
    """The most that its planned output falls in an hour."""


class CommitmentOptions(Spec):
    weights: tuple[NonNegative, NonNegative, NonNegative] = (0.3, 0.3, 0.4)
    """On the system's profit, the owners' profit and renewable energy."""
    ties: Literal["worst", "best"] = "worst"
    """Of an objective's many optima, the payoff table takes the one that is worst, or best, for the other two."""
    grid_kw: NonNegative | None = None
    """The most that may be bought from the grid, or sold to it. At zero the system must supply itself."""
    clusters: list[str] = []
    """The tables of batteries that stand for clusters of vehicles."""
    floors: list[tuple[Annotated[int, Field(ge=1, le=24)], Share]] = [(7, 0.8), (16, 0.6)]
    """The least state of charge of a cluster, each as [local hour, share]."""
    plants: dict[str, PlantOptions] = {}
    """[Terms](multi-objective-policies.md#plants), by the name of a table of turbines or PV."""
    time_limit_s: Positive | None = None
    """For each solve. If omitted, [work is limited](planners.md#limits-on-a-solve) instead."""
    max_nodes: int | None = Field(None, ge=1, le=10**9)
    """The most branch-and-bound nodes of each solve. If omitted, 300 for the payoff table and 1,000 for the rest."""
    gap: float = Field(1e-3, ge=0, le=1)
    """The relative gap at which a solve of the payoff table stops. The compromise stops at a hundredth of it."""

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if not any(self.weights):
            raise ValueError("give at least one of the weights a value above zero")
        return self

    def check_names(self, scenario: Any) -> None:
        """Against a scenario, or a site's `settings`."""
        for key, tables in (("clusters", scenario.batteries), ("plants", [*scenario.turbines, *scenario.pv])):
            names = [table.name for table in tables]
            for name in set(getattr(self, key)) - set(names):
                offer = suggestion(name, names) if any(names) else "Give the table that `name`."
                raise InputError(f"{key}: no table has the name '{name}'. {offer}")
