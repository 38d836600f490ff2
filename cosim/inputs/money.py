"""Currencies and their minor units, as publishers spell them."""

import re
import unicodedata
from typing import NamedTuple

# fmt: off
PER_EURO: dict[str, float] = {
    code: size
    for size, codes in {
        0.4: "BHD KWD OMR",
        1: "EUR USD GBP CHF JOD PAB",
        2: "AUD AZN BAM BGN CAD FJD NZD SGD",
        4: "AED BYN GEL ILS MYR PEN PLN QAR RON SAR TND",
        8: "BOB BRL CNY DKK GTQ HKD HRK MAD MOP NOK SEK TTD",
        20: "BWP CZK GHS MDL MXN NAD TRY ZAR ZMW",
        40: "EGP HNL MUR NIO THB TWD UAH UYU",
        100: "ALL BDT DOP DZD ETB INR ISK JMD JPY KES KGS LKR MKD NPR PHP RSD RUB",
        400: "AMD ARS CRC HUF KZT PKR XAF XOF",
        1000: "CLP KRW NGN RWF",
        4000: "COP KHR MNT PYG TZS UGX",
        20_000: "IDR LAK UZS VND",
    }.items()
    for code in codes.split()
}
"""The rough size of each currency. It serves to judge a price's order of magnitude, and never to convert one."""

_DOLLARS = "USD CAD AUD NZD SGD HKD TWD MXN CLP COP ARS BRL UYU DOP JMD TTD FJD NAD"
_WHOLE = {
    "EUR": "€ euro euros eura ευρώ евро", "GBP": "£ pound pounds", _DOLLARS: "$ dollar dollars",
    "USD": "us$ u$s $us", "CAD": "c$ ca$ can$", "AUD": "a$ au$", "NZD": "nz$", "SGD": "s$", "HKD": "hk$",
    "TWD": "nt$ ntd", "BRL": "r$ reais", "CHF": "fr sfr franken franc francs",
    "NOK SEK DKK ISK": "kr krone kroner krona kronor", "PLN": "zł zl zloty złoty", "CZK": "kč kc", "HUF": "ft forint",
    "RON MDL": "lei leu", "BGN": "лв lev leva", "RUB BYN": "₽ руб рублей ruble rubles", "UAH": "₴ грн",  # noqa: RUF001
    "KZT": "₸ тенге тг", "TRY": "₺ tl lira", "ILS": "₪ nis", "JPY CNY": "¥", "JPY": "円 yen", "CNY": "rmb yuan",
    "CNY TWD": "元", "KRW": "₩ 원 won", "INR PKR LKR NPR MUR": "₹ rs rupee rupees", "IDR": "rp rupiah", "MYR": "rm",
    "THB": "฿ baht", "VND": "₫ đ đồng dong", "PHP": "₱", "MXN CLP COP ARS PHP UYU DOP": "peso pesos",
    "ZAR": "r rand", "NGN": "₦ naira", "KES": "ksh",
}
_HUNDREDTHS = {
    "": "c ¢ ct cts cnt cent cents centi centy centu centai centime centimes centimo centimos centesimi "
        "centesimo centavo centavos centów snt sentti senttiä senti sent hundredths",
    "GBP": "p pence penny gbx", "NOK SEK DKK": "øre öre ore oere", "CHF": "rp rappen", "PLN": "gr grosz grosze groszy",
    "MYR JPY IDR": "sen", "JPY": "銭", "INR PKR NPR": "p paise paisa", "CZK": "hal haléř haléřů", "HUF": "fillér",
    "RON MDL": "bani", "RUB UAH BYN": "коп копеек kopeck kopecks", "TRY": "kuruş krş kr", "ILS": "agorot",
    "CNY": "分 fen", "THB": "satang", "BGN": "ст стотинки", "EUR": "λεπτά", "ZAR": "zac",
}
# fmt: on
_USUAL_EUR_PER_KWH = (0.005, 0.8)
"""Few markets have a typical price outside it. A price in hundredths lies above it, and one in thousands below."""
_OF_COUNTRY = {"us": "USD", "au": "AUD", "nz": "NZD", "ca": "CAD"}


class Money(NamedTuple):
    """A unit of money."""

    currencies: tuple[str, ...]
    """Those that it may belong to. Empty for a cent, which may belong to any."""
    share: float = 1.0
    """Of the whole currency."""

    def belongs_to(self, currency: str) -> bool:
        """`currency` is a scenario's label, which may be a sign or a name such as RMB."""
        meant = {currency, *(code for money in _meanings(currency) for code in money.currencies)}
        return not self.currencies or bool(meant.intersection(self.currencies))

    def __str__(self) -> str:
        name = " or ".join(self.currencies[:3])
        return name if self.share == 1 else f"hundredths of {name or 'the currency'}"


def _folded(word: str) -> str:
    """Without case, accents and a closing full stop."""
    letters = unicodedata.normalize("NFKD", word.casefold().rstrip("."))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _by_spelling(spellings: dict[str, str], share: float) -> list[tuple[str, Money]]:
    return [
        (_folded(word), Money(tuple(codes.split()), share))
        for codes, words in spellings.items()
        for word in words.split()
    ]


_NAMED = [*_by_spelling(_WHOLE, 1.0), *_by_spelling(_HUNDREDTHS, 0.01)]
_CENT = re.compile(r"(?:cents?|ct|c|¢)(?P<after>.+)|(?P<before>.+?)(?:cents?|ct|c|¢)")
_CODES_THAT_ARE_WORDS = ("ALL", "TRY", "PEN", "MAD", "GEL", "BOB", "COP")


def money_named(word: str, currency: str) -> Money | None:
    """What a word such as `EUR`, `snt` or `c€` means. Of several meanings, the scenario's currency picks one."""
    meanings = _meanings(word)
    if not meanings and _folded(word) == _folded(currency):
        return Money((currency,))
    return next((money for money in meanings if money.belongs_to(currency)), meanings[0] if meanings else None)


def size_of(currency: str) -> float | None:
    """Roughly how many of a scenario's currency make a euro. None if its label is not known."""
    money = money_named(currency, currency)
    if money is None or not money.currencies or money.currencies[0] not in PER_EURO:
        return None
    return PER_EURO[money.currencies[0]] / money.share


def can_only_be_whole(typical_per_kwh: float, currency: str) -> bool:
    """Whether a typical price is at a level that is usual in whole currency, and in no multiple or part of it."""
    size = size_of(currency)
    lowest, highest = _USUAL_EUR_PER_KWH
    return size is not None and lowest <= typical_per_kwh / size <= highest


def _meanings(word: str) -> list[Money]:
    if word == "GBp":
        return [Money(("GBP",), 0.01)]
    if word in _CODES_THAT_ARE_WORDS or word.upper() in PER_EURO.keys() - _CODES_THAT_ARE_WORDS:
        return [Money((word.upper(),))]
    folded = _folded(word)
    found = [money for spelling, money in _NAMED if spelling == folded]
    if folded == "rp":
        found.reverse()  # Swiss tariffs are the more usual
    cent = _CENT.fullmatch(folded)
    if found or cent is None:
        return found
    owner = cent["after"] or cent["before"]
    if owner in _OF_COUNTRY:
        return [Money((_OF_COUNTRY[owner],), 0.01)]
    if len(owner) < 3 and owner.isalpha():
        return []
    return [Money(money.currencies, 0.01) for money in _meanings(owner) if money.share == 1]
