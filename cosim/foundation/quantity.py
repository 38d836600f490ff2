"""What a series measures, where it is neither a price nor a profile."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    """Its series is taken as it stands. It is never divided by its peak, and may be negative."""

    name: str
    unit: str
    lowest: float
    highest: float
    """A value beyond these two is taken for a mistake, such as another unit or a mark for missing data."""
    other_units: str
    """A regular expression that finds them in a column's header, whatever its case."""

    def __str__(self) -> str:
        return f"{self.name} in {self.unit}"

    def complaint(self, *values: float) -> str | None:
        """About the first value that cannot be right."""
        for value in values:
            if not self.lowest <= value <= self.highest:
                return f"{value:g} cannot be {self}, which lies from {self.lowest:g} to {self.highest:g}"
        return None
