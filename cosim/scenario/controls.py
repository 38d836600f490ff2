"""The tables of [network] that add voltage control to a feeder."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from cosim.agents.inverter_settings import OptionalVoltVar, OptionalVoltWatt
from cosim.foundation.spec import Buses, Positive, Spec

_Name = Annotated[str, BeforeValidator(lambda value: str(value) if hasattr(value, "__index__") else value)]
_Voltage = Annotated[float, Field(ge=0.5, le=1.5)]
_Hour = Annotated[float, Field(ge=0, le=24)]


class TapChangerSpec(Spec):
    """A relay on a transformer's tap, or a new regulator on a line. It moves one tap at a time."""

    transformer: _Name | None = None
    """The name or the index of a transformer. It holds the voltage on the low side."""
    line: Buses = []
    """In place of that, the two buses of a line. A regulator is put in at the first, which is nearer the source."""
    target_pu: _Voltage = 1.0
    """The middle of its band."""
    band_pu: Positive = 0.02
    """The whole width of the band. It must be wider than one tap."""
    bus: _Name | None = None
    """A bus whose voltage it holds, in place of its own."""
    r_ohm: float = 0.0
    """Line-drop compensation: it holds the voltage behind this resistance, on the low side."""
    x_ohm: float = 0.0
    """The reactance that goes with it."""
    step_percent: float | None = Field(None, gt=0, le=10)
    """The size of a tap. If omitted, the transformer's own, or else 0.625."""
    taps: int | None = Field(None, ge=1, le=100)
    """How many lie on each side of neutral. If omitted, the transformer's own, or else 16."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.transformer is None) == (not self.line) or len(self.line) not in (0, 2):
            raise ValueError('give either a transformer, or the two buses of a line, as in line = ["6", "7"]')
        if self.bus is not None and (self.r_ohm or self.x_ohm):
            raise ValueError("bus and line-drop compensation each say where the voltage is held. Give one of them")
        return self


class CapacitorSpec(Spec):
    """A new bank of capacitors, switched by its bus's voltage or by the clock. It starts switched off."""

    bus: _Name
    """Where it stands. On a three-phase feeder it is on all of that bus's phases, and senses their mean."""
    kvar: Positive
    """What each step feeds in at 1 p.u."""
    steps: int = Field(1, ge=1, le=100)
    """How many equal steps it has."""
    on_pu: _Voltage | None = None
    """Below this voltage, a step is switched on."""
    off_pu: _Voltage | None = None
    """Above this one, a step is switched off."""
    hours: tuple[_Hour, _Hour] | None = None
    """In place of those, the local times at which all steps are switched on and off."""

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        if self.hours is not None and self.on_pu is None and self.off_pu is None:
            return self
        if self.hours is not None or self.on_pu is None or self.off_pu is None:
            raise ValueError("give either on_pu and off_pu, or hours")
        if self.on_pu >= self.off_pu:
            raise ValueError(f"on_pu ({self.on_pu:g}) must be below off_pu ({self.off_pu:g})")
        return self

    @property
    def on_and_off(self) -> tuple[float, float]:
        return self.hours or (self.on_pu or 0.0, self.off_pu or 0.0)


class OwnInverters(Spec):
    """The inverters of the network's own PV plants and turbines."""

    kva_per_kw: Positive | None = None
    """The limit on each one's apparent power, over its stated power. If omitted, its own rating, or else 1."""
    volt_var: OptionalVoltVar = None
    """`true`, or a [curve](control-keys.md#volt-var)."""
    volt_watt: OptionalVoltWatt = None
    """`true`, or a [curve](control-keys.md#volt-watt)."""
