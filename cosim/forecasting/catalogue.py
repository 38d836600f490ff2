"""The table [forecast], and the forecasters that it can name."""

import inspect
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, model_validator

from cosim import plugins
from cosim.errors import InputError
from cosim.forecasting.autoregression import SeasonalAutoregression
from cosim.forecasting.base import Forecaster, Persistence, SeasonalNaive
from cosim.forecasting.dbn import DeepBeliefNetwork
from cosim.forecasting.elm import ExtremeLearningMachine
from cosim.foundation.spec import Positive, Spec

FORECASTERS: dict[str, type[Forecaster]] = {
    "persistence": Persistence,
    "seasonal-naive": SeasonalNaive,
    "seasonal-ar": SeasonalAutoregression,
    "elm": ExtremeLearningMachine,
    "dbn": DeepBeliefNetwork,
}
USUAL_FORECASTER = "elm"

Reference = Annotated[str | type[Forecaster], PlainSerializer(lambda use: getattr(use, "__name__", use))]


class ForecastSpec(Spec):
    """How `view.forecast` predicts the series that are not known ahead."""

    use: Reference | None = None
    """A [built-in name](forecasts.md), `file.py:Name`, or an entry point in `cosim.forecasters`.

    If omitted, the policy's own `default_forecaster`: `seasonal-ar` for `mpc` and `ces-plan`, and else `elm`.
    """
    options: dict[str, Any] = Field({})
    """Keyword arguments for it. Options without `use` choose `elm` for every policy."""
    history_days: int = Field(56, ge=1, le=3660)
    """How much of the past it sees. That includes the days before the run, where the series has them."""
    refit_days: Positive = 28.0
    """How often it learns again."""

    @model_validator(mode="before")
    @classmethod
    def _options_alone_are_for_the_elm(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("options") and table.get("use") is None:
            return table | {"use": USUAL_FORECASTER}
        return table


def make_forecaster(use: str | type[Forecaster] | None, options: dict[str, Any]) -> Forecaster:
    """An untrained forecaster, from its name, its reference or its class."""
    use = use or USUAL_FORECASTER
    kind = use if inspect.isclass(use) else FORECASTERS.get(use) or plugins.load(use, "cosim.forecasters", FORECASTERS)
    if not (inspect.isclass(kind) and issubclass(kind, Forecaster)):
        raise InputError(f"'{use}' is not a subclass of cosim.Forecaster. Make it one.")
    try:
        return kind(**options)
    except Exception as error:
        raise InputError(f"options: {kind.__name__} cannot be made with {options}: {error}") from error
