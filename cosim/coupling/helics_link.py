"""A connection to a HELICS federation over ZeroMQ, in which no call waits for ever."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from cosim.errors import InputError
from cosim.scenario.federation import HelicsSpec

try:
    import helics
except ImportError:
    raise InputError('A federate needs HELICS. Install it: pip install "feeder-cosim[helics]".') from None

_FAREWELL_S = 5.0
_ERROR_CODE = 1


class Link:
    """`federate` is there once it has joined."""

    federate: Any = None

    def __init__(self, spec: HelicsSpec) -> None:
        self._spec = spec
        self._broker: Any = None
        self.is_stuck = False
        """Whether a call into HELICS never came back, so that the process cannot end in the usual way."""

    def join(self, step_s: float) -> None:
        """Its time moves by whole steps, and never stops between them."""
        spec = self._spec
        common = f"--local_interface=tcp://{spec.interface} --timeout={spec.timeout_s:g}s --loglevel=no_print"
        host = spec.broker
        if spec.federates:
            host = spec.interface
            start = f"--federates={spec.federates} --port={spec.port} {common}"
            self._broker = self.waited(f"port {spec.port} to be free", helics.helicsCreateBroker, "zmq", "", start)
        info = helics.helicsCreateFederateInfo()
        helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
        helics.helicsFederateInfoSetCoreInitString(info, f"--broker=tcp://{host} --brokerport={spec.port} {common}")
        helics.helicsFederateInfoSetTimeProperty(info, helics.HELICS_PROPERTY_TIME_PERIOD, step_s)
        helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
        helics.helicsFederateInfoSetFlagOption(
            info, helics.HELICS_FLAG_WAIT_FOR_CURRENT_TIME_UPDATE, spec.wait_for_inputs
        )
        self.federate = self.waited(
            f"a broker at {host}:{spec.port}", helics.helicsCreateValueFederate, spec.name, info
        )

    def waited(self, awaited: str, call: Callable[..., Any], *arguments: Any) -> Any:
        """The result of a call that depends on others. `awaited` names what it waits for."""
        try:
            return self._within(self._spec.timeout_s, call, *arguments)
        except TimeoutError:
            raise InputError(
                f"helics: it waited {self._spec.timeout_s:g} s for {awaited}. Look for a federate or a broker that "
                "has died, hangs or was not started, or raise helics.timeout_s."
            ) from None
        except helics.HelicsException as error:
            raise InputError(f"helics: while it waited for {awaited}, the federation failed: {error}") from None

    def query(self, target: str, question: str) -> Any:
        """The answer as JSON gives it."""
        query = helics.helicsCreateQuery(target, question)
        return self.waited(f"an answer from {target}", helics.helicsQueryExecute, query, self.federate)

    def leave(self, failure: str | None) -> None:
        """A failure is passed to every federate, so that none goes on waiting."""
        steps: list[tuple[Any, ...]] = []
        if self.federate is not None:
            if failure:
                steps.append((helics.helicsFederateGlobalError, self.federate, _ERROR_CODE, failure))
            steps.append((helics.helicsFederateDisconnect, self.federate))
        if self._broker is not None:
            patience_s = _FAREWELL_S / 5 if failure else self._spec.timeout_s
            steps.append((helics.helicsBrokerWaitForDisconnect, self._broker, round(1e3 * patience_s)))
            steps.append((helics.helicsBrokerDisconnect, self._broker))
        for call, *arguments in steps:
            limit_s = _FAREWELL_S if failure else self._spec.timeout_s + _FAREWELL_S
            with suppress(TimeoutError, helics.HelicsException):
                self._within(limit_s, call, *arguments)

    def _within(self, limit_s: float, call: Callable[..., Any], *arguments: Any) -> Any:
        results: list[Any] = []
        errors: list[Exception] = []

        def work() -> None:
            try:
                results.append(call(*arguments))
            except Exception as error:
                errors.append(error)

        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        try:
            thread.join(limit_s)
        finally:
            self.is_stuck |= thread.is_alive()
        if errors:
            raise errors[0]
        if not results:
            raise TimeoutError
        return results[0]
