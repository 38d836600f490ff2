"""From a name, a file or a mapping to a checked scenario."""

from collections.abc import Mapping
from typing import Any

from cosim.config.documents import Source, read_document
from cosim.config.overrides import apply_overrides
from cosim.config.schema import Scenario
from cosim.config.validation import validate
from cosim.config.wind_records import expand_fits
from cosim.errors import located


def load_scenario(given: Source, overrides: Mapping[str, Any]) -> tuple[Scenario, str]:
    """The scenario, and what to call it in messages."""
    document, source = read_document(given)
    with located(source):
        apply_overrides(document, overrides)
    expand_fits(document, source)
    return validate(Scenario, document, source), source
