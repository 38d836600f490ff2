"""The settings that every table of devices has."""

from collections.abc import Mapping
from math import inf
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from cosim.agents.inverter_settings import OptionalVoltVar, OptionalVoltWatt
from cosim.foundation.quantity import Quantity
from cosim.foundation.spec import Buses, NonNegative, Positive, Spec


class Placed(Spec):
    """A table of devices describes identical devices on one or more buses."""

    quantities: ClassVar[Mapping[str, Quantity]] = {}
    """For each key of `series_used` whose series is no profile, what it measures."""

    name: str = Field("", max_length=200)
    """Names the devices, and so fixes their random streams. Needed once a scenario has two tables of one kind."""
    bus: Buses = []
    """A bus or a list of buses, taken in turn. If omitted, devices spread in proportion to the load."""
    phase: Literal["all", "a", "b", "c", "spread"] = "all"
    """On a three-phase feeder, the phases that each device uses. `spread` gives each one phase, following the load."""
    count: int | None = Field(None, ge=0, le=1_000_000)
    """How many devices. If omitted, one for each bus given."""

    @property
    def devices(self) -> int:
        return max(len(self.bus), 1) if self.count is None else self.count

    def series_used(self) -> dict[str, str]:
        """Each of its keys that names a series, with that name."""
        return {}


class Inverting(Placed):
    """Batteries, community storage, turbines and PV stand behind an inverter."""

    is_store: ClassVar[bool] = True

    max_kvar: NonNegative = 0.0
    """The reactive power that a policy may have it draw or feed in. Only `kva` ties that to its active power."""
    kva: Positive | None = None
    """The limit on its apparent power. If omitted, its rated power if it has a curve, and otherwise none."""
    volt_var: OptionalVoltVar = None
    """`true` for IEEE 1547's curve of reactive power by voltage, or [your own](control-keys.md#volt-var)."""

    @model_validator(mode="after")
    def _fits_its_inverter(self) -> Self:
        if self.is_store and self.kva is not None and self.kva < self.inverter_kw:
            raise ValueError(f"kva must be at least its active power ({self.inverter_kw:g} kW)")
        return self

    @property
    def inverter_kw(self) -> float:
        """Its rated active power."""
        raise NotImplementedError

    @property
    def responds(self) -> bool:
        """Whether its inverter may draw something other than it is asked to."""
        return self.kva is not None or self.volt_var is not None

    @property
    def limit_kva(self) -> float:
        if not self.responds:
            return inf
        return self.kva or self.inverter_kw

    def drawn_kvar_points(self) -> tuple[list[float], list[float]]:
        """Voltages, and the reactive power that its curve draws at each."""
        if self.volt_var is None:
            return [1.0], [0.0]
        return self.volt_var.vm_pu, [-share * self.limit_kva for share in self.volt_var.fed_share]

    def most_fed_kw_points(self) -> tuple[list[float], list[float]]:
        """Voltages, and the limit on its output at each."""
        return [1.0], [self.limit_kva]


class Feeding(Inverting):
    """Generators that feed either a bus or a community storage. They can give up active power at no notice."""

    is_store: ClassVar[bool] = False

    volt_watt: OptionalVoltWatt = None
    """`true` for IEEE 1547's limit on active power by voltage, or [your own](control-keys.md#volt-watt)."""
    ces: str | None = None
    """The name of the community storage that it feeds, in place of a bus."""

    _profile_peak: float = 1.0

    @model_validator(mode="after")
    def _has_one_outlet(self) -> Self:
        if self.ces is not None and self.bus:
            raise ValueError("it feeds either a bus or a ces: remove one of the two")
        if self.ces is not None and self.responds:
            raise ValueError("it feeds a ces, and so has no inverter on the feeder: give kva and volt_var to the ces")
        return self

    def rated_for(self, profile_peak: float) -> Self:
        """A copy whose rating allows for a profile that rises above 1, as one in kW does."""
        rated = self.model_copy()
        rated._profile_peak = max(profile_peak, 1.0)
        return rated

    @property
    def responds(self) -> bool:
        return super().responds or self.volt_watt is not None

    def most_fed_kw_points(self) -> tuple[list[float], list[float]]:
        curve = self.volt_watt
        if curve is None:
            return super().most_fed_kw_points()
        return [curve.start_pu, curve.end_pu], [self.inverter_kw, curve.end_share * self.inverter_kw]
