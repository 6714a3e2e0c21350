"""Gives a valid name to each header that an input or a spec spells out, such as 'S/N' or 'ln(count)'."""

import re
from collections.abc import Iterable, Mapping
from itertools import chain, count

from rfeasibility.expressions.operations import ALIASES, ARITIES
from rfeasibility.expressions.parsing.tokens import NAME
from rfeasibility.tables.headers import as_name, match_columns, name_of, split_unit, visible
from rfeasibility.tables.layout import is_number

_DASH = "[-−–‐‑]"
_QUOTES = "'\"`"
_SIDE_STARTS = re.compile(r"(^|[<>=≤≥(,]|\b(and|or|not))\s*$", re.IGNORECASE)
_SIDE_ENDS = re.compile(r"\s*($|[<>=≤≥),]|(and|or)\b)", re.IGNORECASE)
_CALL = re.compile(rf"{NAME}\s*\([^()]*\)")
_LONGEST_HEADER = 200
_KEPT_NAMES = ("cbrt", "erf", "expm1", "log1p", "logmean", "sign")  # functions that 0.1.0 let a column be named after


def _key(text: str) -> str:
    """What two spellings of a header share: all but their case, their kind of dash, and the spaces beside signs."""
    return " ".join(re.findall(r"\w+|\S", re.sub(_DASH, "-", text))).lower()


def _pattern(key: str) -> str:
    return re.sub(r"(?<=\w)\\ (?=\w)", r"\\s+", re.escape(key)).replace(r"\ ", r"\s*").replace(r"\-", _DASH)


def _is_function(word: str) -> bool:
    return ALIASES.get(word.lower(), word.lower()) in ARITIES


class ColumnNames:
    """`header_of` holds the names that stand for one header. Any other name is left to find its own column."""

    def __init__(self, headers: Iterable[str], inputs: Mapping[str, str]) -> None:
        """`inputs` gives each input's name, and the text that it was made from."""
        self._headers = [text for text in dict.fromkeys(map(visible, headers)) if name_of(text) and not is_number(text)]
        self._inputs = list(inputs)
        self.notes: list[str] = []
        self.header_of = {name: header for name, text in inputs.items() if (header := self._header(text))}

    def _header(self, written: str) -> str | None:
        """The one header that the text spells, with its unit or without. A bare name is not looked up."""
        text = visible(written)
        if re.fullmatch(NAME, text):
            return None
        for key in (str, _key):
            for part in (str, lambda header: split_unit(header)[0]):
                if found := [header for header in self._headers if key(part(header)) == key(text)]:
                    return found[0] if len(found) == 1 else None
        return None

    def _columns_of(self, name: str) -> list[str]:
        if name in self.header_of:
            return [self.header_of[name]]
        names = list(dict.fromkeys([*self._inputs, name]))
        return [self._headers[column] for column in match_columns(self._headers, names).get(name, [])]

    def _name(self, written: str, header: str) -> str:
        """The plainest name that stands for this header and no other."""
        for name in (*self._inputs, *self.header_of):
            if self._columns_of(name) == [header]:
                return name
        whole = as_name(written.replace("%", " percent "))
        short = name_of(written)
        if _is_function(short) and short.lower() not in _KEPT_NAMES:
            short = whole
        spellings = chain([short, whole], (f"{whole}_{number}" for number in count(2)))
        taken = (*self._inputs, *self.header_of)
        name = next(name for name in spellings if name not in taken and self._columns_of(name) in ([], [header]))
        self.header_of[name] = header
        return name

    def _is_formula(self, text: str) -> bool:
        """Whether the text also reads as arithmetic on other columns."""
        words = [word for word in re.findall(NAME, text) if not _is_function(word)]
        return bool(re.search(f"[+*/^]|{_DASH}", text)) and all(map(self._columns_of, words))

    def with_names(self, spec: str) -> str:
        """The spec with a name in place of each header that is not itself a name."""
        labels = (text for header in self._headers for text in (header, split_unit(header)[0]))
        keys = {_key(text) for text in labels if len(text) <= _LONGEST_HEADER and not re.fullmatch(NAME, text)}
        choices = "|".join(map(_pattern, sorted(filter(None, keys), key=len, reverse=True)))
        if not choices:
            return spec

        def named(match: re.Match[str]) -> str:
            quote, written = match.groups()
            before, after = match.string[: match.start()], match.string[match.end() :]
            alone = _SIDE_STARTS.search(before) and _SIDE_ENDS.match(after)
            if not (header := self._header(written)) or is_number(written):
                return match.group()
            if not quote and not _CALL.fullmatch(written) and self._is_formula(written):
                if not alone:
                    self.notes.append(f"In a spec, '{written}' is read as a formula. For the column, put it in quotes.")
                    return match.group()
                self.notes.append(f"In a spec, '{written}' is read as the column with that header, not as a formula.")
            return self._name(written, header)

        return re.sub(rf"(?<![\w.])([{_QUOTES}]?)({choices})\1(?!\w)", named, visible(spec), flags=re.IGNORECASE)
