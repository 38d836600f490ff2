"""OpenDSS's names, and which of them may reach it. A command or option that is not allowed here is never sent."""

import difflib
import tomllib
from collections.abc import Iterable, Iterator
from importlib.resources import files

from cosim.networks.flow import NetworkError
from cosim.networks.opendss.tokens import Setting


class Names:
    """The names that OpenDSS accepts in one place, in its own order."""

    def __init__(self, what: str, names: str) -> None:
        self.what = what
        self.names = names.split()
        self._positions = {name: position for position, name in enumerate(self.names)}

    def full(self, given: str) -> str:
        """The name that is given, or else the first that starts with it."""
        start = given.lower()
        if start in self._positions:
            return start
        for name in self.names:
            if name.startswith(start):
                return name
        raise unknown(given, self.what, self.names)

    def named(self, settings: Iterable[Setting]) -> Iterator[Setting]:
        """Give each value its full name. One that has none takes the name that follows the last."""
        position = -1
        for given, value in settings:
            position = self._positions[self.full(given)] if given else position + 1
            if position == len(self.names):
                raise NetworkError(f"'{value:.40}' has no name, and no {self.what} is left for it. Name or remove it.")
            yield Setting(self.names[position], value)


def unknown(given: str, what: str, names: Iterable[str]) -> NetworkError:
    """The error for a name that OpenDSS does not know."""
    nearest = difflib.get_close_matches(given.lower()[:40], list(names), n=1)
    cure = f"Did you mean '{nearest[0]}'?" if nearest else "Mend it, or put ! before the line."
    return NetworkError(f"{given[:40]!r} is no {what}. {cure}")


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TABLE = tomllib.loads((files("cosim.networks") / "tables" / "opendss-names.toml").read_text(encoding="utf-8"))
COMMANDS = Names("command of OpenDSS", _TABLE["commands"])
OPTIONS = Names("option of Set", _TABLE["options"])
PROPERTIES = {kind: Names(f"property of a {kind}", names) for kind, names in _TABLE["properties"].items()}

PLAIN_COMMANDS = _words(
    "allocateloads buildy calcvoltagebases init interpolate makebuslist makeposseq reduce reprocessbuses reset rotate "
    "setloadandgenkv"
)
"""They change the circuit in memory, and their values need no names."""

ARGUMENTS = {
    "setkvbase": Names("argument of SetkVBase", "bus kvll kvln"),
    "setbusxy": Names("argument of SetBusXY", "bus x y"),
    "reconductor": Names("argument of Reconductor", "line1 line2 linecode geometry editstring nphases"),
    "remove": Names("argument of Remove", "elementname keepload editstring"),
}
"""Likewise, but their values have names."""

EDIT_STRING_CLASSES = {"reconductor": "line", "remove": "load"}
"""These commands pass their `editstring` on to objects of this class."""

CIRCUIT_OPTIONS = _words(
    "%growth %normal algorithm allocationfactors basefrequency cfactors cktmodel controlmode defaultbasefrequency "
    "defaultdaily defaultyearly earthmodel emergvmaxpu emergvminpu frequency genmult keeplist keepload ldcurve "
    "loadmodel loadmult loadshapeclass longlinecorrection maxcontroliter maxiterations miniterations neglectloady "
    "normvmaxpu normvminpu numallociterations pricecurve pricesignal reduceoption seasonrating seasonsignal tolerance "
    "voltagebases year zmag zonelock"
)
"""The options that bear on the circuit or on its solution at one moment."""

STUDY_OPTIONS = _words("%mean %stddev h harmonics hour number random sec stepsize time")
STUDY_COMMANDS = _words(
    "_docontrolactions _initsnap _samplecontrols _solvedirect _solvenocontrol _solvepflow abort capacity cleanup clone "
    "finishtimestep newactor next relcalc sample solveall updatestorage wait"
)
PROGRAM_COMMANDS = _words("comhelp connect disconnect doscmd fileedit formedit help panel quit")
WRITING_COMMANDS = _words("alignfile cvrtloadshapes distribute obfuscate rephase save uuids")

FILE_PROPERTIES = _words("csvfile pqcsvfile sngfile dblfile")
TRACE_PROPERTIES = _words("debugtrace")
DYNAMICS_PROPERTIES = _words("dynadata dynadll dynamiceq dynout shaftdata shaftmodel userdata")

ACTIONS = {
    "loadshape": ("normalize",),
    "energymeter": ("allocate", "clear", "reduce"),
    "fuse": ("open", "close"),
    "recloser": ("open", "close", "trip"),
    "relay": ("open", "close", "trip"),
    "swtcontrol": ("open", "close"),
}
"""The values of `action` that write nothing. OpenDSS tells them apart by their first letter."""
