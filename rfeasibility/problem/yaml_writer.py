"""Writes a problem as YAML that a person can read and edit, and that reads back as the same problem.

It writes the entries that the problem was made from, so formulas and numbers keep their spelling.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import yaml

from rfeasibility.base.version import FILE_FORMAT
from rfeasibility.problem.entries import Entry
from rfeasibility.problem.records import Problem
from rfeasibility.problem.validation import SECTIONS, STATEMENTS

_WIDTH = 116  # a longer line is broken where that is safe
_INDENT = "  "
_PLAIN = re.compile(r"(?:[\w(]|[-+.][\w(.])(?:(?!: | #).)*(?<![ :])")
_BRACKETED_MARKUP = re.compile(r"[,\[\]{}?:]")
# A line that ends with its sign cannot pass for a condition of its own.
_FORMULA_BREAK = re.compile(r"(?:(?<= [-+*/])|(?<= and)|(?<= or)) ")
_TYPES = yaml.resolver.Resolver()


@dataclass(frozen=True)
class Layout:
    """How to set out one entry: comment lines above it, of which '' is a blank line; a comment beside it; its lines."""

    above: Sequence[str] = ()
    beside: str = ""
    lines: Sequence[str] = ()


_USUAL = Layout()


def problem_yaml(problem: Problem, layouts: Mapping[tuple[str, ...], Layout] | None = None) -> str:
    """The text of a problem file. `layouts` are keyed by (section,) or by (section, name)."""
    layouts = layouts or {}
    top = problem.document.fields("a problem", SECTIONS)
    top["format"] = Entry("scalar", problem.document.place, str(FILE_FORMAT))
    top["name"] = Entry("scalar", problem.document.place, problem.name, "'")
    lines: list[str] = []
    for section in (section for section in SECTIONS if section in top):
        entry = top[section]
        if entry.kind == "scalar":
            lines += [""] * (section == "cost")
            lines += _block(f"{section}:", entry, "", is_formula=section == "cost")
        elif entry.children:
            lines += ["", *_comments(layouts.get((section,), _USUAL), ""), f"{section}:"]
            for head, name, item in _members(entry):
                layout = layouts.get((section, name), _USUAL)
                lines += _comments(layout, _INDENT)
                lines += _member(head, item, layout, is_formula=section in STATEMENTS)
    return "\n".join(lines) + "\n"


def _comments(layout: Layout, indent: str) -> list[str]:
    return [f"{indent}# {line}" if line else "" for line in layout.above]


def _member(head: str, entry: Entry, layout: Layout, *, is_formula: bool) -> list[str]:
    if layout.lines:
        return list(_lines_under(f"{_INDENT}{head} >-", layout.lines, _INDENT))
    first, *rest = _block(head, entry, _INDENT, is_formula=is_formula)
    return [f"{first}  # {layout.beside}" if layout.beside else first, *rest]


def _members(entry: Entry) -> list[tuple[str, str, Entry]]:
    """For each item of a list or mapping: what starts its line, its name, and the item."""
    if entry.kind == "list":
        return [("-", "", item) for item in entry.children]
    return [(f"{_scalar(key, in_brackets=True)}:", key.text, value) for key, value in entry.pairs("a mapping")]


def _block(head: str, entry: Entry, indent: str, *, is_formula: bool) -> Iterator[str]:
    """The lines of an entry that follows a key or a dash. It stays on that line if it fits."""
    start = f"{indent}{head}"
    if entry.kind == "scalar":
        yield from _scalar_lines(start, entry, indent, is_formula=is_formula)
    elif entry.kind == "list" or not entry.children or (not is_formula and len(start + _flow(entry)) < _WIDTH):
        yield f"{start} {_flow(entry)}"
    else:
        inner = indent + _INDENT
        lines = [line for key, _, item in _members(entry) for line in _block(key, item, inner, is_formula=is_formula)]
        yield from [f"{start} {lines[0].lstrip()}", *lines[1:]] if head == "-" else [start, *lines]


def _scalar_lines(start: str, entry: Entry, indent: str, *, is_formula: bool) -> Iterator[str]:
    if is_formula:
        entry = replace(entry, text=" ".join(entry.text.split()))
    text, rows = entry.text, entry.text.removesuffix("\n").split("\n")
    if len(rows) > 1 and all(map(str.isprintable, rows)) and rows[0][:1].strip() and rows[-1].strip():
        yield from _lines_under(f"{start} {'|' if text.endswith(chr(10)) else '|-'}", rows, indent)
    elif len(start + text) >= _WIDTH and text.isprintable() and text == " ".join(text.split()):
        words = _FORMULA_BREAK.split(text) if is_formula else text.split()
        yield from _lines_under(f"{start} >-", _filled(words, _WIDTH - len(indent + _INDENT)), indent)
    else:
        yield f"{start} {_scalar(entry, in_brackets=False)}".rstrip()


def _lines_under(heading: str, lines: Sequence[str], indent: str) -> Iterator[str]:
    yield heading
    yield from (f"{indent}{_INDENT}{line}" if line else "" for line in lines)


def _filled(pieces: Sequence[str], width: int) -> list[str]:
    lines = [pieces[0]]
    for piece in pieces[1:]:
        if len(lines[-1]) + 1 + len(piece) <= width:
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return lines


def _flow(entry: Entry) -> str:
    """An entry on one line, within brackets."""
    if entry.kind == "scalar":
        return _scalar(entry, in_brackets=True)
    if entry.kind == "list":
        return f"[{', '.join(_flow(item) or 'null' for item in entry.children)}]"
    return f"{{{', '.join(f'{key} {_flow(value)}' for key, _, value in _members(entry))}}}"


def _scalar(entry: Entry, *, in_brackets: bool) -> str:
    """Text with the lightest quoting that keeps it as it is. Text that looks like a number or a boolean is quoted."""
    text = entry.text
    if entry.is_empty:
        return text
    if not text.isprintable():
        return '"' + "".join(map(_escaped, text)) + '"'
    is_plain = _PLAIN.fullmatch(text) and not (in_brackets and _BRACKETED_MARKUP.search(text))
    if is_plain and (not entry.style or _reads_as_text(text)):
        return text
    return "'" + text.replace("'", "''") + "'"


def _reads_as_text(text: str) -> bool:
    return _TYPES.resolve(yaml.ScalarNode, text, (True, False)) == _TYPES.DEFAULT_SCALAR_TAG


def _escaped(character: str) -> str:
    """Codes such as \\x09 are used, since \\t before a letter would pass for a LaTeX command."""
    code = ord(character)
    if character.isprintable() and character not in '\\"':
        return character
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"
