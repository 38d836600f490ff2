"""A scenario as a time-based mosaik simulator. Start it as `{"python": "cosim:MosaikSimulator"}`."""

import signal
import sys
import threading
from math import isclose
from pathlib import Path
from typing import Any

from cosim.agents.demand import STANDARD_SERIES
from cosim.agents.kinds import CONTROLLED
from cosim.coupling import signals
from cosim.coupling.simulation import Simulation
from cosim.errors import InputError
from cosim.results.files import check_writable

try:
    from mosaik_api_v3 import Simulator
except ImportError:  # the error waits for first use, so that `from cosim import *` needs no extra
    Simulator = object

_FEEDER_OUTPUTS = ("time_h", "hour_of_day", "weekday", "price", "sell_price", "net_load_kw", *signals.OF_THE_FLOW)
_LEAST_PATIENCE_S = 60.0


def _models() -> dict[str, Any]:
    attributes = {
        "Feeder": [*_FEEDER_OUTPUTS, "source_vm_pu", *(f"set_{name}" for name in STANDARD_SERIES)],
        "Bus": ["p_kw", "q_kvar", "vm_pu"],
        "Branch": ["loading_percent"],
    }
    for kind in CONTROLLED:
        attributes[kind.kind] = [*signals.columns_of(kind.kind), *(command.name for command in kind.commands)]
    return {model: {"public": model == "Feeder", "params": [], "attrs": own} for model, own in attributes.items()}


