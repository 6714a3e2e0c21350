"""Which legacy code page a file is in, judged by how natural its words look under each.

A table holds only a few words, and detection libraries take short Western ones such as 'T (°C)' for Chinese.
"""

import locale
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, pairwise

# Costs are roughly bits of surprise: the reading with the lowest sum wins.
_USUAL, _CAPITAL, _FOREIGN, _RARE = 4.0, 2.0, 7.0, 12.0  # a character of one byte; a capital costs that much more
_RARE_WIDE = 24.0  # a character of two bytes, outside the everyday block of its code page
_CROWDED = 3.0  # an accented letter beside a symbol, or beside another where no one language has them all
_ODD_PAIR = 8.0  # neighbours that differ in script, or rise in case
_LOCAL = 4.0  # in favour of this computer's own code page

_PUNCTUATION = "–—‘’“”„…\xa0、。，：（）"
_SYMBOLS = _PUNCTUATION + "°µμ²³¹±×÷·«»‹›•€£¥¢´ˆ®©™§¼½¾‰ºªØ№℃≤≥\xad"
_WORD = re.compile(r"[A-Za-z]?(?:[^\x00-\x7f]+[A-Za-z]?)+")  # only its neighbours bear on a character
# What other code pages look like in Windows-1252: a word with no plain letter, a symbol within a word, Mac's degrees.
_GARBLED = re.compile(
    rf"(?<![A-Za-z\x80-\xff])(?![{_SYMBOLS}]+(?![\xa1-\xff]))[\xa1-\xff]{{2,}}(?![A-Za-z])|[a-z]{{2}}[³¹¿¾][a-z]|¡[CF]\b"
)


@dataclass(frozen=True)
class CodePage:
    """`handicap` is the evidence needed to prefer it to Windows-1252. `alphabets` has each language's own letters.

    In a page with two bytes to a character, `everyday` gives the codes of the common ones, and the cost of each.
    """

    codec: str
    title: str
    handicap: float
    alphabets: tuple[str, ...] = ("",)
    everyday: tuple[tuple[int, int, float], ...] = ()
    letter_cost: float = _USUAL


_WESTERN_LETTERS = ("àâçéèêëîïôùûüœ", "äöüßé", "áéíóúñü¿¡", "áàâãçéêíóôõú", "àèéìòù", "åäöæøéü", "áðéíóúýþæö")
_CENTRAL_LETTERS = ("áčďéěíňóřšťúůýžľôä", "ąćęłńóśźż", "áéíóöőúüű", "ăâîşţ", "čćđšž")
WESTERN = CodePage("cp1252", "Windows-1252 (Western European)", 0, _WESTERN_LETTERS)
_PAGES = (
    WESTERN,
    CodePage("gb18030", "GBK (Simplified Chinese)", 3, everyday=((0xB0A1, 0xD7F9, 9),)),
    # Hangul shares its codes with half of the common Chinese characters, so a text that keeps to them is Korean.
    CodePage("cp949", "CP949 (Korean)", 4, everyday=((0xB0A1, 0xC8FE, 8.3),)),
    CodePage(
        "cp932", "Shift-JIS (Japanese)", 3, everyday=((0x815B, 0x815B, 7), (0x829F, 0x8396, 7), (0x889F, 0x9872, 9))
    ),
    CodePage("cp950", "Big5 (Traditional Chinese)", 3, everyday=((0xA440, 0xC67E, 9.5),)),
    CodePage("cp1251", "Windows-1251 (Cyrillic)", 3, ("абвгдеёжзийклмнопрстуфхцчшщъыьэюяіїє",)),
    CodePage("cp1253", "Windows-1253 (Greek)", 5, ("αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώ",)),
    CodePage("cp1250", "Windows-1250 (Central European)", 7, _CENTRAL_LETTERS),
    CodePage("cp1254", "Windows-1254 (Turkish)", 7, ("çğıİöşü",)),
    CodePage("cp1257", "Windows-1257 (Baltic)", 12, ("ąčęėįšųūž", "āčēģīķļņšūž")),
    CodePage("cp1255", "Windows-1255 (Hebrew)", 6, ("".join(map(chr, range(0x5D0, 0x5EB))),)),
    CodePage("cp1256", "Windows-1256 (Arabic)", 6, ("".join(map(chr, range(0x621, 0x64B))),)),
    CodePage("cp874", "Windows-874 (Thai)", 8, ("".join(map(chr, range(0xE01, 0xE4D))),), letter_cost=5),
    CodePage("mac_roman", "Mac Roman", 20, _WESTERN_LETTERS),
    CodePage("cp850", "CP850 (MS-DOS)", 20, _WESTERN_LETTERS),
)


