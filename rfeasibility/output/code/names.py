"""Users' names as identifiers that are safe in both Python and C."""

import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

_C_WORDS = re.compile(
    "alignas|alignof|asm|auto|bool|case|char|const|constexpr|default|do|double|enum|errno|extern|false|float|goto|"
    "i386|inline|int|linux|long|math_errhandling|nullptr|register|restrict|short|signed|signgam|sizeof|static|"
    "static_assert|struct|switch|thread_local|true|typedef|typeof|typeof_unqual|union|unix|unsigned|void|volatile"
)
# Each platform's <math.h> has macros of its own, so whatever looks like one is avoided.
_MACRO = re.compile(r"[A-Z][A-Z0-9_]{2,}|(M|FP|HUGE)_\w+")


def _spelt(character: str) -> str:
    if character.isascii():
        return character if character.isalnum() else "_"
    if unicodedata.combining(character):
        return ""
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and words[-1].isalpha():
        return words[-1].capitalize() if character.isupper() else words[-1].lower()
    return f"u{ord(character):04x}"


def _plain(name: str) -> str:
    """ASCII only, because Python takes some distinct letters for the same and C99 compilers differ."""
    text = "".join(map(_spelt, unicodedata.normalize("NFKD", name)))
    text = text if text[:1].isalpha() else f"v{text}"
    return f"{text}_" if keyword.iskeyword(text) or _C_WORDS.fullmatch(text) or _MACRO.fullmatch(text) else text


class Identifiers:
    """Hands out each identifier once."""

    def __init__(self, reserved: Iterable[str]) -> None:
        self._taken = set(reserved)
        self._counts: Counter[str] = Counter()

    def numbered(self, stem: str) -> str:
        while True:
            self._counts[stem] += 1
            if (name := f"{stem}{self._counts[stem]}") not in self._taken:
                self._taken.add(name)
                return name

    def like(self, name: str) -> str:
        plain = _plain(name)
        if plain in self._taken:
            return self.numbered(f"{plain}_")
        self._taken.add(plain)
        return plain

    def like_all(self, names: Iterable[str]) -> dict[str, str]:
        """Names that need no change go first, so that no respelt name takes their place."""
        return {name: self.like(name) for name in sorted(names, key=lambda name: _plain(name) != name)}
