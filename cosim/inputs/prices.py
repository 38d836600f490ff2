"""The unit of a column of prices: which money, for how much energy."""

import re
from typing import NamedTuple

from cosim.inputs import units
from cosim.inputs.money import Money, money_named
from cosim.inputs.table import Table, plain

_PER_ENERGY = re.compile(
    r"(?:/|(?<![a-z])(?:per|pro|je|par|por|za|за))?[\s(\[]*(?P<amount>\d*) ?(?<![a-z])(?P<energy>[kmg]?wh)(?![a-z])",
    re.IGNORECASE,
)
_JOINED_WORDS = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{3})(?=Per)")
_WORD = re.compile(r"(?:[^\W\d_]|[$¢-¥฿₠-₿])+|\d[\d.,]*")
_NO_MONEY = re.compile(
    r"\w*(price|prices|preis|preise|pris|priser|prijs|hinta|tariff?|tarifa|tarief|costs?|kosten|rate|fee|charge)"
    r"|prix|precio|preço|prezzo|cena|цена|ціна|ár|fiyat|\w*(価格|価|价|價|가격)|spot|value|lmp|lbmp|smp|rrp|mcp"
    r"|buy|sell|import|export|energy|currency|unit|in|en|of|net|netto|gross|brutto|incl?|excl?|ex|vat|mwst|moms|us",
    re.IGNORECASE,
)
_MULTIPLE = re.compile(r"10+|1[.,]000|0[.,]0*1|k|thousands?|tsd|tys|тыс|milli|mills?|millions?|mio", re.IGNORECASE)
_UNIT_COLUMN = re.compile(r"(price )?(currency|units?)|währung|einheit|valuta|devise|moneda")
_SHORT_CENTS = ("c", "¢", "ct", "Ct", "cts", "cnt", "snt", "øre", "öre")
_LONG_NAME = 4
"""Shorter names of minor units are also names of places, such as CT and GR."""


class PriceUnit(NamedTuple):
    """What a text says about a price. Each part is None where it says nothing."""

    money: Money | None = None
    per: str | None = None
    """Such as `kwh`."""
    unknown: str | None = None
    """What stands in the place of the money, if it is not known."""


def describe_price(table: Table, header: str) -> dict[str, str]:
    """For `cosim inspect`, how a run would take the column as a price. Empty if it does not look like one."""
    stated = price_unit_of(table, header, "")
    if stated.unknown and "/" in header:
        return {"price_in": f"'{stated.unknown}' is not known. As a price, its series needs price_in."}
    if stated.money is None or stated.per is None:
        return {}
    return {"price_in": str(stated.money), "price_per": stated.per}


def price_unit_of(table: Table, header: str, currency: str) -> PriceUnit:
    """From the header. What that leaves open may stand in a column of units or currencies, or in the title."""
    found = price_unit_in(header, currency)
    others = [
        price_unit_in(f"[{cell}]", currency)
        for name, cells in table.cells.items()
        if _UNIT_COLUMN.fullmatch(plain(name))
        for cell in set(cells.unique()) - {""}
    ]
    if len({other.money for other in others if other.money}) > 1 or len({one.per for one in others if one.per}) > 1:
        others = []  # a long table, whose rows `where` picks
    in_title = {price_unit_in(line, currency) for line in table.title.splitlines() if _PER_ENERGY.search(line)}
    if len(in_title) == 1:
        others += [unit for unit in in_title if unit.money]
    for other in others:
        unknown = found.unknown or (None if found.money else other.unknown)
        found = PriceUnit(found.money or other.money, found.per or other.per, unknown)
    return found


def price_unit_in(header: str, currency: str) -> PriceUnit:
    """For a header such as `Hinta (snt/kWh)`, `price_eur_per_mwh` or `SpotPriceDKK`."""
    text = units.respelt(_JOINED_WORDS.sub(" ", header)).replace("_", " ")
    energies = list(_PER_ENERGY.finditer(text))
    if len({energy["energy"].lower() for energy in energies}) != 1:
        return PriceUnit(_money_anywhere(text, currency))
    energy = next((one for one in energies if one[0].startswith("/")), energies[0])
    per = energy["energy"].lower()
    if energy["amount"] not in ("", "1") and not energy[0][0].isspace():
        return PriceUnit(unknown=text)
    before = text[: energy.start()]
    words = _numerator(before, currency)
    unknown = [word for word in words if not money_named(word, currency) and not _NO_MONEY.fullmatch(word)]
    if unknown:
        return PriceUnit(None, per, " ".join(words))
    stated = [money for word in words if (money := money_named(word, currency))]
    elsewhere = _money_anywhere(f"{before} {text[energy.end() :]}", currency)
    if stated and elsewhere and elsewhere.share < min(money.share for money in stated):
        if not any(map(_is_long_name_of_cents, _WORD.findall(before))):
            return PriceUnit(_combined(stated), per)
        return PriceUnit(None, per, text)  # such as `Price in cents (EUR/kWh)`
    return PriceUnit(_combined(stated) or elsewhere, per)


def _is_long_name_of_cents(word: str) -> bool:
    money = money_named(word, "")
    return money is not None and money.share < 1 and len(word) >= _LONG_NAME


def _numerator(before: str, currency: str) -> list[str]:
    """The words that name the money: all since an open bracket, or else the last and what qualifies it."""
    bracket = re.search(r"[(\[]([^()\[\]]*)$", before)
    if bracket:
        return _WORD.findall(re.split(r"[,;:] ", bracket[1])[-1])
    words = _WORD.findall(before)
    if len(words) < 2:
        return words
    qualifier, last = words[-2:]
    money = money_named(qualifier, currency)
    is_cents = money and money.share < 1 and (len(qualifier) >= _LONG_NAME or qualifier in _SHORT_CENTS)
    is_currency = money and money.share == 1 and len(qualifier) > 2
    is_multiple = _MULTIPLE.fullmatch(qualifier) and money_named(last, currency)
    return [qualifier, last] if is_cents or is_currency or is_multiple else [last]


def _money_anywhere(text: str, currency: str) -> Money | None:
    """Outside a unit, a short word counts only as a sign, as a currency's code, or alone in brackets."""
    words = [word for word in _WORD.findall(text) if len(word) > 2 or not word.isascii() or "$" in word]
    words += re.findall(r"(?:[(\[]|\bin )([A-Z]?[a-z]{1,2}\.?)(?:[)\]]|\s*$)", text)
    words += re.findall(r"\b(ct)\b", text)
    return _combined([money for word in words if (money := money_named(word, currency))])


def _combined(named: list[Money]) -> Money | None:
    """`EUR` and `cent` are one unit."""
    if not named:
        return None
    currencies = min((money.currencies for money in named if money.currencies), key=len, default=())
    return Money(currencies, min(money.share for money in named))
