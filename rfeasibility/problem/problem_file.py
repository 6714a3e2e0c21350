"""Reads a problem file: its bytes to text, the text to entries, and those through the validator."""

import hashlib
import io
import os
from itertools import pairwise

from rfeasibility.base import limits
from rfeasibility.base.decoding import encoding_of, reading
from rfeasibility.base.errors import InputError, Place
from rfeasibility.problem.entries import Entry
from rfeasibility.problem.records import Problem
from rfeasibility.problem.validation import STATEMENTS, validate
from rfeasibility.problem.yaml_tree import read_yaml


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A file's content, cut off just past the size limit."""
    with reading(os.fspath(path)), open(path, "rb") as stream:
        return stream.read(limits.FILE_BYTES + 1)


def load(path: str | os.PathLike[str]) -> Problem:
    """Read and validate a problem file.

    Args:
        path: The YAML file.

    Returns:
        The problem, which the other functions take. Bad input raises InputError, with its line.

    Example:
        problem = rf.load("reactor.yaml")
    """
    return read_problem(read_bytes(path), os.fspath(path))


def read_problem(content: bytes, file: str) -> Problem:
    if len(content) > limits.FILE_BYTES:
        raise InputError(f"the file is larger than {limits.FILE_BYTES} bytes", "Split the problem.", Place(file, 1))
    with reading(file):
        encoding = encoding_of(io.BytesIO(content))
        root = read_yaml(content.decode(encoding.codec), file)
    for key, section in root.pairs("a problem file"):
        if key.text in ("parameters", *STATEMENTS):
            _refuse_split_items(section)
    return validate(root, file, hashlib.sha256(content).hexdigest(), encoding.notes)


def _refuse_split_items(entry: Entry) -> None:
    """Inside [ ] or { }, YAML ends an item at any comma, even that of max(a, b) or 0,5."""
    if entry.style != "flow":
        return
    parts = entry.children
    neighbours = list(pairwise(parts))
    if entry.kind == "mapping":  # what a comma cuts off becomes a key with no value
        neighbours = [(a, key) for a, key, b in zip(parts[1::2], parts[2::2], parts[3::2], strict=False) if b.is_empty]
    for item, following in neighbours:
        if item.kind == following.kind == "scalar" and not item.style:
            if item.text.count("(") > item.text.count(")"):
                fix = "Put the whole expression in quotes."
            elif item.text[-1:].isdigit() and following.text.isdigit():
                fix = "Write decimals with a point, as in 0.5."
            else:
                continue
            raise following.error("inside brackets, YAML ends the expression at this comma", fix)
