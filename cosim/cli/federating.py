"""The work of `cosim federate`."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.cli.tables import print_results
from cosim.coupling.federate import Federate
from cosim.coupling.simulation import Simulation
from cosim.errors import InputError
from cosim.results.files import check_writable


def federate(scenario: str, options: Mapping[str, Any], out: Path | None, overwrite: bool, as_json: bool) -> None:
    """`options` are those of `Simulation`. The steps that are done are saved even if the federation fails."""
    if out:
        check_writable(out, overwrite)
    simulation = Simulation(scenario, **options)
    spec = simulation._experiment.scenario.helics
    if spec is None:
        raise InputError(f"{scenario} has no table [helics]. Add one, with its publications and inputs.")
    member = Federate(simulation, spec)
    try:
        try:
            member.run()
        finally:
            simulation._notices += member.notices()
            simulation.close()
            if out and simulation._has_measured():
                simulation.save(out, overwrite)
                print(f"Saved to {out}.", file=sys.stderr)
        print_results(simulation.results(), None, False, as_json)
    except (InputError, KeyboardInterrupt) as error:
        if not member.link.is_stuck:
            raise
        # HELICS would wait for its pending call as Python ends.
        print(f"Error: {str(error) or 'Interrupted.'}", file=sys.stderr, flush=True)
        os._exit(2)
    if member.link.is_stuck:
        sys.stdout.flush()
        os._exit(0)
