"""What a PV system feeds in at each irradiance, by OpenDSS's rules. This runs in the child process."""

from math import copysign, sqrt
from typing import Any, NamedTuple

import numpy as np

from cosim.foundation.arrays import Flags, Floats
from cosim.networks.opendss import engine as dss
from cosim.networks.opendss.engine import Engine
from cosim.networks.opendss.stated import as_number
from cosim.networks.opendss.tokens import Setting

_SMALLEST = 1e-12


class PVSystem(NamedTuple):
    """Its settings. Powers are fed in."""

    panel_kw: float
    """Where its shape is 1."""
    temperature: float
    temperature_curve: str
    efficiency_curve: str
    cut_in_kw: float
    cut_out_kw: float
    most_kw: float
    kva: float
    kvar: float
    kvar_per_kw: float
    """It has either this or a constant `kvar`."""
    most_fed_kvar: float
    most_drawn_kvar: float
    no_kvar_below_kw: float
    all_kvar_from_kw: float
    kvar_ends_with_output: bool
    keeps_power_factor: bool
    puts_kw_first: bool

    @classmethod
    def active(cls, engine: Engine, reactive: Setting | None) -> PVSystem:
        """`reactive` is the script's own `pf` or `kvar`, as OpenDSS reports what limits and controls left of them."""
        name, value = reactive or ("pf", "1")
        asked = as_number(engine, value)
        peak_kw = dss.number(engine, "pmpp")
        kva = dss.number(engine, "kva")
        return cls(
            panel_kw=peak_kw * dss.number(engine, "irradiance"),
            temperature=dss.number(engine, "temperature"),
            temperature_curve=dss.text(engine, "p-tcurve"),
            efficiency_curve=dss.text(engine, "effcurve"),
            cut_in_kw=kva * dss.number(engine, "%cutin") / 100,
            cut_out_kw=kva * dss.number(engine, "%cutout") / 100,
            most_kw=peak_kw * dss.number(engine, "%pmpp") / 100,
            kva=kva,
            kvar=asked if name == "kvar" else 0.0,
            kvar_per_kw=kvar_per_kw_at(asked) if name == "pf" else 0.0,
            most_fed_kvar=dss.number(engine, "kvarmax"),
            most_drawn_kvar=dss.number(engine, "kvarmaxabs"),
            no_kvar_below_kw=peak_kw * dss.number(engine, "%pminnovars") / 100,
            all_kvar_from_kw=peak_kw * dss.number(engine, "%pminkvarmax") / 100,
            kvar_ends_with_output=dss.text(engine, "varfollowinverter") == "yes",
            keeps_power_factor=dss.text(engine, "pfpriority") == "yes",
            puts_kw_first=dss.text(engine, "wattpriority") == "yes",
        )

    def output(self, engine: Engine, sun: Floats) -> tuple[Floats, Floats]:
        """Its kW and its kvar, for each value of its shape."""
        panel_kw = self.panel_kw * sun * _on_curve(engine, self.temperature_curve, np.array([self.temperature]))
        is_running = self._is_running(panel_kw)
        kw = panel_kw * _on_curve(engine, self.efficiency_curve, panel_kw / self.kva)
        kw = np.minimum(kw, self.most_kw) * is_running

        asked_kvar = self.kvar + self.kvar_per_kw * kw
        share = np.minimum(kw / self.all_kvar_from_kw, 1) if self.all_kvar_from_kw > 0 else np.ones_like(kw)
        share[~is_running] = 1  # OpenDSS's ramp starts at the cut-out
        share[kw < self.no_kvar_below_kw] = 0
        kvar = np.clip(asked_kvar, -share * self.most_drawn_kvar, share * self.most_fed_kvar)
        if self.keeps_power_factor:
            is_cut = (kvar != asked_kvar) & (share == 1)
            kw[is_cut] *= kvar[is_cut] / asked_kvar[is_cut]
        if self.kvar_ends_with_output:
            kvar *= is_running
        return self._within_kva(kw, kvar)

    def _is_running(self, panel_kw: Floats) -> Flags:
        """Between the two levels an inverter stays as it was."""
        is_decided = (panel_kw < self.cut_out_kw) | (panel_kw >= self.cut_in_kw)
        decided_at = np.maximum.accumulate(np.where(is_decided, np.arange(len(panel_kw)), 0))
        return panel_kw[decided_at] >= self.cut_out_kw

    def _within_kva(self, kw: Floats, kvar: Floats) -> tuple[Floats, Floats]:
        if self.keeps_power_factor:
            share = np.minimum(self.kva / np.maximum(np.hypot(kw, kvar), _SMALLEST), 1)
            return share * kw, share * kvar
        if self.puts_kw_first:
            kw = np.minimum(kw, self.kva)
        room_kvar = np.sqrt(self.kva**2 - kw**2) if self.puts_kw_first else self.kva
        kvar = np.clip(kvar, -room_kvar, room_kvar)
        return np.minimum(kw, np.sqrt(np.maximum(self.kva**2 - kvar**2, 0))), kvar


def kvar_per_kw_at(power_factor: float) -> float:
    """A negative power factor gives the two powers opposite signs."""
    return copysign(sqrt(max(1 / power_factor**2 - 1, 0)), power_factor) if power_factor else 0.0


def _on_curve(engine: Engine, name: str, x: Floats) -> Any:
    """1 without a curve. Beyond its ends, a curve goes straight on."""
    if not name:
        return 1.0
    engine.XYCurves.Name(name)
    xs = np.array(engine.XYCurves.XArray())
    ys = np.array(engine.XYCurves.YArray())
    if len(xs) < 2:
        return ys[0]
    right = np.clip(np.searchsorted(xs, x), 1, len(xs) - 1)
    return ys[right - 1] + (x - xs[right - 1]) * (ys[right] - ys[right - 1]) / (xs[right] - xs[right - 1])
