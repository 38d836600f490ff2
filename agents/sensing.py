"""The voltages that users' agents measure, at any instant of the clock."""

from cosim.agents.switches import Switches
from cosim.agents.view import Knowledge, View
from cosim.foundation.arrays import Floats


def voltages_now(known: Knowledge, switches: Switches, step: int) -> Floats:
    """What `view.vm_pu` would show in `step`, which the clock has reached.

    Agents act before the aggregator does, so the devices, the switches and the step may all lag behind the clock.
    """
    worlds = known.worlds
    worlds.catch_up()
    switches.happen(worlds.everyone)
    metered_values = worlds.values
    worlds.values = worlds.series[step]
    try:
        view = View(known, worlds.everyone)
        view._step = step
        # Their `observe` is left alone, as it may be the one that asks.
        view._agents = ({}, known.agents.power_kw(), known.agents.kvar())
        return view.vm_pu
    finally:
        worlds.values = metered_values
