"""How a metric is declared."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Metric:
    """A metric's label, unit and meaning, and which way is better."""

    label: str
    unit: str
    """`money` stands for the scenario's currency."""
    better: Literal["lower", "higher", "neither"]
    meaning: str
    is_service: bool = False
    """Whether a policy could save money by neglecting it.

    It is then in the main table, and by default a policy that is clearly worse on it than `uncontrolled` is ruled out.
    """


def bill(label: str, who: str) -> Metric:
    """What the owners of one kind of device pay."""
    return Metric(f"{label} bill", "money", "neither", f"What {who} pay the aggregator. Negative is income.")
