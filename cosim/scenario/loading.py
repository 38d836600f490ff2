"""From a name, a file or a mapping to a checked scenario."""

from collections.abc import Mapping
from typing import Any

from cosim.errors import located
from cosim.scenario.documents import Source, read_document
from cosim.scenario.overrides import apply_overrides
from cosim.scenario.schema import Scenario
from cosim.scenario.validation import validate
from cosim.scenario.wind_records import expand_fits


def load_scenario(given: Source, overrides: Mapping[str, Any]) -> tuple[Scenario, str]:
    """The scenario, and what to call it in messages."""
    document, source = read_document(given)
    with located(source):
        apply_overrides(document, overrides)
    expand_fits(document, source)
    return validate(Scenario, document, source), source
