"""Bytes to text, for every text file of a user's.

A detector alone cannot be trusted with a header of a few words: it takes many a Western one for something else.
So a reading counts only if it does not look garbled, and Windows-1252 holds wherever it gives such a reading.
"""

import codecs
import re
from dataclasses import dataclass
from typing import NamedTuple

from cosim.foundation.garbling import EAST_ASIAN, OTHER_ALPHABETS, OTHER_LATIN, WESTERN, is_garbled

_CANDIDATES = (WESTERN, *OTHER_LATIN, *OTHER_ALPHABETS, *EAST_ASIAN)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARATION = re.compile(rb"(?:.*\n)??[ \t]*(?:#|%|!|//)[ \t*-]*(?:en)?coding[ \t]*[:=][ \t]*[\"']?([\w.-]+)", re.I)
_NOT_ASCII = re.compile(rb"[\x80-\xff]")
_SAMPLE_LINES = 200
_SAMPLE_BYTES = 20_000
_SHOWN_READINGS = 5
_SHOWN_CHARACTERS = 60
_CLEAR_LEAD = 1.5
"""How many times the score of the next reading the best one needs."""
_OVERRULING_LEAD = 2.0
_RIVALLING_LEAD = 1.15
"""How many times the score of a sound Western reading another needs to replace it, and to be mentioned."""
_TELLING_BYTES = 3
"""Fewer are one character, which every East Asian encoding allows."""
_TELLING_BYTES_OF_CODE = 12
"""A scenario's reading is not shown to the user as a table's is, so it takes more."""
_EAST_ASIAN_UNIT = re.compile(r"万kW|[円元원]/[kM]Wh")
"""One such character can pass for Western letters, and the numbers depend on it."""
_ICELANDIC = frozenset("ðþýÐÞÝ")
"""Turkish and Baltic letters turn into these, which other Western languages lack."""


class DecodingError(ValueError):
    """The text is not in the encoding that was named."""


