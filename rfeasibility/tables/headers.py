"""A table's headers as names and units, and the columns that answer to the names asked for."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from rfeasibility.expressions.parsing.tokens import KEYWORDS, NAME

_UNIT = re.compile(r"(?<=.)(?:[\[［]([^\[\]]*)[\]］]|[(（]((?:[^()]|\([^()]*\))*)[)）]|(%))$")
_FACTOR_LETTER = re.compile(r"^\s*[A-Z]\d?\s?:")  # as in Design-Expert's 'A:Temp'
# In 'ln(count)' the brackets hold no unit.
_TRANSFORMED = re.compile(r"(ln|log|log10|log2|logit|sqrt)\([^()]*\)", re.IGNORECASE)
_LONGEST_WITH_UNIT = 500  # characters; the search for a unit is quadratic, and a longer cell is no header
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff]")


def visible(cell: str) -> str:
    """A cell without invisible marks, and with each run of white space as one space."""
    return " ".join(_INVISIBLE.sub("", cell).split())


def split_unit(header: str) -> tuple[str, str]:
    """'Temp (°C)' as ('Temp', '°C')."""
    text = visible(header)
    match = _UNIT.search(text[:_LONGEST_WITH_UNIT])
    if not match or len(text) > _LONGEST_WITH_UNIT or _TRANSFORMED.fullmatch(text):
        return text, ""
    return text[: match.start()].strip(), "".join(match.groups("")).strip()


def as_name(label: str) -> str:
    """The nearest valid name: 'Mol weight' gives 'Mol_weight'."""
    text = unicodedata.normalize("NFC", label)
    if not re.fullmatch(NAME, text):
        text = "_".join(re.findall(r"\w+", unicodedata.normalize("NFKC", text)))
    if text in KEYWORDS:
        return text + "_"
    return "_" + text if text[:1].isdigit() else text


def name_of(header: str) -> str:
    return as_name(split_unit(header)[0])


def same_unit(first: str, second: str) -> bool:
    def plain(unit: str) -> str:
        return re.sub(r"°|deg|[\s^*·]", "", unicodedata.normalize("NFKC", unit))

    return plain(first) == plain(second)


def _loose(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().replace("_", "")


# Pairs of (a header's key, a name's key), from the strictest reading to the loosest.
_READINGS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (visible, str),
    (name_of, str),
    (lambda header: name_of(header).casefold(), str.casefold),
    (lambda header: _loose(name_of(header)), _loose),
    (lambda header: _loose(as_name(header)), _loose),
    (lambda header: name_of(_FACTOR_LETTER.sub("", header)), str),
    (lambda header: _loose(name_of(_FACTOR_LETTER.sub("", header))), _loose),
)


def match_columns(headers: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """Each name's candidate columns, under the strictest reading that gives it any.

    A column taken under one reading is not offered under a looser one, so 'T' never also stands for 't'.
    """
    found: dict[str, list[int]] = {}
    free = [column for column, header in enumerate(headers) if header.strip()]
    for header_key, name_key in _READINGS:
        offered: dict[str, list[int]] = {}
        for column in free:
            offered.setdefault(header_key(headers[column]), []).append(column)
        offered.pop("", None)
        found |= {name: offered[name_key(name)] for name in names if name not in found and name_key(name) in offered}
        taken = {column for columns in found.values() for column in columns}
        free = [column for column in free if column not in taken]
    return {name: found[name] for name in names if name in found}