class MosaikSimulator(Simulator):
    """A scenario as a mosaik simulator, whose methods mosaik calls.

    Its one entity `Feeder` has the buses, the rated branches and the devices as children.

    A step at time t holds its inputs for one step of the scenario. It then offers that step's flow, and the devices'
    states at its end.

    Raises:
        ImportError: If the extra `mosaik` is not installed.
    """

    def __init__(self) -> None:
        if Simulator is object:
            raise ImportError('This needs mosaik-api-v3. Install it: pip install "feeder-cosim[mosaik]".')
        super().__init__({"type": "time-based", "models": _models()})
        self._simulation: Simulation | None = None
        self._entities: dict[str, tuple[str, str]] = {}
        """The model and the name of each."""
        self._signals: dict[tuple[str, str, bool], signals.Signal] = {}
        self._replaced: set[str] = set()
        self._watchdog: threading.Timer | None = None
        self._has_timed_out = False

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        *,
        scenario: Any,
        step_size: int | None = None,
        out: str | None = None,
        overwrite: bool = False,
        timeout_s: float | None = None,
        **options: Any,
    ) -> Any:
        """Take the arguments of `world.start`, which [the guide](mosaik.md) describes.

        `options` are those of `cosim.Simulation`. A `policy` among them commands the devices that no input does.

        Raises:
            InputError: If the scenario is bad, its step differs from mosaik's, or `out` cannot be written.
        """
        self._out = None if out is None else Path(out)
        self._overwrite = overwrite
        if self._out:
            check_writable(self._out, overwrite)
        simulation = Simulation(scenario, **options)
        step_s = simulation.site.step_hours * 3600
        self._step_size = round(step_s / time_resolution)
        if not isclose(self._step_size * time_resolution, step_s) or step_size not in (None, self._step_size):
            simulation.close()
            raise InputError(
                f"{sid}: the scenario's step is {step_s:g} s, and mosaik's is {step_size or 1} times "
                f"{time_resolution:g} s. Change step_minutes, step_size or time_resolution, so that they agree."
            )
        self._sid = sid
        self._simulation = simulation
        self._timeout_s = max(2 * step_s, _LEAST_PATIENCE_S) if timeout_s is None else timeout_s
        return self.meta

    @property
    def _running(self) -> Simulation:
        assert self._simulation is not None
        return self._simulation

    def create(self, num: int, model: str, **_: Any) -> Any:
        """Return the entity `Feeder`, with its children.

        Raises:
            InputError: If more than one is asked for, or two children would have the same name.
        """
        if num != 1 or self._entities:
            raise InputError(f"{self._sid}: there is one Feeder. Start another simulator for a second one.")
        site = self._running.site
        self._entities["Feeder"] = (model, "")
        children = [self._child("Bus", name, []) for name in site.bus_names]
        children += [self._child("Branch", name, []) for name in site.feeder.branch_names]
        for kind in CONTROLLED:
            for device in getattr(site.devices, kind.kind):
                children.append(self._child(kind.kind, device.name, [f"Bus-{site.bus_names[device.bus]}"]))
        return [{"eid": "Feeder", "type": model, "children": children}]

    def _child(self, model: str, name: str, related: list[str]) -> dict[str, Any]:
        eid = f"{model}-{name}"
        if eid in self._entities:
            raise InputError(f"{self._sid}: two entities would be called '{eid}'. Give each a name of its own.")
        self._entities[eid] = (model, name)
        return {"eid": eid, "type": model, "rel": related, "extra_info": {"name": name}}

    def _signal(self, eid: str, attribute: str, is_input: bool) -> signals.Signal:
        key = (eid, attribute, is_input)
        if key not in self._signals:
            model, name = self._entities[eid]
            if model == "Feeder":
                text = f"series[{attribute.removeprefix('set_')}]" if attribute.startswith("set_") else attribute
            elif is_input or model in ("Bus", "Branch"):
                text = f"{attribute}[{name}]"
            else:
                text = f"{model}.{attribute}[{name}]"
            check = signals.input_ if is_input else signals.output
            self._signals[key] = check(self._running.site, text)
        return self._signals[key]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        """Run one step of the scenario with these inputs, and return the time of the next.

        Raises:
            InputError: If an input is not valid, or the scenario has ended.
        """
        self._stop_watchdog()
        simulation = self._running
        if simulation.finished:
            raise InputError(f"{self._sid}: the scenario ends at time {time}. Give it more days, or lower until.")
        written = signals.Inputs()
        for eid, attributes in inputs.items():
            for attribute, sources in attributes.items():
                for source, value in sources.items():
                    if value is not None:
                        origin = f"{self._sid}.{eid}: {attribute} from {source} at time {time}"
                        written.write(self._signal(eid, attribute, is_input=True), value, origin)
        if written.series or self._replaced:
            simulation.replace_series(dict.fromkeys(self._replaced) | written.series)
            self._replaced = set(written.series)
        written.run_step(simulation)
        self._restart_watchdog()
        return time + self._step_size

    def get_data(self, outputs: Any) -> Any:
        """Return the attributes that are asked for, as the last step left them."""
        self._stop_watchdog()
        view = self._running.view
        flow = self._running.flow
        data = {
            eid: {name: signals.read(self._signal(eid, name, is_input=False), view, flow) for name in attributes}
            for eid, attributes in outputs.items()
        }
        self._restart_watchdog()
        return data

    def setup_done(self) -> None:
        """Start the wait for the first step, which `timeout_s` limits."""
        if signal.getsignal(signal.SIGINT) == signal.SIG_IGN and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, self._heed_only_the_watchdog)
        self._restart_watchdog()

    def _heed_only_the_watchdog(self, *_: object) -> None:
        """A job that a script starts in the background ignores Ctrl-C, and would ignore the watchdog with it."""
        if self._has_timed_out:
            raise KeyboardInterrupt

    def _stop_watchdog(self) -> None:
        """Its own work, such as compiling in the first step, is nobody's silence."""
        if self._watchdog:
            self._watchdog.cancel()

    def _restart_watchdog(self) -> None:
        """mosaik waits for a silent simulator for ever, but it shuts down in good order when it is interrupted."""
        self._stop_watchdog()
        if not self._running.finished:
            self._watchdog = threading.Timer(self._timeout_s, self._interrupt)
            self._watchdog.daemon = True
            self._watchdog.start()

    def _interrupt(self) -> None:
        self._has_timed_out = True
        print(
            f"Error: {self._sid}: mosaik asked for no step within {self._timeout_s:g} s after hour "
            f"{self._running.view.time_h:g}. Look for a simulator that hangs, or raise timeout_s.",
            file=sys.stderr,
            flush=True,
        )
        if hasattr(signal, "pthread_kill"):  # only a signal to the main thread ends its wait
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            signal.raise_signal(signal.SIGINT)

    def finalize(self) -> None:
        """mosaik calls this after a failure too, so the steps that are done are saved."""
        self._stop_watchdog()
        if signal.getsignal(signal.SIGINT) == self._heed_only_the_watchdog:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        simulation = self._simulation
        if simulation is None:
            return
        simulation.close()
        if self._out and simulation._has_measured():
            simulation.save(self._out, self._overwrite)
