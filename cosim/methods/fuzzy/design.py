"""A controller's terms and rules, as its file holds them."""

import tomllib
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from cosim.errors import InputError, suggestion
from cosim.foundation.arrays import Floats
from cosim.foundation.spec import Spec
from cosim.inputs.text import read_text
from cosim.methods.fuzzy import mamdani
from cosim.scenario.bundled import CONTROLLER_FILE
from cosim.scenario.toml_text import toml_text
from cosim.scenario.validation import validate

INPUTS = ("balance", "soc", "price")
SIZES = ("NB", "NS", "ZE", "PS", "PB")
PRICES = ("N", "ZE", "PS", "PB", "PBB")
_NO_RULE = "-"


def _in_order(corners: list[float]) -> list[float]:
    if any(left > right for left, right in pairwise(corners)):
        raise ValueError("list the corners from left to right")
    return corners


Terms = dict[str, Annotated[list[float], Field(min_length=3, max_length=4), AfterValidator(_in_order)]]


def _median(values: Floats) -> Floats:
    """Over the last axis, which it keeps. `np.median` partitions at several places, and takes several times as long."""
    count = values.shape[-1]
    parted = np.partition(values, count // 2)
    below = parted[..., : (count + 1) // 2].max(axis=-1, keepdims=True)
    return (below + parted[..., count // 2, None]) / 2


def peaks_from_history(balance_kw: Floats, price: Floats) -> Floats:
    """Those of the balance divide its range evenly, and those of the price follow the median-σ method.

    The arguments are [..., readings], and the result is [3, ..., 5].
    """
    median = _median(price)
    sigma = np.maximum(price.std(axis=-1, keepdims=True), np.maximum(1e-3 * np.abs(median), 1e-9))
    most_kw = balance_kw.max(axis=-1, keepdims=True)
    least_kw = balance_kw.min(axis=-1, keepdims=True)
    half_kw = np.maximum((most_kw - least_kw) / 2, 1e-6)
    even = np.arange(-2, 3) / 3
    peaks = (most_kw + least_kw) / 2 + half_kw * even, 0.5 + even / 2, median + sigma * np.arange(-1, 4)
    return np.array(np.broadcast_arrays(*peaks))


def terms_at(peaks: Floats, names: tuple[str, ...]) -> dict[str, list[float]]:
    """Each term reaches from one neighbour's peak to the other's."""
    corners = [peaks[0], *peaks, peaks[-1]]
    return {name: [float(corner) for corner in corners[number : number + 3]] for number, name in enumerate(names)}


class Design(Spec):
    format_version: Literal[1] = 1
    terms: dict[Literal["balance", "soc", "price", "power"], Annotated[Terms, Field(min_length=1, max_length=15)]]
    rules: dict[str, dict[str, list[str]]]

    def names(self, variable: str) -> list[str]:
        return list(self.terms.get(variable) or (PRICES if variable == "price" else SIZES))  # type: ignore[call-overload]

    @model_validator(mode="after")
    def _rules_use_the_terms(self) -> Self:
        if "power" not in self.terms:
            raise ValueError("terms.power: this is required. Add it")
        for balance, rows in self.rules.items():
            for soc, row in rows.items():
                if len(row) != len(self.names("price")):
                    raise ValueError(
                        f"rules.{balance}.{soc}: give one entry for each of {', '.join(self.names('price'))}"
                    )
                for variable, name in (
                    ("balance", balance),
                    ("soc", soc),
                    *(("power", n) for n in row if n != _NO_RULE),
                ):
                    if name not in (choices := self.names(variable)):
                        raise ValueError(
                            f"rules.{balance}.{soc}: {variable} has no term '{name}'. {suggestion(name, choices)}"
                        )
        return self

    @property
    def is_whole(self) -> bool:
        return len(self.terms) == 4

    def with_peaks(self, peaks: Floats) -> Design:
        """Place those terms of the inputs that the design leaves open."""
        placed = {name: terms_at(row, tuple(self.names(name))) for name, row in zip(INPUTS, peaks, strict=True)}
        return self.model_copy(update={"terms": placed | self.terms})

    def rule_rows(self) -> Floats:
        balances, socs, powers = (self.names(variable) for variable in ("balance", "soc", "power"))
        rows = [
            (balances.index(balance), socs.index(soc), price, powers.index(power), 1)
            for balance, by_soc in self.rules.items()
            for soc, row in by_soc.items()
            for price, power in enumerate(row)
            if power != _NO_RULE
        ]
        return np.array(rows, dtype=float).reshape(-1, 5)

    def variables(self) -> list[Floats]:
        return [mamdani.variable(list(self.terms[name].values())) for name in (*INPUTS, "power")]  # type: ignore[index]

    def system(self) -> mamdani.System:
        *inputs, output = self.variables()
        return mamdani.assemble(inputs, output, self.rule_rows())

    def text(self) -> str:
        comment = [line[2:] for line in CONTROLLER_FILE.read_text("utf-8").splitlines() if line.startswith("# ")]
        return toml_text("\n".join(comment), self.model_dump())


def read_design(path: Path) -> Design:
    """The checked contents of a controller file."""
    try:
        return validate(Design, tomllib.loads(read_text(path, comment="#")), str(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. Mend that line.") from None


@cache
def expert_design() -> Design:
    """The bundled rules, whose terms are fitted in a run."""
    return read_design(CONTROLLER_FILE)