def _script(character: str) -> str:
    """The first word of a letter's Unicode name, such as LATIN; '' for a symbol."""
    is_letter = unicodedata.category(character)[0] in "LM" and character not in _SYMBOLS  # Thai vowels are marks
    return unicodedata.name(character, "").partition(" ")[0] if is_letter else ""


def _character_cost(character: str, page: CodePage, alphabet: str) -> float:
    if character in _SYMBOLS:
        return _USUAL
    if page.everyday:
        code = character.encode(page.codec, "replace")
        # GBK and CP949 fill the gaps in their everyday blocks, at low second bytes, with rare characters.
        in_gap = page.codec in ("gb18030", "cp949") and code[-1] < 0xA1
        costs = (cost for first, last, cost in page.everyday if first <= int.from_bytes(code) <= last and not in_gap)
        return next(costs, _RARE_WIDE)
    if character in alphabet or character.lower() in alphabet:
        return page.letter_cost + _CAPITAL * character.isupper()
    return _FOREIGN + _CAPITAL * character.isupper() if _script(character) or page is WESTERN else _RARE


def _is_spelt_in(alphabet: str, text: str) -> bool:
    return all(c.isascii() or c in _SYMBOLS or c.lower() in alphabet for c in text)


def _pair_cost(first: str, second: str, in_one_language: bool) -> float:
    scripts = {_script(first), _script(second)}
    if "" not in scripts and (("LATIN" in scripts and len(scripts) > 1) or (first.islower() and second.isupper())):
        return _ODD_PAIR
    if first.isascii() or second.isascii() or {first, second} & set(_PUNCTUATION):
        return 0
    beside_symbol = "" in scripts and len(scripts) > 1
    return _CROWDED if beside_symbol or (scripts == {"LATIN"} and not in_one_language) else 0


def _cost(text: str, page: CodePage) -> float:
    words = set(_WORD.findall(text))
    characters = [character for word in words for character in word if not character.isascii()]
    alone = min(sum(_character_cost(c, page, alphabet) for c in characters) for alphabet in page.alphabets)
    in_one_language = any(_is_spelt_in(alphabet, text) for alphabet in page.alphabets)
    return alone + sum(_pair_cost(*pair, in_one_language) for word in words for pair in pairwise(word))


def likeliest_page(sample: bytes, names: Sequence[str]) -> CodePage:
    """`names` are those that the text is expected to hold: a page that spells more of them wins outright."""
    own = locale.getencoding().lower().replace("cp936", "gb18030")
    words = {word for name in names for word in re.findall(r"[^\W_]+", name.casefold()) if not word.isascii()}
    ranks = {}
    for page in _PAGES:
        with suppress(UnicodeError):
            text = sample.decode(page.codec)
            cost = _cost(text, page) + page.handicap - _LOCAL * (page.codec == own)
            ranks[page] = (-sum(word in text.casefold() for word in words), cost)
    return min(ranks, key=ranks.__getitem__)


def doubtful_word(text: str, page: CodePage) -> str:
    """A word by which a person can check the guess; '' for plain text in one Western language."""
    words = re.findall(r"[^\s,;|\"]*[^\x00-\x7f][^\s,;|\"]*", text)
    if page is not WESTERN:
        return next((word for word in words if any(_script(c) for c in word if not c.isascii())), "".join(words[:1]))
    foreign = ([word for word in words if not _is_spelt_in(alphabet, word)] for alphabet in page.alphabets)
    fewest = min(foreign, key=len)
    return next(chain(fewest, filter(_GARBLED.search, words)), "")
