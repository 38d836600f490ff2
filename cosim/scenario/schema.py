"""The scenario: everything that a run depends on."""

import datetime as dt
import difflib
import json
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    create_model,
    field_validator,
    model_serializer,
    model_validator,
)

from cosim.agents.kinds import KINDS, TABLES
from cosim.agents.outages import OutageSpec
from cosim.agents.placed import Placed
from cosim.agents.profiles import Constant, LoadGenerator, PriceGenerator, PVGenerator, Tariff, WindGenerator
from cosim.agents.reserve import ReserveSpec
from cosim.agents.weather import independent
from cosim.errors import suggestion
from cosim.forecasting.catalogue import ForecastSpec
from cosim.foundation.quantity import Quantity
from cosim.foundation.spec import NonNegative, Positive, Spec
from cosim.inputs.measured import MeasuredSeries
from cosim.inputs.plug_ins import VehicleTable
from cosim.inputs.zones import check_timezone
from cosim.scenario.federation import HelicsSpec
from cosim.scenario.network import NetworkSpec
from cosim.scenario.own_metrics import MetricSpec
from cosim.scenario.requirements import Requirements

FORMAT_VERSION = 1
SERIES_KINDS = ("load", "pv", "wind", "price", "tariff", "constant", "file")
DEVICE_TABLES = tuple(TABLES)
TRACES = (
    *("import_kw", "losses_kw", "v_min_pu", "v_max_pu", "vm_pu", "price", "sell_price", "load_kw", "connected_share"),
    *(f"{kind.kind}_kw" for kind in KINDS if kind.table and kind.kind != "loads"),
    *(trace.name for kind in KINDS for trace in kind.state_traces),
    "position",
)

if TYPE_CHECKING:
    TraceName = str

    class _DeviceTables(Spec):
        def __getattr__(self, table: str) -> list[Any]: ...

else:
    TraceName = Literal[TRACES]
    _DeviceTables = create_model(
        "_DeviceTables",
        __base__=Spec,
        **{name: (list[spec], []) for name, spec in TABLES.items()},
    )


def _plain(value: Any) -> Any:
    """Arrays, ranges, dates and paths as JSON holds them."""
    return value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, range) else str(value)


def series_kind(name: str, table: dict[str, Any]) -> Any:
    """What a series' table describes, whether it says so or not."""
    implied = {"load": "load", "pv": "pv", "wind": "wind", "price": "price", "sell_price": "price"}.get(name)
    return table.get("kind", "file" if "file" in table else implied)


Series = Annotated[
    Annotated[LoadGenerator, Tag("(load)")]
    | Annotated[PVGenerator, Tag("(pv)")]
    | Annotated[WindGenerator, Tag("(wind)")]
    | Annotated[PriceGenerator, Tag("(price)")]
    | Annotated[Tariff, Tag("(tariff)")]
    | Annotated[Constant, Tag("(constant)")]
    | Annotated[MeasuredSeries, Tag("(file)")],
    Discriminator(lambda table: f"({table['kind'] if isinstance(table, dict) else table.kind})"),
]


def _check_series(place: str, name: str, series: Series | None, quantity: Quantity) -> None:
    cure = f'a file, or kind = "constant" and a value, that gives {quantity}'
    if series is None:
        raise ValueError(f"{place}: there is no series '{name}'. Add [series.{name}] with {cure}")
    if isinstance(series, LoadGenerator | PVGenerator | WindGenerator):
        raise ValueError(f"series.{name}: the kind '{series.kind}' gives shares of a peak. Use {cure}")
    if isinstance(series, Constant) and (complaint := quantity.complaint(series.value * series.scale)):
        raise ValueError(f"series.{name}.value: {complaint}. Convert it")


class MarketSpec(Spec):
    """How buying and selling prices follow from the series `price`."""

    currency: str = "EUR"
    """A label for money. Prices are [checked](units-and-encodings.md#prices) against it, and never converted."""
    import_fee_per_kwh: float = 0.0
    """Added to the buying price."""
    sell_share: float = 1.0
    """The selling price as a share of `price`, unless there is a series `sell_price`."""
    peak_charge_per_kw: NonNegative = 0.0
    """Paid once in each replication, on its highest import."""


