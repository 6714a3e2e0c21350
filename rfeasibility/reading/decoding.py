"""Bytes to text, for problem files and tables alike."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from rfeasibility.model.errors import InputError, Place

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(stream: BinaryIO) -> str:
    """The encoding that a byte-order mark or the bytes themselves show. The stream is left at its start."""
    head = stream.read(4096)
    stream.seek(0)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) * 4 > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := stream.read(1 << 20):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return "cp1252"
    finally:
        stream.seek(0)
    return "utf-8"


@contextmanager
def reading(file: str) -> Iterator[None]:
    """Turn a failure to read or decode a file into an error that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}", "Check the path.", Place(file)) from None
    except UnicodeError:
        raise InputError("the file is not text in a known encoding", "Save it as UTF-8.", Place(file, 1)) from None
