"""What planners expect of the devices that they do not command, worked out from what any policy is told."""

from cosim.agents.kinds import CONTROLLED
from cosim.agents.placement import Placement
from cosim.agents.view import View
from cosim.foundation.arrays import Flags, Floats

_PLANNED = tuple(kind.kind for kind in CONTROLLED if kind.is_dispatched)


def unplanned_kw(view: View) -> Floats:
    """What the devices that no optimiser plans draw now, by bus."""
    return view.devices_kw(without=_PLANNED)


def usual_output_kw(devices: Placement, energised: Flags) -> float:
    """What thermal units and community storage feed in, in the long run, when nothing commands them."""
    output_kw = sum(unit.spec.output_kw for unit in devices.thermal if energised[unit.bus])
    for store in devices.ces:
        wind_kw = store.mean_kw
        output_kw += energised[store.bus] * min(store.spec.usual_output_kw(wind_kw), store.spec.efficiency * wind_kw)
    return float(output_kw)