class PolicySpec(Spec):
    """Options of one policy. Every other key is passed to it: see [policies](policies.md)."""

    model_config = ConfigDict(extra="allow")

    use: str | None = None
    """The policy to run: a built-in, `file.py:Name`, an [FMU](fmu.md) or an entry point. If omitted, this name."""


class OutputSpec(Spec):
    """What is kept step by step."""

    traces: list[TraceName] = [
        "import_kw",
        "v_min_pu",
        "v_max_pu",
        "price",
        "load_kw",
        "vehicles_kw",
        "batteries_kw",
        "battery_soc",
    ]
    """See [results](metrics.md#traces)."""
    trace_replications: int = Field(5, ge=0)
    """How many replications, from the first, keep traces."""
    hosting_risk: float = Field(0.05, ge=0, lt=1)
    """The chance of a violation at which a sweep over vehicles gives its hosting capacity."""
    hosting_period: Literal["replication", "year"] = "replication"
    """The time in which that chance holds."""
    these_weeks_only: bool = False
    """Whether [intervals](results.md#intervals) speak only of the measured weeks, and not of others like them."""


class PrecisionSpec(Spec):
    """Run just long enough, in place of a fixed number of `replications`."""

    share: Positive | None = None
    """The half-width wanted of every paired difference, as a share of the baseline's mean."""
    metric: str = "cost"
    """The metric that it applies to."""
    min_replications: int = Field(20, ge=2)
    """Where it starts."""
    max_replications: int = Field(1000, ge=2)
    """Where it gives up."""


