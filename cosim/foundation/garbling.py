"""Whether text looks as if it was read in the wrong code page: stray signs, mixed alphabets, runs of accents."""

import re
import unicodedata
from itertools import pairwise

WESTERN = "cp1252"
OTHER_LATIN = ("cp1250", "cp1254", "cp1257", "iso8859-2", "cp850", "mac-roman")
OTHER_ALPHABETS = ("cp1251", "koi8-r", "cp866", "cp1253", "cp1255", "cp1256", "cp874")
EAST_ASIAN = ("cp932", "euc_jis_2004", "gb18030", "cp949", "big5hkscs")

_TOLERATED_SHARE = 0.15
"""Of the words that are not ASCII. A long file may hold an odd one."""
_WORD = re.compile(r"[A-Za-z\x80-\x9f\xa1-\U0010ffff]+")
_AROUND_WORDS = "«»‹›„“”‚‘’¡¿•©®™§±¥¤†"  # noqa: RUF001
_BETWEEN_WORDS = re.compile("[’´…–—·×€£¢°µ\xad]")  # noqa: RUF001
_UNIT = re.compile(r"[A-Za-z]*m[²³][ah]?|[A-Za-z]+[²¹ºª]s?|º[CF]|[¼½¾]h|[A-Z]+[®™]")
_ACCENTS_ALONE = re.compile(r"^[^A-Za-z]{2,}$|[^A-Za-z]{4}|[ƒˆ]")


def is_garbled(text: str, encoding: str) -> bool:
    """For text that was read in this encoding."""
    words = {word for word in _WORD.findall(text) if not word.isascii()}
    return sum(not _could_be_written(word, encoding) for word in words) > _TOLERATED_SHARE * len(words)


def _could_be_written(word: str, encoding: str) -> bool:
    if any(unicodedata.category(character) in ("Cc", "Co", "Cn") for character in word):
        return False
    if encoding in EAST_ASIAN or len(word) == 1:
        return True
    if len(word) > 2 and not re.search("[A-Za-z]", word) and encoding not in OTHER_ALPHABETS:
        return False
    parts = _BETWEEN_WORDS.split(word.strip(_AROUND_WORDS) if re.search("[A-Za-z].*[a-z]|[A-Z]{2}", word) else word)
    return all(part.isascii() or _UNIT.fullmatch(part) or _is_spelt(part, encoding) for part in parts)


def _is_spelt(word: str, encoding: str) -> bool:
    if any(unicodedata.category(character)[0] not in "LM" or character in "µºª" for character in word):
        return False
    if encoding in OTHER_ALPHABETS:
        return not re.search("[A-Za-z]", word)
    humps = sum(before.islower() and after.isupper() for before, after in pairwise(word))
    return not _ACCENTS_ALONE.search(word) and (encoding == WESTERN or not humps)
