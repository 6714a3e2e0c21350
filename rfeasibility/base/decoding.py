"""Bytes to text, for problem files and tables alike."""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple

from rfeasibility.base.errors import InputError, Place

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_BLOCK_BYTES = 1 << 20
_SAMPLE_WORDS, _WORD_BYTES = 300, 200  # plenty to tell code pages apart, and quick to judge
# No code page uses a byte below '0' inside a character, so the text may be cut at one.
_WORD = re.compile(rb"[\x30-\xff]+")


class Encoding(NamedTuple):
    """`notes` say what was guessed, where the guess may be wrong."""

    codec: str
    notes: tuple[str, ...] = ()


def encoding_of(stream: BinaryIO, names: Sequence[str] = ()) -> Encoding:
    """What a byte-order mark or the bytes show, helped by `names` that the text should hold. Rewinds the stream."""
    head = stream.read(4096)
    stream.seek(0)
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return Encoding(codec)
    if head.count(0) * 4 > len(head):
        return Encoding("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := stream.read(_BLOCK_BYTES):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        stream.seek(0)
        return _guess(_sample(stream), names)
    finally:
        stream.seek(0)
    return Encoding("utf-8")


def _sample(stream: BinaryIO) -> bytes:
    """The first distinct words that are not ASCII."""
    words: dict[bytes, None] = {}
    while len(words) < _SAMPLE_WORDS and (block := stream.read(_BLOCK_BYTES) + stream.readline(_BLOCK_BYTES)):
        if not block.isascii():
            words |= dict.fromkeys(word for word in _WORD.findall(block) if not word.isascii())
    ordinary = [word for word in words if len(word) <= _WORD_BYTES]
    return b" ".join(ordinary[:_SAMPLE_WORDS] or [min(words, key=len)[: 10 * _WORD_BYTES]])


def _guess(sample: bytes, names: Sequence[str]) -> Encoding:
    from rfeasibility.base.code_pages import doubtful_word, likeliest_page

    page = likeliest_page(sample, names)
    if not (word := doubtful_word(sample.decode(page.codec), page)):
        return Encoding(page.codec)
    guess = f"The file is not UTF-8, and its encoding is guessed to be {page.title}, which gives {word[:30]!r}."
    return Encoding(page.codec, (f"{guess} If that is wrong, save the file as UTF-8.",))


@contextmanager
def reading(file: str) -> Iterator[None]:
    """Turn a failure to read or decode a file into an error that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", "Check the path.", Place(file)) from None
    except UnicodeError:
        raise InputError("the file is not text in a known encoding", "Save it as UTF-8.", Place(file, 1)) from None
