"""The signs and letters that name a currency beside an amount. Others, such as `k` or `tkr`, may scale it."""

import re
from collections.abc import Iterable, Mapping

_CODES = (
    "EUR USD GBP JPY CNY INR CHF SEK NOK DKK ISK PLN CZK HUF RON BGN RSD TRY RUB UAH CAD AUD NZD SGD HKD MXN BRL ARS "
    "CLP COP ZAR NGN KES TZS UGX GHS EGP MAD XOF XAF ILS AED SAR PKR BDT LKR NPR IDR MYR PHP THB VND KRW"
)
# The currencies that each may stand for.
_STANDS_FOR = {
    "€": "EUR",
    "euros": "EUR",
    "euro": "EUR",
    "us$": "USD",
    "r$": "BRL",
    "$": "USD CAD AUD NZD SGD HKD MXN ARS CLP COP",
    "£": "GBP EGP",
    "¥": "JPY CNY",
    "₹": "INR",
    "rs": "INR PKR LKR NPR",
    "kr": "SEK NOK DKK ISK",
    "fr": "CHF",
    "zł": "PLN",
    "kč": "CZK",
    "lei": "RON",
    "₺": "TRY",
    "₽": "RUB",
    "₴": "UAH",
    "₦": "NGN",
    "₪": "ILS",
    "₱": "PHP",
    "฿": "THB",
    "₫": "VND",
    "₩": "KRW",
} | {code.lower(): code for code in _CODES.split()}


def pattern_of(names: Iterable[str] = _STANDS_FOR) -> str:
    """A regular expression for any of these. Letters may end in a full stop, as in `kr. 200`; `$.50` is a half."""
    forms = [re.escape(name) + r"\.?" * name.isalpha() for name in sorted(names, key=lambda name: (-len(name), name))]
    return f"(?i:{'|'.join(forms)})"


def name_of(written: str) -> str:
    return written.lower().removesuffix(".")


def may_be_one(names: Iterable[str]) -> bool:
    """Whether all of these can stand for the same currency, as `kr` and `SEK` can."""
    meanings = [set(_STANDS_FOR.get(name, name).split()) for name in names]
    return not meanings or bool(set.intersection(*meanings))


def usual(counts: Mapping[str, int]) -> frozenset[str]:
    """The names of the one currency that more than half of these amounts are in, if there is one."""
    names: list[str] = []
    for name in sorted(counts, key=lambda name: (-counts[name], name)):
        names += [name] * may_be_one([*names, name])
    return frozenset(names if 2 * sum(counts[name] for name in names) > sum(counts.values()) else ())
