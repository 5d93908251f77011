"""Units of power, energy and price, found anywhere in a text."""

import re
from typing import Any

from . import words

POWER_KW = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
ENERGY_KWH = {unit + "h": factor for unit, factor in POWER_KW.items()}
PRICE_PER_KWH = {
    f"{money}per {energy}": share / kwh
    for money, share in (("", 1.0), ("cents ", 0.01))
    for energy, kwh in ENERGY_KWH.items()
}

_NO_LETTER_BEFORE, _NO_LETTER_AFTER = r"(?<![^\W\d_])", r"(?![^\W_])"
_MONEY = r"[€$£¢]|eur|euros?|usd|gbp|chf|[sn][eo]k|dkk|pln|czk|kr"
_CENTS = r"(euro?)?(cents?|ct)|c€|¢|pence|[øö]re|ore|snt|rp|rappen|gr|[cp](?=\s*(/|per)\s*kwh)"
_OTHER = (
    rf"({_MONEY}|{_CENTS})\s*(/|per)\s*[km]?wh|k?wh?\s*/\s*m[2²]|"
    r"[km]?(va|var)h?|gwh?|[km]j|%|p\.?u\.?|hz|°c|m[3³]|therms?|ccf|[€£$]"
)
_SYMBOL = re.compile(
    rf"{_NO_LETTER_BEFORE}(?P<prefix>k|m|kilo[- ]?|mega[- ]?)?(w|watts?)"
    r"(?P<hour>[·⋅*. -]?h|[- _]?(hours?|stunden?|uur|heures?|ora))?"
    rf"(?P<per_hour>\s*/\s*h)?{_NO_LETTER_AFTER}",
    re.IGNORECASE,
)
_FOREIGN = re.compile(_OTHER, re.IGNORECASE)
_FOREIGN_INSIDE = re.compile(rf"{_NO_LETTER_BEFORE}([km]va?r?h?|varh|k?wh?\s*/\s*m[2²]|gwh?){_NO_LETTER_AFTER}", re.I)
_IN_CENTS = re.compile(  # the short forms only where they cannot be a region, such as CT or GR
    rf"{_NO_LETTER_BEFORE}((euro?)?cents?|pence|[øö]re|({_CENTS})\.?€?[\s/_]*(per[\s_])?kwh){_NO_LETTER_AFTER}"
    rf"|[(\[]({_CENTS}|p)[)\]]",
    re.IGNORECASE,
)
_GLUED = re.compile(r"(?<=[a-zA-Z]{2})(?=kWh?\b)|(?<=[a-z]{2})(?<!kilo)(?=(K[wW]|M[wW]|W)h?\b)")
_TORN = re.compile(rf"{_NO_LETTER_BEFORE}([km])[ _](?=wh?{_NO_LETTER_AFTER})", re.IGNORECASE)
_CYRILLIC = re.compile(r"\b([кМ]?)Вт(?:[·⋅*. -]?(ч|год))?\b")
_AMOUNT = re.compile(
    r"(?<![\w.,:#-])(?!20[1-4]\d\b)(?P<number>\d+([.,]\d+)?)(?P<space>[ -]?)(?P<unit>[km]?wh?)(?![\w/])", re.IGNORECASE
)
_AFTER_NUMBER = re.compile(rf"(.*\d)\s*([km]?wh?|%|({_MONEY}|{_CENTS})\s*/\s*[km]wh)\s*", re.IGNORECASE)


def known_unit(text: Any) -> Any:
    """A unit in any letter case as we spell it; anything else unchanged."""
    return next((unit for unit in (*POWER_KW, *ENERGY_KWH) if unit.lower() == str(text).strip().lower()), text)


def units_in(text: str) -> list[str]:
    """The units that a text names: those of power and energy as we spell them, and others, such as kvar, as written."""
    if _FOREIGN.fullmatch(text.strip()):
        return [text.strip()]
    foreign = [found[0] for found in _FOREIGN_INSIDE.finditer(text) if found[0].lower() not in ("mv", "kv")]
    return list(dict.fromkeys([*foreign, *_symbols(_FOREIGN_INSIDE.sub(" ", text))]))


def price_units_in(text: str) -> list[str]:
    """The units of price that a text such as "Spot [ct/kWh]" names, as keys of `PRICE_PER_KWH`."""
    money = "cents " if _IN_CENTS.search(text) else ""
    energies = [unit for unit in _symbols(text) if unit in ENERGY_KWH]
    if money and not energies:
        energies = ["kWh"]
    return [f"{money}per {energy}" for energy in dict.fromkeys(energies)]


def rejoined(text: str) -> str:
    """A text in which "k Wh", as programs that split words at capitals write it, is "kWh" again."""
    return _TORN.sub(r"\1", text)


def without_ratings(label: str) -> str:
    """A label such as "Plant 2 MW output" without the size of the thing, which says nothing of the values."""
    return _AMOUNT.sub(lambda amount: "" if _is_rating(amount, label) else amount[0], label)


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    text = cell.strip().strip("()[]")
    return bool(_SYMBOL.fullmatch(text) or _FOREIGN.fullmatch(text))


def without_units(label: str) -> str:
    """A label such as "Import kWh" or "Price [€/MWh] hourly" up to its unit."""
    before_bracket = re.split(r"[(\[（［]", label)[0]
    return re.sub(r"(\s+in)?[\s_/,-]*$", "", _SYMBOL.sub("", rejoined(before_bracket)))


def split_amount(cell: str) -> tuple[str, str]:
    """A cell such as "0.2 kWh" as its number and its unit. Any other cell has no unit."""
    found = _AFTER_NUMBER.fullmatch(cell) if len(cell) < 60 else None
    return (found[1], found[2]) if found else (cell, "")


def _is_rating(amount: re.Match[str], label: str) -> bool:
    """Whether a number and a unit belong together. In "Phase 1 W" or "House 7 kWh" they do not."""
    unit, number = known_unit(amount["unit"]), amount["number"]
    if unit in ENERGY_KWH and not words.says(label, words.STORAGE) or unit == "W" and len(number) < 3:
        return False
    word_before = "".join(label[: amount.start()].split()[-1:])
    if amount["space"] != " ":
        return True
    if words.says(word_before, words.COUNTED):
        return False
    is_last = amount.end() == len(label)
    return not is_last or not number.isdigit()


def _in_latin(unit: re.Match[str]) -> str:
    prefix = {"к": "k", "М": "M", "": ""}[unit[1]]
    return prefix + ("Wh" if unit[2] else "W")


def _symbols(text: str) -> list[str]:
    text = _CYRILLIC.sub(_in_latin, text)
    units = []
    for found in _SYMBOL.finditer(_GLUED.sub(" ", rejoined(text))):
        prefix = {"k": "k", "m": "M", "": ""}[(found["prefix"] or "")[:1].lower()]
        units.append(prefix + ("Wh" if found["hour"] and not found["per_hour"] else "W"))
    return units
