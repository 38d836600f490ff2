"""The table [helics] of a scenario."""

from pydantic import Field

from cosim.foundation.spec import Positive, Spec

_HOST = r"^[A-Za-z0-9_.\-]+$"


class HelicsSpec(Spec):
    """How `cosim federate` joins a HELICS federation. Other commands do not read it."""

    name: str = Field("feeder", pattern=_HOST)
    """The federate's name."""
    publications: dict[str, str] = {}
    """For each global name that it publishes, the signal, such as `"feeder/p" = "import_kw"`."""
    inputs: dict[str, str] = {}
    """For each name that it subscribes to, the signal that this sets, such as `"tso/vm" = "source_vm_pu"`."""
    wait_for_inputs: bool = True
    """Whether a step waits for the values of its own time. Otherwise they count from the next step."""
    federates: int | None = Field(None, ge=1)
    """If given, it runs the broker too, for this many federates including itself."""
    broker: str = Field("127.0.0.1", pattern=_HOST)
    """The broker's host, if another program runs that."""
    port: int = Field(23404, ge=1024, le=65000)
    """The broker's port."""
    interface: str = Field("127.0.0.1", pattern=_HOST)
    """The address that it listens on. HELICS has no authentication, so leave loopback only on a trusted network."""
    timeout_s: Positive = 60.0
    """How long it waits for the others, at the start and in each step."""