class Reading(NamedTuple):
    """What the lines that are not ASCII say in one encoding."""

    encoding: str
    sample: str
    score: float

    def __str__(self) -> str:
        line = self.sample.partition("\n")[0].strip()
        first = next((at for at, character in enumerate(line) if not character.isascii()), 0)
        start = max(first - _SHOWN_CHARACTERS // 3, 0)
        return f"{self.encoding} gives '{line[start : start + _SHOWN_CHARACTERS]}'"


@dataclass(frozen=True)
class Decoded:
    """A file's text, and how far its encoding is known."""

    text: str
    guess: str | None = None
    """The encoding, if nothing stated it and it is not Unicode."""
    readings: tuple[Reading, ...] = ()
    """The reading that was taken, and its rivals. Empty where the user need not check it."""
    is_unsure: bool = False
    """Whether the guess is too weak to go on without asking."""
    overrules_setting: bool = False
    """Whether the file is Unicode, although another encoding was named."""

    @property
    def choices(self) -> str:
        """Each reading with its encoding, for a message."""
        return ", ".join(map(str, self.readings))

    @property
    def doubt(self) -> str | None:
        """A sentence that lets the user check the guess, if it needs checking."""
        return f"The text was read as {self.guess}, which is a guess: {self.choices}." if self.readings else None


def check_encoding(name: str) -> str:
    """The name, if Python knows a text encoding by it."""
    try:
        "a".encode(name)
    except LookupError, ValueError:
        raise DecodingError(
            f"'{name}' is not an encoding. Use one such as utf-8, cp1252, cp1250, cp1251, cp932, gbk, cp949 or big5"
        ) from None
    return name


def how_to_declare(comment: str) -> str:
    """The cure for a file that has comments, but no settings for reading it."""
    return f"Save it as UTF-8, or name the right one in a first line such as `{comment} encoding: cp1251`."


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, where a byte-order mark or the zero bytes show it."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) <= len(head) // 3:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def decode(data: bytes, encoding: str | None = None, comment: str | None = None) -> Decoded:
    """Decode a file. Unicode is taken as such even against `encoding`, as a file may have been saved anew.

    Args:
        data: The file's bytes.
        encoding: As the user named it. A comment such as `# encoding: cp932` in the first two lines names it too.
        comment: A regular expression for what starts a comment. Doubt about comments alone is no doubt.
    """
    names_code_page = encoding is not None and not codecs.lookup(check_encoding(encoding)).name.startswith("utf")
    wide = wide_encoding(data)
    if wide:
        return Decoded(data.decode(wide, errors="replace"), overrules_setting=names_code_page)
    if not (encoding and data.isascii()) and _fits(data, "utf-8"):
        return Decoded(data.decode("utf-8-sig"), overrules_setting=names_code_page)
    data = data.removeprefix(codecs.BOM_UTF8)
    encoding = encoding or declared_encoding(data)
    if encoding:
        return Decoded(_as_named(data, encoding))
    return _detected(data, comment)


def declared_encoding(data: bytes) -> str | None:
    """The code page that a comment in the first two lines names."""
    declared = _DECLARATION.match(data[:1000])
    return declared[1].decode() if declared else None


def has_foreign_code(data: bytes, comment: str) -> bool:
    """Whether anything outside the comments is not ASCII."""
    return not _without_comments(data, comment).isascii()


def _fits(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _as_named(data: bytes, encoding: str) -> str:
    try:
        return data.decode(check_encoding(encoding))
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        choices = ", ".join(map(str, _readings(data, _telling_lines(data))[:_SHOWN_READINGS]))
        raise DecodingError(f"line {line} is not {encoding} text. Name another encoding: {choices}") from None


def _detected(data: bytes, comment: str | None) -> Decoded:
    lines = _telling_lines(data)
    outside_comments = _telling_lines(_without_comments(data, comment)) if comment else lines
    readings = _readings(data, outside_comments + [line for line in lines if line not in outside_comments])
    sound = [reading for reading in readings if not is_garbled(reading.sample, reading.encoding)]
    western = next((reading for reading in sound if reading.encoding == WESTERN), None)
    is_enough = len(_NOT_ASCII.findall(b"".join(lines))) >= (_TELLING_BYTES_OF_CODE if comment else _TELLING_BYTES)
    with_unit = [one for one in readings if one.encoding in EAST_ASIAN and _EAST_ASIAN_UNIT.search(one.sample)]
    is_unsure = False
    if len(with_unit) == 1:
        shown = with_unit
    elif western:
        shown = _western_and_rivals(western, sound)
    elif readings[0].encoding == WESTERN and readings[0].score > 0:  # odd words, but no code page does better
        shown = [readings[0], *sound]
    elif _is_clear(sound, readings) and (sound[0].encoding in OTHER_LATIN or is_enough):
        shown = sound[:1]
    else:
        shown = sound + [reading for reading in readings if reading not in sound]
        is_unsure = True
    best = shown[0].encoding
    if shown == [western] or not outside_comments:
        return Decoded(data.decode(best), best)
    return Decoded(data.decode(best), best, tuple(shown[:_SHOWN_READINGS]), is_unsure)


def _western_and_rivals(western: Reading, sound: list[Reading]) -> list[Reading]:
    """The one to take comes first. Latin code pages differ in a few letters, and one letter cannot tell them apart."""
    rivals = [one for one in sound if one.encoding in OTHER_LATIN and one.score > _RIVALLING_LEAD * western.score]
    if not rivals:
        return [western]
    best = rivals[0]
    replaced = set(western.sample) - set(best.sample)
    lead = best.score / western.score if western.score else _OVERRULING_LEAD
    if (replaced & _ICELANDIC and lead >= _CLEAR_LEAD) or (len(replaced) > 1 and lead >= _OVERRULING_LEAD):
        return [best, western]
    return [western, *rivals]


def _is_clear(sound: list[Reading], readings: list[Reading]) -> bool:
    """Whether the best sound reading is well ahead of the other sound ones, and ahead of a garbled Western one."""
    if not sound or any(one.encoding == WESTERN and one.score >= sound[0].score for one in readings):
        return False
    return all(_CLEAR_LEAD * other.score < sound[0].score for other in sound[1:])


def _without_comments(data: bytes, comment: str) -> bytes:
    code = rf"""^((?:"[^"\n]*"|'[^'\n]*'|[^"'\n])*?)(?:{comment}).*"""
    return re.sub(code.encode(), rb"\1", data, flags=re.MULTILINE)


def _telling_lines(data: bytes) -> list[bytes]:
    """The first lines that are not ASCII. Those that differ only in their numbers count once."""
    lines: dict[bytes, bytes] = {}
    for line in data.splitlines():
        if not line.isascii():
            lines.setdefault(line.translate(None, b"0123456789"), line)
            if len(lines) == _SAMPLE_LINES:
                break
    return list(lines.values())


def _readings(data: bytes, lines: list[bytes]) -> list[Reading]:
    """Each different reading that the whole file allows, the detector's best first. Some code pages allow any."""
    import chardet

    sample = b"\n".join(lines)
    found = chardet.detect_all(
        sample, ignore_threshold=True, include_encodings=_CANDIDATES, compat_names=False, max_bytes=_SAMPLE_BYTES
    )
    scores = {codecs.lookup(one["encoding"]).name: one["confidence"] for one in found if one["encoding"]}
    readings: dict[str, Reading] = {}
    for encoding in _CANDIDATES:
        if _fits(sample, encoding) and _fits(data, encoding):
            text = sample.decode(encoding)
            same = readings.get(text, Reading(encoding, text, 0.0))
            readings[text] = same._replace(score=max(same.score, scores.get(encoding, 0.0)))
    return sorted(readings.values(), key=lambda reading: -reading.score)
