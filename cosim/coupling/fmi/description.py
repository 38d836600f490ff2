"""What an FMU says of itself, as plain data. Reading it runs none of the FMU's code."""

import io
import zipfile
from dataclasses import dataclass, field
from math import inf, prod
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from cosim.coupling.fmi.units import Unit, from_base_units
from cosim.errors import InputError, listing, suggestion
from cosim.foundation.system import why_unreadable

_REAL_TYPES = ("Real", "Float32", "Float64")
_OTHER_TYPES = ("String", "Binary", "Clock")


@dataclass(frozen=True)
class Variable:
    """One of an FMU's variables."""

    name: str
    reference: int
    type: str
    """As FMI names it, such as `Real` or `Int32`."""
    causality: str
    size: int | None
    """The length of its array, or None for a number."""
    unit: str | None
    defined_unit: Unit | None
    """What the FMU's own definition of that unit amounts to."""
    start: str | None
    is_settable: bool
    """Whether it can be given a value before the run."""
    lowest: float
    highest: float
    meaning: str

    @property
    def is_real(self) -> bool:
        return self.type in _REAL_TYPES

    @property
    def is_number(self) -> bool:
        """Flags count."""
        return self.type not in _OTHER_TYPES


@dataclass(frozen=True, eq=False)
class Fmu:
    """It holds the whole file, so that it can travel to a worker that shares no disk."""

    name: str
    content: bytes = field(repr=False)
    fmi_version: str
    model: str
    tool: str | None
    platforms: list[str]
    variables: dict[str, Variable]
    fixed_step_s: float | None
    """If it has one, it can only be stepped by whole multiples of this."""
    needs_own_process: bool
    obstacle: str | None
    """Why it cannot be run here, and the cure."""

    def __deepcopy__(self, memo: object) -> Fmu:
        return self  # nothing changes it

    def having(self, causality: str) -> list[str]:
        """The names of its inputs, for example."""
        return [name for name, variable in self.variables.items() if variable.causality == causality]

    def variable(self, name: str, likely: list[str]) -> Variable:
        """An error suggests one of the `likely` names."""
        if name not in self.variables:
            raise InputError(f"{self.name} has no variable '{name}'. {suggestion(name, likely or self.variables)}")
        return self.variables[name]


_in_use: WeakValueDictionary[Path, Fmu] = WeakValueDictionary()
"""So that the points of a sweep share one copy of a large file."""


def read_fmu(path: Path) -> Fmu:
    """The FMU in a file."""
    try:
        import fmpy
    except ImportError:
        raise InputError(f'{path} needs FMPy. Install it: pip install "feeder-cosim[fmu]".') from None
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(why_unreadable(error, path)) from None
    known = _in_use.get(path)
    if known is not None and known.content == content:
        return known
    try:
        # Many tools export descriptions that break the schema in harmless ways.
        description = fmpy.read_model_description(io.BytesIO(content), validate=False)
        platforms = fmpy.supported_platforms(io.BytesIO(content))
        units = {unit.name: from_base_units(unit.baseUnit) for unit in description.unitDefinitions}
        variables = {given.name: _variable(given, units) for given in description.modelVariables}
        fixed_step_s = _fixed_step_s(description)
    except (zipfile.BadZipFile, KeyError) as error:
        raise InputError(f"{path} is no whole FMU ({error}). Export or copy it again.") from None
    except Exception as error:  # FMPy raises plain ones
        raise InputError(f"{path}: its modelDescription.xml cannot be read ({error}). Export it again.") from None
    interface = description.coSimulation
    fmu = Fmu(
        name=path.name,
        content=content,
        fmi_version=description.fmiVersion,
        model=description.modelName,
        tool=description.generationTool,
        platforms=platforms,
        variables=variables,
        fixed_step_s=fixed_step_s,
        needs_own_process=interface is not None and bool(interface.canBeInstantiatedOnlyOncePerProcess),
        obstacle=_obstacle(description, platforms, fmpy.platform),
    )
    _in_use[path] = fmu
    return fmu


def _variable(given: Any, units: dict[str, Unit | None]) -> Variable:
    def own_or_of_its_type(attribute: str) -> Any:
        return getattr(given, attribute) or getattr(given.declaredType, attribute, None)

    unit = own_or_of_its_type("unit")
    has_start = given.variability != "constant" and given.initial in ("exact", "approx")
    return Variable(
        name=given.name,
        reference=given.valueReference,
        type=given.type,
        causality=given.causality,
        size=prod(given.shape) if given.shape else None,
        unit=unit,
        defined_unit=units.get(unit),
        start=given.start,
        is_settable=given.causality == "input" or (has_start and given.causality != "structuralParameter"),
        lowest=float(own_or_of_its_type("min") or -inf),
        highest=float(own_or_of_its_type("max") or inf),
        meaning=given.description or "",
    )


def _fixed_step_s(description: Any) -> float | None:
    interface = description.coSimulation
    if interface is None:
        return None
    step_s = interface.fixedInternalStepSize
    if not step_s and not interface.canHandleVariableCommunicationStepSize:
        step_s = getattr(description.defaultExperiment, "stepSize", None)
    return float(step_s or 0) or None


def _obstacle(description: Any, platforms: list[str], this_platform: str) -> str | None:
    if description.fmiVersion.startswith("1"):
        return "It follows FMI 1. Export it for FMI 2 or 3."
    if description.coSimulation is None:
        return "It has no solver of its own. Export it for co-simulation."
    if this_platform not in platforms:
        cure = "Compile it with `fmpy compile`." if "c-code" in platforms else "Export it for this platform."
        return f"It has no binary for {this_platform}. It holds: {listing(platforms) or 'none'}. {cure}"
    return None
