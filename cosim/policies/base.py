"""What a policy is."""

from collections.abc import Callable, Collection, Mapping
from typing import ClassVar, dataclass_transform

import pydantic

from cosim.agents.view import SetPoints, View
from cosim.foundation.spec import Spec
from cosim.optimisation.site import Site


class Policy:
    """A rule or a planner that decides what the devices do.

    Subclass it and write `decide`. Each replication, or batch, runs a fresh copy, so keep state on `self`.

    Attributes:
        wake_on: Events at which to be called, besides the start of each step: "arrival", "departure",
            "wind", "full", "empty", "outage", "restoration", and of reserve, "call" and "release".
        batched: Whether one call decides for many worlds. The view's arrays are then [worlds, devices].
        clairvoyant: Whether it may read `view.future`. Results then label it, and it is never recommended.
        offers_reserve: Whether it takes up the scenario's reserve contract.
        default_forecaster: The name of the forecaster behind `view.forecast`, unless the scenario names one.
        promises: For each metric, the most that it may be in a replication, or the least where higher is better.
            A notice reports each promise that is broken.
    """

    wake_on: Collection[str] = ()
    batched: ClassVar[bool] = False
    clairvoyant: ClassVar[bool] = False
    offers_reserve: ClassVar[bool] = False
    default_forecaster: ClassVar[str | None] = None
    promises: Mapping[str, float] = {}

    def before_run(self, site: Site) -> None:
        """Prepare for a replication, or a batch. Raise InputError for a site that the policy cannot serve.

        It is called on each fresh copy before its first `decide`, and its parameter must be named `site`.
        It is also tried on a spare copy before anything runs. The `wake_on` and `promises` that it sets there count.
        """

    def decide(self, view: View) -> SetPoints | None:
        """Return set-points that hold until the next call. None leaves every device uncontrolled."""
        raise NotImplementedError(f"{type(self).__name__} must define decide(view)")


class FunctionPolicy(Policy):
    """A plain function as a policy."""

    def __init__(self, function: Callable[[View], SetPoints | None]) -> None:
        self.decide = function  # type: ignore[assignment]


class ExternalPolicy(Policy):
    """A policy that runs a program outside this process."""

    def close(self) -> None:
        """Called when its batch ends, finished or not."""


@dataclass_transform(kw_only_default=True)
def with_options[Class: type](policy: Class) -> Class:
    """Make a built-in policy's annotated attributes its checked, documented options."""
    config = Spec.model_config | pydantic.ConfigDict(frozen=False)
    return pydantic.dataclasses.dataclass(policy, config=config, kw_only=True)  # type: ignore[return-value]
