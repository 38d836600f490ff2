"""Feeders whose tap changers and capacitors answer the load: their own, and those that a scenario adds."""

from dataclasses import replace

import pandapower as pp

from cosim.errors import InputError, listing, located
from cosim.networks.controls.balanced import balanced_controls
from cosim.networks.controls.unbalanced import can_run, unbalanced_controls
from cosim.networks.faults import refuse_faults
from cosim.networks.feeder import Feeder
from cosim.networks.pandapower_controllers import controllers_of
from cosim.networks.unbalanced.feeder import PhaseFeeder
from cosim.networks.unbalanced.solver import PhaseSolver
from cosim.scenario.network import NetworkSpec
from cosim.simulation.added_controls import add_controls
from cosim.simulation.added_phase_controls import RefereeWithBanks, with_capacitor, with_tap_changer

_NONE_OF_ITS_OWN = (
    'network.regulators is "controlled", but the feeder has no control of a tap or a capacitor that can act. '
    'Add a table [[network.tap_changers]] or [[network.capacitors]], or set it to "fixed".'
)


def controlled_balanced(net: pp.pandapowerNet, spec: NetworkSpec) -> Feeder:
    """`net` gets what the scenario adds."""
    refuse_faults(net)
    runs_own = spec.regulators == "controlled"
    own = [one for actions in controllers_of(net).values() for one in actions] if runs_own else []
    added = add_controls(net, spec, level=max((one.level for one in own), default=0.0))
    feeder = Feeder(net, _runs_controllers=runs_own)
    controls, feeder._controlled = balanced_controls(feeder.net, own, added)
    if controls is None:
        raise InputError(_NONE_OF_ITS_OWN)
    feeder._grid = replace(feeder._grid, controls=controls)
    return feeder


def controlled_unbalanced(feeder: PhaseFeeder, spec: NetworkSpec) -> Feeder:
    """`feeder` itself, with its controls acting. A script must have been read with `commands_for` its tap changers."""
    grid = feeder._grid
    model = feeder._model
    if spec.tap_changers and not grid.is_from_script:
        raise InputError("network.tap_changers: an unbalanced feeder takes them only from OpenDSS. Remove the table.")
    own = list(enumerate(model.controls)) if spec.regulators == "controlled" else []
    unknown = [control.name for _, control in own if not can_run(control)]
    if unknown:
        feeder._notices.append(f"These capacitors follow a signal, and are never switched: {listing(unknown)}.")
    added = []
    for number, capacitor in enumerate(spec.capacitors):
        with located(f"network.capacitors[{number}]"):
            added.append(len(model.controls))
            model = with_capacitor(model, grid, capacitor, turn=len(added))
    for number, changer in enumerate(spec.tap_changers):
        with located(f"network.tap_changers[{number}]"):
            model, control = with_tap_changer(model, grid, changer, turn=len(added) + 1)
            if control in added:
                raise InputError(f"two tables control {changer.transformer}. Remove one.")
            added.append(control)
    acting = {*added, *(number for number, control in own if can_run(control))}
    if not acting:
        raise InputError(_NONE_OF_ITS_OWN)

    solver = PhaseSolver.of(model) if added else feeder._solver
    feeder._grid = replace(grid, solver=solver, controls=unbalanced_controls(solver, acting))
    if spec.capacitors and feeder._referee() is not None:
        referee = RefereeWithBanks(feeder._referee(), solver, grid, spec.capacitors)
        feeder._referee = lambda: referee  # type: ignore[method-assign]
    return feeder
