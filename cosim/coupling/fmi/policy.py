"""An FMU as a policy."""

from functools import partial
from pathlib import Path
from typing import Any

from cosim.agents.view import SetPoints, View
from cosim.coupling import signals
from cosim.coupling.fmi.description import read_fmu
from cosim.coupling.fmi.host import Host
from cosim.coupling.fmi.instance import Instance
from cosim.coupling.fmi.options import FmuOptions
from cosim.coupling.fmi.wiring import Surroundings, wire_up
from cosim.optimisation.site import Site
from cosim.policies.base import ExternalPolicy


class FmuPolicy(ExternalPolicy):
    """Until it first decides, it is plain data, which can be copied and sent to a worker."""

    options_type = FmuOptions

    def __init__(self, path: str, /, **options: Any) -> None:
        self._options = FmuOptions(**options)
        self._fmu = read_fmu(Path(path))
        self._host: Host | None = None
        self._steps_done = 0
        self._answer: SetPoints | None = None

    def before_run(self, site: Site) -> None:
        around = Surroundings(
            readable=partial(signals.output, site, has_flow=False),
            writable=partial(signals.input_, site, has_flow=False),
            scenario=site._briefing.scenario,
        )
        self._wiring = wire_up(self._fmu, self._options, around)

    def decide(self, view: View) -> SetPoints | None:
        if view.step < self._steps_done:  # a Simulation may ask again, at an event within the step
            return self._answer
        wiring = self._wiring
        inputs = [signals.read(wire.signal, view) for wire in wiring.inputs]
        if self._host is None:
            self._host = Host(self._fmu)
            self._instance = Instance(self._host, wiring, inputs)
        for _ in range(self._steps_done, view.step):  # or not ask at all, and the FMU's clock must keep up
            self._instance.step([None] * len(inputs), wiring.parts)
        self._instance.step(inputs, wiring.parts)
        self._steps_done = view.step + 1
        written = signals.Inputs()
        for wire, value in zip(wiring.outputs, self._instance.outputs, strict=True):
            written.write(wire.signal, value, wire.variable.name)
        self._answer = written.set_points()
        return self._answer

    def close(self) -> None:
        if self._host is not None:
            self._host.close()
