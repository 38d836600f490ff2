"""Send vetted commands to OpenDSS. It can crash or hang on bad data, so do this through `in_child`."""

from collections.abc import Iterable
from typing import Any

from cosim.networks.flow import NetworkError
from cosim.networks.opendss.commands import Command

_CONTROLS_DID_NOT_SETTLE = 485


def replayed(commands: Iterable[Command]) -> Any:
    """A new OpenDSSDirect engine that has carried out the commands."""
    try:
        import opendssdirect
    except ImportError:
        raise NetworkError('An OpenDSS script needs the extra: pip install "feeder-cosim[opendss]"') from None

    engine = opendssdirect.dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine.Basic.AllowDOScmd(False)
    engine.Basic.AllowEditor(False)
    engine.Basic.AllowForms(False)
    for command in commands:
        try:
            engine.Text.Command(command.text)
        except opendssdirect.DSSException as error:
            number, message = error.args
            # Many scripts allow too few control iterations. The importer solves again, and judges that solution.
            if number != _CONTROLS_DID_NOT_SETTLE:
                raise NetworkError(f"{command.place}: OpenDSS says: {' '.join(message.split()):.400}") from None
    return engine
