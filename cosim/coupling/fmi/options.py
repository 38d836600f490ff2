"""The settings of an FMU in a scenario."""

from typing import Any, Literal

from pydantic import field_validator

from cosim.foundation.spec import Positive, Spec


class FmuOptions(Spec):
    """The keys of an FMU, as a policy or as a device."""

    inputs: dict[str, str] = {}
    """For each input of the FMU, the signal that it gets. One that has the name of a signal needs no entry."""
    outputs: dict[str, str] = {}
    """For outputs of the FMU, the signal that each sets. If omitted, those that have the name of such a signal."""
    parameters: dict[str, Any] = {}
    """Values for parameters, start values and constant inputs, each in its variable's own unit."""
    units: dict[str, str] = {}
    """The units of variables for which the FMU declares none."""
    series_units: dict[str, str] = {}
    """The units of those of the scenario's series that go to a variable with a unit."""
    step_s: Positive | None = None
    """The FMU's communication step, which must divide the scenario's. If omitted, the scenario's."""
    read_at: Literal["end", "start"] = "end"
    """Whether the outputs that hold for a step are read after the FMU has run that step, or before."""
    timeout_s: Positive = 30.0
    """How long the FMU may take to start, or for one step, before it is stopped."""

    @field_validator("inputs", "outputs", "parameters", "units", mode="before")
    @classmethod
    def _join_dotted_names(cls, table: Any) -> Any:
        """TOML and `--set` read a name such as `pid.k` as nested tables."""
        if not isinstance(table, dict):
            return table
        joined: dict[str, Any] = {}
        for name, value in table.items():
            if isinstance(value, dict):
                joined |= {f"{name}.{inner}": item for inner, item in cls._join_dotted_names(value).items()}
            else:
                joined[name] = value
        return joined
