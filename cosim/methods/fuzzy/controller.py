"""The fuzzy controller as users handle it."""

from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cosim.errors import InputError
from cosim.foundation.arrays import Floats
from cosim.methods.fuzzy import mamdani
from cosim.methods.fuzzy.design import Design, expert_design, peaks_from_history, read_design
from cosim.results.files import check_writable, write_text


class FuzzyController:
    """A fuzzy rule that sets a battery's power from the balance, its state of charge and the price.

    Make one with `fit`, `read` or `from_skfuzzy`. `cosim.run` takes it as a policy.

    Attributes:
        name: What the results call it.
    """

    name = "fuzzy-controller"

    def __init__(self, system: mamdani.System, design: Design | None) -> None:
        self._system = tuple(system)
        self._design = design

    @classmethod
    def _of(cls, design: Design) -> Self:
        return cls(design.system(), design)

    @classmethod
    def fit(cls, balance_kw: ArrayLike, price: ArrayLike) -> Self:
        """The expert rules, with terms fitted to a history of load less renewables, and of prices per kWh.

        Raises:
            InputError: If either history holds no finite number.
        """
        histories = [
            values[np.isfinite(values)] for values in (np.asarray(balance_kw, float), np.asarray(price, float))
        ]
        if not all(map(len, histories)):
            raise InputError("A history holds no numbers. Give at least one balance and one price.")
        return cls._of(expert_design().with_peaks(peaks_from_history(*histories)))

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Read a controller file that has the terms of every variable.

        Raises:
            InputError: If the file is not a valid controller, or leaves some terms to be fitted.
        """
        design = read_design(Path(path))
        if not design.is_whole:
            raise InputError(f"{path} leaves some terms to be fitted in a run. Add them, or give its path as a policy.")
        return cls._of(design)

    @classmethod
    def from_skfuzzy(cls, system: Any) -> Self:
        """Convert a `ControlSystem` over `balance`, `soc` and `price`. Its largest output stands for full power.

        Raises:
            InputError: If it is no `ControlSystem`, or uses variables or methods that cannot be converted.
        """
        from cosim.methods.fuzzy.bridge import from_skfuzzy

        return cls(from_skfuzzy(system), None)

    def to_skfuzzy(self) -> Any:
        """A `ControlSystem` with the inputs `balance`, `soc` and `price`, and the output `power`.

        Raises:
            InputError: If the controller came from scikit-fuzzy.
        """
        from cosim.methods.fuzzy.bridge import to_skfuzzy

        return to_skfuzzy(self._own_design())

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        """Write a controller file.

        Raises:
            InputError: If the controller came from scikit-fuzzy, or the file exists and `overwrite` is false.
        """
        check_writable(Path(path), overwrite)
        write_text(self._own_design().text(), Path(path), overwrite)

    def power_share(self, balance_kw: ArrayLike, soc: ArrayLike, price: ArrayLike) -> Floats:
        """The battery's power as a share of its limit, from -1 to 1. It is 0 where no rule fires.

        `soc` runs from 0 at `min_soc` to 1 at `max_soc`.

        Raises:
            InputError: If an input is NaN.
        """
        inputs = np.array(np.broadcast_arrays(balance_kw, soc, price), dtype=float)
        if np.isnan(inputs).any():
            raise InputError("An input of the fuzzy controller is NaN. Give numbers.")
        return mamdani.infer_all(self._system, *inputs.reshape(3, -1)).reshape(inputs.shape[1:]).clip(-1, 1)

    def _own_design(self) -> Design:
        if self._design is None:
            raise InputError("This controller came from scikit-fuzzy. Keep it in that form.")
        return self._design
