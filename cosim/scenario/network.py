"""The scenario's table [network]."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cosim.foundation.spec import NonNegative, Positive, Spec
from cosim.inputs.measured import MeasuredSeries
from cosim.inputs.meters import ElementTable, MeterSpec
from cosim.scenario.controls import CapacitorSpec, OwnInverters, TapChangerSpec


class Assignment(Spec):
    """Elements of the network that follow a named series, as a share of their stated power. A later table wins."""

    series: str
    """The series. Generators that follow `pv` or `wind` count as PV plants or turbines."""
    table: ElementTable | None = None
    """Only the elements of this pandapower table."""
    type: str | None = None
    """Only those of this `type`. A `*` stands for any text, and case is ignored."""
    name: str | None = None
    """Only those of this `name`, written in the same way."""

    @model_validator(mode="after")
    def _picks_some(self) -> Self:
        if self.table is None and self.type is None and self.name is None:
            raise ValueError("say which elements follow the series, by table, type or name")
        return self


class NetworkSpec(Spec):
    """The feeder, and the voltage band by which it is judged."""

    feeder: str = "single-bus"
    """A bundled feeder, or the path of a [network file](networks.md)."""
    unbalanced: bool = False
    """Whether a pandapower network is [solved phase by phase](unbalanced.md#pandapower-networks). An OpenDSS one is."""
    load_scale: NonNegative = 1.0
    """A factor on the network's own loads, on top of their series and of any other scaling."""
    own_elements: Literal["modelled", "fixed"] = "modelled"
    """`"fixed"` ignores the network's profiles, and holds its generators and storage at their stated power."""
    profiles: bool = True
    """Whether elements follow the SimBench profiles that the network carries."""
    meters: list[MeterSpec] = []
    """See [meters](#networkmeters)."""
    assign: list[Assignment] = []
    """See [assign](#networkassign)."""
    coincidence: float = Field(1.0, ge=0.05, le=1)
    """Below 1, customers differ at random, and together they draw this share of their common series on average."""
    yearly_energy_kwh: Positive | None = None
    """What the network's loads use in a year. Those without a meter are scaled to meet it."""
    head: MeasuredSeries | None = None
    """A [file](series-keys.md#kind--file) of the measured import. The series `load` is fitted to it in each step."""
    source_vm_pu: float | None = Field(None, ge=0.5, le=1.5)
    """The voltage of its sources. If omitted, the network's own."""
    generators_follow_load: bool = False
    """Whether generators that have no series of their own are scaled with the loads. Otherwise they are constant."""
    generator_scale: NonNegative = 1.0
    """A factor on the active power of all the network's generators. At zero they still hold their voltages."""
    regulators: Literal["fixed", "controlled"] = "fixed"
    """Whether the network's own tap changers and capacitors stay as it states them, or follow its own controls."""
    tap_changers: list[TapChangerSpec] = []
    """See [voltage control](control-keys.md#networktap_changers). They act whatever `regulators` says."""
    capacitors: list[CapacitorSpec] = []
    """See [voltage control](control-keys.md#networkcapacitors). They also act whatever `regulators` says."""
    inverters: OwnInverters | None = None
    """See [voltage control](control-keys.md#networkinverters)."""
    line_rating_a: Positive | None = None
    """A rating for the lines that have none."""
    tap_changer_type: Literal["Ratio", "Symmetrical", "Ideal"] | None = None
    """A kind of tap changer for the transformers that name none. Without one, pandapower ignores their taps."""
    v_min_pu: Positive = 0.95
    """A lower voltage at any bus is a violation."""
    v_max_pu: Positive = 1.05
    """A higher voltage at any bus is a violation."""

    @property
    def has_controls(self) -> bool:
        """Whether any tap or capacitor answers the load."""
        return self.regulators == "controlled" or bool(self.tap_changers or self.capacitors)

    @model_validator(mode="after")
    def _band_in_order(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError(f"v_min_pu ({self.v_min_pu:g}) must be below v_max_pu ({self.v_max_pu:g})")
        return self

    @model_validator(mode="after")
    def _one_scaling(self) -> Self:
        if self.head is not None and self.yearly_energy_kwh is not None:
            raise ValueError("head and yearly_energy_kwh each set the size of the loads. Give one of them")
        return self
