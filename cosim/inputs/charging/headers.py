"""What the words of a header say about a column of a charging record."""

import re
import unicodedata
from enum import Enum, IntEnum

from cosim.inputs import units
from cosim.inputs.charging.options import DurationUnit
from cosim.inputs.zones import HEADER_OF_ZONES, words_of


class End(Enum):
    """An end of a plug-in. The value is the name of its setting."""

    ARRIVAL = "arrival"
    DEPARTURE = "departure"


class Span(IntEnum):
    """What a time belongs to. A higher one is nearer to the time plugged in."""

    RECORD = 0
    CHARGING = 1
    UNSAID = 2
    CONNECTION = 3


def _any_word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])")


_LEAVING = _any_word(
    r"end(e|ed|ing|time|date|zeit|datum)?|stop\w*|depart\w*|disconnect\w*|deconnex\w*|unplug\w*|plug ?out|out|"
    r"finish\w*|done|exit|leave|until|to|bis|abfahrt\w*|(lade)?ende|fin|fine|fim|slut\w*|eind\w*|vertrek\w*|salida|"
    r"frakoblet|koniec|结束|終了|종료"
)
_STARTING = _any_word(
    r"start\w*|begin\w*|arriv\w*|entry|from|von|ankunft\w*|lade(beginn|start)|debut|inicio|inizio|aankomst\w*|"
    r"llegada|fra|tilkoblet|poczatek|开始|開始|시작"
)
_CONNECTING = _any_word(r"connect(ion|ed)?|connexion|plug(ged)? ?in|in|created")
_CONNECTION = _any_word(r"(dis)?connect(ion|ed)?|(de)?connexion|(un)?plug\w*|park\w*|stay|dwell|occup\w*|stand\w+")
_CHARGING = _any_word(r"(re)?charg(e|ing)|active|lade\w*|laad\w*|充电|充電|충전")
_NOT_MEASURED = _any_word(
    r"req|request\w*|declared|expected|planned|estimated|available|modified|updated|paid|payment|invoice\w*|billing|"
    r"user inputs?"
)
_DURATION = _any_word(r"\w*(duration|dauer|duur)|dur|duree|duracion|durata|varighet|elapsed|length|stay|dwell|时长")
_TIME = _any_word(r"\w*(time|zeit|tijd)|temps|tid|heure|hora")
_IDLE = _any_word(r"idle|idling|overstay")
_ZONE = _any_word(HEADER_OF_ZONES)
_DURATION_UNITS: dict[DurationUnit, re.Pattern[str]] = {
    "milliseconds": _any_word(r"ms|millis\w*"),
    "seconds": _any_word(r"s|secs?|seconds?|secondes|sek\w*"),
    "minutes": _any_word(r"mins?|minut\w+"),
    "hours": _any_word(r"h|hrs?|hours?|std|stunden|heures|horas|uren|timer"),
    "days": _any_word(r"days"),
}
_ENERGY = _any_word(r"\w*energ(y|ie|ia|i)|consum\w*|usage|volume|verbrauch|forbruk")
_NOT_DRAWN = _any_word(r"capacity|battery|cumulative|max|soc")
_READING = "(meter( value| reading)?|reading|register|value)"
_FIRST_READING = _any_word(rf"{_READING} start|start {_READING}|(anfangs|start)zahlerstand")
_LAST_READING = _any_word(rf"{_READING} (stop|end)|(stop|end) {_READING}|endzahlerstand")
_RATE = re.compile(r"(/|per) ?[km]? ?wh|wh ?(/|per)|price|cost|tarif|preis|(?<![a-z])fee(?![a-z])")
_OF_CHARGING = _any_word(r"session\w*|(re)?charg\w*|plug\w*|(dis)?connect\w*|arriv\w*|evse|transaction|lade\w*")


def _words(header: object) -> str:
    """In lower case, without accents, and with one space between words."""
    letters = unicodedata.normalize("NFKD", words_of(header))
    bare = unicodedata.normalize("NFC", "".join(letter for letter in letters if not unicodedata.combining(letter)))
    return re.sub(r"[\W_]+", " ", bare).strip()


def end_in(header: object) -> End | None:
    """Which end of a plug-in it names, if any."""
    words = _words(header)
    if _LEAVING.search(words):
        return End.DEPARTURE
    return End.ARRIVAL if _STARTING.search(words) or _CONNECTING.search(words) else None


def may_be_a_length(header: object) -> bool:
    """As `Connection time` may be, and `Start time` may not."""
    words = _words(header)
    if _DURATION.search(words):
        return True
    if _LEAVING.search(words) or _STARTING.search(words):
        return False
    has_subject = _CONNECTION.search(words) or _CHARGING.search(words) or re.search("total|session|idle", words)
    if has_subject:
        return bool(_TIME.search(words) or duration_unit_in(header))
    return words in ("hours", "minutes", "seconds")


def says_duration(header: object) -> bool:
    """Whether it can be nothing but a length of time."""
    return bool(_DURATION.search(_words(header)))


def span_in(header: object) -> Span:
    """Whether it speaks of the connection, or only of the charging within it."""
    words = _words(header)
    if _CONNECTION.search(words):
        return Span.CONNECTION
    if _CHARGING.search(words):
        return Span.CHARGING
    return Span.RECORD if "created" in words else Span.UNSAID


def is_not_measured(header: object) -> bool:
    """Whether it is of what a driver asked for, or of the bookkeeping."""
    return bool(_NOT_MEASURED.search(_words(header)))


def is_idle_time(header: object) -> bool:
    """Whether it is of the time plugged in without charging."""
    return bool(_IDLE.search(_words(header)))


def names_zones(header: object) -> bool:
    """Whether its column holds time zones."""
    return bool(_ZONE.search(_words(header)))


def speaks_of_charging(header: object) -> bool:
    """Whether it has a word that is usual in charging records, and rare in series."""
    return bool(_OF_CHARGING.search(_words(header)))


def duration_unit_in(header: object) -> DurationUnit | None:
    """If it names just one."""
    found = [unit for unit, pattern in _DURATION_UNITS.items() if pattern.search(_words(header))]
    return found[0] if len(found) == 1 else None


def energy_unit_in(header: object) -> str | None:
    """Also within a word, as in `kWhDelivered`. A price or a consumption per mile names none."""
    spaced = re.sub(r"(?i:[km]wh)|Wh(?![a-z])", r" \g<0> ", units.respelt(str(header)))
    unit = units.unit_in(spaced)
    return unit if unit and units.is_energy(unit) and not _is_rate(header) else None


def names_energy(header: object) -> bool:
    """With or without its unit."""
    if energy_unit_in(header):
        return True
    return bool(_ENERGY.search(_words(header))) and not _is_rate(header) and not units.unit_in(header)


def is_not_drawn(header: object) -> bool:
    """Whether its energy is something other than what the plug-in drew."""
    return is_not_measured(header) or bool(_NOT_DRAWN.search(_words(header))) or reading_in(header) is not None


def reading_in(header: object) -> End | None:
    """The end of a plug-in at which the column reads a meter, if it does."""
    words = _words(header)
    if _FIRST_READING.search(words):
        return End.ARRIVAL
    return End.DEPARTURE if _LAST_READING.search(words) else None


def _is_rate(header: object) -> bool:
    return bool(_RATE.search(words_of(header)))
