"""The feeder that a scenario's table [network] describes."""

from functools import partial

import pandapower as pp

from cosim.errors import InputError, listing
from cosim.foundation.once import once
from cosim.networks.branches import is_rated
from cosim.networks.feeder import Feeder
from cosim.networks.flow import NetworkError
from cosim.networks.names import FEEDERS, THREE_PHASE
from cosim.networks.omissions import TAP_CHANGERS, lacks_tap_changer_type
from cosim.networks.opendss.feeder import OpenDssFeeder
from cosim.networks.opendss.recognising import is_script
from cosim.networks.unbalanced.feeder import PhaseFeeder, ThreePhaseFeeder
from cosim.networks.unbalanced.pandapower_feeder import UnbalancedFeeder
from cosim.networks.working_copy import copy_of, set_source_voltage
from cosim.scenario.feeders import load_network
from cosim.scenario.network import NetworkSpec

_MOST_KEPT = 16
_bundled: dict[tuple[object, ...], Feeder] = {}


def feeder_key(spec: NetworkSpec) -> tuple[object, ...]:
    """The settings that `build_feeder` reads. Points of a sweep that agree on them share one feeder."""
    added = repr([spec.tap_changers, spec.capacitors])
    own = spec.feeder, spec.unbalanced, spec.source_vm_pu, spec.line_rating_a, spec.regulators, spec.tap_changer_type
    return *own, added


def shared_feeder(spec: NetworkSpec, net: pp.pandapowerNet | None) -> Feeder:
    """As `build_feeder`, for a caller that changes nothing in it. A bundled one is kept for the next run."""
    if net is not None or spec.feeder not in FEEDERS or spec.has_controls:
        return build_feeder(spec, net)
    key = feeder_key(spec)
    if key not in _bundled:
        if len(_bundled) == _MOST_KEPT:
            _bundled.clear()
        _bundled[key] = build_feeder(spec)
    return _bundled[key]


def build_feeder(spec: NetworkSpec, net: pp.pandapowerNet | None = None) -> Feeder:
    """From `net` if one is given, and else from the table's feeder."""
    try:
        if net is None and spec.feeder == THREE_PHASE:
            return _controlled(ThreePhaseFeeder(spec.source_vm_pu or 1.0, spec.line_rating_a), spec)
        if net is None and is_script(spec.feeder):
            return _controlled(_from_script(spec), spec)
        if net is None:
            net = once(("network", spec.feeder), partial(load_network, spec.feeder))
        net = copy_of(net)
        if spec.source_vm_pu is not None:
            set_source_voltage(net, spec.source_vm_pu)
        if spec.line_rating_a is not None:
            net.line.loc[~is_rated(net.line), "max_i_ka"] = spec.line_rating_a / 1e3
        if spec.tap_changer_type is not None:
            _set_tap_changer_type(net, spec.tap_changer_type)
        if spec.unbalanced:
            return _controlled(_unbalanced(net, spec), spec)
        if not spec.has_controls:
            return Feeder(net)
        from cosim.simulation.controlled_feeders import controlled_balanced

        return controlled_balanced(net, spec)
    except NetworkError as error:
        raise InputError(str(error)) from error.__cause__


def _from_script(spec: NetworkSpec) -> OpenDssFeeder:
    if spec.tap_changer_type is not None:
        raise InputError("network.tap_changer_type is for pandapower's transformers, and not for OpenDSS's. Remove it.")
    feeder = OpenDssFeeder(spec.feeder, spec.source_vm_pu, spec.line_rating_a)
    own = [control.name for control in feeder._model.controls]
    if spec.tap_changers:
        from cosim.simulation.added_phase_controls import commands_for

        commands = commands_for(spec.tap_changers, feeder._model)
        if commands:
            feeder = OpenDssFeeder(spec.feeder, spec.source_vm_pu, spec.line_rating_a, commands)
    if own and spec.regulators == "fixed":
        feeder._notices.append(
            f"These controls act only in OpenDSS's first solution, and then hold their taps and capacitors still: "
            f'{listing(own)}. To have them follow the load, set network.regulators = "controlled".'
        )
    return feeder


def _unbalanced(net: pp.pandapowerNet, spec: NetworkSpec) -> UnbalancedFeeder:
    if spec.regulators == "controlled":
        raise InputError(
            'pandapower\'s controllers act only on a balanced network. Set network.regulators = "fixed", or '
            "network.unbalanced = false."
        )
    return UnbalancedFeeder(net)


def _controlled(feeder: PhaseFeeder, spec: NetworkSpec) -> Feeder:
    if not spec.has_controls:
        return feeder
    from cosim.simulation.controlled_feeders import controlled_unbalanced

    return controlled_unbalanced(feeder, spec)


def _set_tap_changer_type(net: pp.pandapowerNet, kind: str) -> None:
    for table, tap in TAP_CHANGERS:
        rows = net[table]
        untyped = lacks_tap_changer_type(rows, tap)
        if untyped.any():
            column = f"{tap}_changer_type"
            rows[column] = rows.reindex(columns=[column])[column].astype(object).mask(untyped, kind)