class Scenario(_DeviceTables):
    """Keys at the top of the file, above any table."""

    format_version: Literal[1] = 1
    """The version of this format."""
    name: str = "scenario"
    """If omitted, the file's name."""
    description: str = ""
    """One line that says what the scenario is."""
    policies: list[str] = Field(["uncontrolled", "price-threshold"], min_length=1)
    """The policies to compare. The first is the baseline."""
    replications: int = Field(20, ge=1)
    """How many worlds every policy meets."""
    days: Positive = 7.0
    """The measured length of a replication."""
    warmup_days: NonNegative = 0.0
    """Simulated first, and left out of every metric."""
    step_minutes: Literal[1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60] = 15
    """How often the policy is called and the feeder solved."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Fixes every random stream."""
    timezone: Annotated[str, AfterValidator(check_timezone)] = "UTC"
    """The local time of tariffs, daily shapes and arrivals."""
    start: dt.date | None = None
    """The first day that may be used. If omitted, the first with data, or else 2024-01-01."""
    end: dt.date | None = None
    """The first day that may not be used. If omitted, the end of the data, or else a year of weeks."""
    draw_weeks: bool | None = None
    """Whether replications draw random whole weeks, or run straight on from `start`. If omitted, true with a file."""
    network: NetworkSpec = NetworkSpec()
    market: MarketSpec = MarketSpec()
    forecast: ForecastSpec = ForecastSpec()
    series: dict[str, Series] = Field({}, validate_default=True)
    vehicles: list[VehicleTable] = []  # their visits can also be read from a file
    outages: OutageSpec = OutageSpec()
    reserve: ReserveSpec | None = None
    policy: dict[str, PolicySpec] = {}
    metrics: dict[str, MetricSpec] = {}
    requirements: Requirements = Requirements()
    output: OutputSpec = OutputSpec()
    precision: PrecisionSpec = PrecisionSpec()
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    helics: HelicsSpec | None = None
    study: dict[str, Any] | None = None
    validation: dict[str, Any] | None = None

    @model_serializer(mode="wrap")
    def _settings_first(self, dump: Any) -> dict[str, Any]:
        """pydantic would put the inherited tables of devices at the top."""
        tables = dump(self)
        return dict(sorted(tables.items(), key=lambda item: item[0] in TABLES))

    @property
    def warmup_steps(self) -> int:
        return round(self.warmup_days * 1440 / self.step_minutes)

    @property
    def steps(self) -> int:
        """Warm-up included."""
        return self.warmup_steps + max(round(self.days * 1440 / self.step_minutes), 1)

    @property
    def quantities(self) -> dict[str, Quantity]:
        """What each series measures that is neither a price nor a profile."""
        tables = [table for kind in DEVICE_TABLES for table in getattr(self, kind)]
        return {table.series_used()[key]: quantity for table in tables for key, quantity in table.quantities.items()}

    def tables_beyond(self, *kinds: str) -> list[str]:
        """The lists of devices that it has, apart from these."""
        return [kind for kind in DEVICE_TABLES if kind not in kinds and getattr(self, kind)]

    @field_validator("series", mode="before")
    @classmethod
    def _name_kinds(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        named = {}
        standard: dict[str, Any] = {"price": {}, "load": {}, "pv": {}}
        for name, table in (standard | tables).items():
            if not isinstance(table, dict):
                raise ValueError(f'{name} must be a table, such as {{ kind = "constant", value = 0.1 }}')
            kind = series_kind(name, table)
            if kind not in SERIES_KINDS:
                raise ValueError(f"{name} needs a valid kind. {suggestion(str(kind or name), SERIES_KINDS)}")
            named[name] = table | {"kind": kind}
        return named

    @field_validator("sweep", mode="before")
    @classmethod
    def _flatten_keys(cls, table: Any) -> Any:
        """TOML reads a dotted key without quotes as nested tables."""
        if not isinstance(table, dict):
            return table
        flat: dict[str, Any] = {}
        pending = list(table.items())
        while pending:
            key, values = pending.pop(0)
            if isinstance(values, dict):
                pending[:0] = [(f"{key}.{inner}", item) for inner, item in values.items()]
            elif key.partition(".")[0] in ("replications", "policies", "precision", "output", "sweep"):
                raise ValueError(f"{key} is the same at every point. Remove it")
            else:
                flat[key] = json.loads(json.dumps(values, default=_plain))
        return flat

    @field_validator(*DEVICE_TABLES)
    @classmethod
    def _names_are_distinct(cls, tables: list[Placed]) -> list[Placed]:
        names = [table.name for table in tables]
        for number, name in enumerate(names):
            if name in names[:number]:
                shared = f"are both named '{name}'" if name else "both lack a name"
                raise ValueError(f"tables {names.index(name)} and {number} {shared}. Give each its own name")
        return tables

    @model_validator(mode="after")
    def _quantities_have_their_own_series(self) -> Self:
        profiles = {"price", "sell_price", "load", "pv", "wind", *(rule.series for rule in self.network.assign)}
        wanted = []
        for kind in DEVICE_TABLES:
            for number, table in enumerate(getattr(self, kind)):
                for key, name in table.series_used().items():
                    if key in table.quantities:
                        wanted.append((f"{kind}[{number}].{key}", name, table.quantities[key]))
                    else:
                        profiles.add(name)
        for place, name, quantity in wanted:
            if name in profiles:
                raise ValueError(f"{place}: '{name}' is a price or a profile. Name a series that holds {quantity}")
            _check_series(place, name, self.series.get(name), quantity)
        return self

    @model_validator(mode="after")
    def _references_exist(self) -> Self:
        profiles = [name for name in self.series if name not in ("price", "sell_price")]
        stores = [store.name for store in self.ces]
        used = {"price", "sell_price", "load", "pv"}
        for kind in DEVICE_TABLES:
            for number, table in enumerate(getattr(self, kind)):
                for key, name in table.series_used().items():
                    if name not in profiles:
                        raise ValueError(f"{kind}[{number}].{key}: there is no '{name}'. {suggestion(name, profiles)}")
                    used.add(name)
        for kind in ("turbines", "pv"):
            for number, table in enumerate(getattr(self, kind)):
                if table.ces not in (None, *stores):
                    raise ValueError(
                        f"{kind}[{number}].ces: there is no '{table.ces}'. {suggestion(table.ces, stores)}"
                    )
        independent([turbine.process() for turbine in self.turbines])  # refuses those that cannot share their weather
        for number, assignment in enumerate(self.network.assign):
            if assignment.series not in (*profiles, "wind"):
                cure = suggestion(assignment.series, [*profiles, "wind"])
                raise ValueError(f"network.assign[{number}].series: there is no '{assignment.series}'. {cure}")
        for name in self.series.keys() - used - {assignment.series for assignment in self.network.assign}:
            if difflib.get_close_matches(name, used, cutoff=0.8):
                raise ValueError(f"series.{name}: nothing uses it. {suggestion(name, sorted(used))}")
        return self
