"""The shapes that a circuit's loads, generators and PV systems follow. This runs in the child process."""

from typing import NamedTuple

import numpy as np

from cosim.foundation.arrays import Floats
from cosim.networks.flow import NetworkError
from cosim.networks.opendss import engine as dss
from cosim.networks.opendss.engine import Engine
from cosim.networks.opendss.wording import Remarks
from cosim.networks.unbalanced.shapes import STEADY, Shape, Shaped

_MOST_RESAMPLED = 100_000
_CONSTANT_KVAR = "constant kvar"


class _LoadShape(NamedTuple):
    active: Shape
    reactive: Shape | None
    is_actual: bool
    """Whether it holds kW and kvar, and not factors."""


class ShapeReader:
    """Reading a shape changes OpenDSS's active element. `used` holds those that some element follows."""

    def __init__(self, engine: Engine, remarks: Remarks) -> None:
        self._engine = engine
        self._remarks = remarks
        self._read: dict[str, _LoadShape | None] = {}
        self.used: dict[str, Shape] = {}

    def named_by_active(self) -> str:
        """The active element's yearly shape, or else its daily one."""
        name = dss.text(self._engine, "yearly") or dss.text(self._engine, "daily")
        if not name and dss.text(self._engine, "duty"):
            sentence = "Duty shapes are not followed. Name them as daily or yearly to have that: {}."
            self._remarks.add(sentence, self._engine.CktElement.Name().lower())
        return name

    def steady(self, kva: complex) -> Shaped:
        self.used[STEADY] = Shape(np.ones(1), 60.0)
        return Shaped(STEADY, STEADY, kva)

    def constant_kvar(self) -> str:
        """The name of a series that is always 1, for a reactive power that ignores its element's shape."""
        self.used[_CONSTANT_KVAR] = Shape(np.ones(1), 60.0)
        return _CONSTANT_KVAR

    def followed(self, name: str, kva: complex, kvar_per_kw: float) -> Shaped | None:
        """`kva` is what a shape of factors multiplies. `kvar_per_kw` serves one of kW without kvar."""
        shape = self._load_shape(name)
        if shape is None:
            return None
        active, peak_kw = self._use(f"shape {name}", shape.active, shape.is_actual)
        reactive, peak_kvar = active, peak_kw * kvar_per_kw
        if shape.reactive:
            reactive, peak_kvar = self._use(f"kvar of shape {name}", shape.reactive, shape.is_actual)
        return Shaped(active, reactive, complex(peak_kw, peak_kvar) if shape.is_actual else kva)

    def factors(self, name: str) -> Shape | None:
        """The active part of a shape, as it is written."""
        shape = self._load_shape(name)
        return shape.active if shape else None

    def derived(self, name: str, drawn_kw: Shape, drawn_kvar: Shape) -> Shaped:
        """Series of one element's own."""
        active, peak_kw = self._shared(f"output of {name}", drawn_kw)
        if not drawn_kvar.values.any():
            return Shaped(active, active, complex(peak_kw))
        reactive, peak_kvar = self._shared(f"output of {name} in kvar", drawn_kvar)
        return Shaped(active, reactive, complex(peak_kw, peak_kvar))

    def _shared(self, series: str, power: Shape) -> tuple[str, float]:
        """Its series and its peak. Powers that differ only in size share one series."""
        peak = float(power.values[np.abs(power.values).argmax()])
        shape = power._replace(values=power.values / (peak or 1.0))
        for known, other in self.used.items():
            is_alike = other.interval_minutes == shape.interval_minutes and other.values.shape == shape.values.shape
            if is_alike and known.startswith("output of") and np.allclose(other.values, shape.values, 0, 1e-12):
                return known, peak
        self.used[series] = shape
        return series, peak

    def _use(self, series: str, shape: Shape, is_actual: bool) -> tuple[str, float]:
        """A shape in kW is divided by its peak, which is returned."""
        peak = (float(np.abs(shape.values).max()) or 1.0) if is_actual else 1.0
        if series not in self.used:
            self.used[series] = shape._replace(values=shape.values / peak)
        return series, peak

    def _load_shape(self, name: str) -> _LoadShape | None:
        if name and name not in self._read:
            self._read[name] = self._from_engine(name)
        return self._read.get(name)

    def _from_engine(self, name: str) -> _LoadShape | None:
        shapes = self._engine.LoadShape
        shapes.Name(name)
        points = shapes.Npts()
        active = np.array(shapes.PMult(), dtype=float)
        if not points or len(active) != points:
            self._remarks.add("These shapes hold no values, so their elements count as having none: {}.", name)
            return None
        reactive = np.array(shapes.QMult(), dtype=float)
        has_reactive = len(reactive) == points and (points > 1 or reactive.any())
        if not (np.isfinite(active).all() and np.isfinite(reactive).all()):
            raise NetworkError(f"loadshape.{name} holds a value that is no number. Mend it.")
        minutes = shapes.SInterval() / 60
        hours = np.array(shapes.TimeArray(), dtype=float)
        if minutes <= 0 and (len(hours) != points or hours[-1] <= 0 or (np.diff(hours) < 0).any()):
            raise NetworkError(f"loadshape.{name} has neither an interval nor rising hours. Give it one of them.")

        def timed(values: Floats) -> Shape:
            return Shape(values, minutes) if minutes > 0 else _resampled(hours, values)

        return _LoadShape(timed(active), timed(reactive) if has_reactive else None, bool(shapes.UseActual()))


def _resampled(hours: Floats, values: Floats) -> Shape:
    """OpenDSS draws straight lines between uneven points, and from zero to the first."""
    count = int(np.clip(np.ceil(60 * hours[-1]), len(hours), _MOST_RESAMPLED))
    ends = np.linspace(0, hours[-1], count + 1)[1:]
    return Shape(np.interp(ends, np.append(0, hours), np.append(0, values)), 60 * hours[-1] / count)
