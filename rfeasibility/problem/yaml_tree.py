"""YAML as a tree of text with positions.

Scalars stay text, so `NO` is a name and `010` is ten. The tree is built from parser events, which lets
limits apply before an alias is expanded, and catches the places where YAML would swallow part of a formula.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place, suggest
from rfeasibility.problem.yaml_text import restored, shielded, swallowed_command

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_QUOTE = "Put the whole expression in quotes."
_SINGLE_QUOTES = "Use single quotes around text that holds a backslash."
_BREAK = re.compile("\r\n|[\r\n\x85\u2028\u2029]")
_UNPRINTABLE = re.compile("[^\t\n\r\x20-\x7e\x85\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_PLAIN_TAG = re.compile(r"(python/)?(str|unicode|int|long|float|bool|null|none|timestamp|seq|list|tuple|map|dict)")
_ANCHORS_AND_TAGS = re.compile(r"(?:[&!]\S*\s*)*")
_HINTS = (
    (r"^\s*\t", "Indent with spaces, not tabs."),
    (r"^\s*```", "Remove the ``` lines, which came along from a document."),
    (r"(:|^\s*-)\s+\|", "Write 'abs(x)' for a magnitude."),
    (r"(:|^\s*-)\s+!", "Write 'not' for a negation."),
    (r"\s\?\s.*\s:\s", "There is no 'c ? a : b'. Write the cases as conditions, joined by 'and' and 'or'."),
    (r":\s+-\s", "A leading '- ' starts a list in YAML. Put the expression in quotes, or write '-x'."),
    (r"(:|^\s*-)\s+[*&>%@`\[{]", f"YAML reads the first character as markup. Close any bracket. {_QUOTE}"),
    (r":\s.*:\s", "Put text that holds ': ' in quotes, and start each entry on its own line."),
    (r"^\s*-[^\s-][^:]*$", "Put a space after the dash that starts a list item."),
    (r"^\s*[^\s:]+:\S", "Put a space after the colon."),
)


@dataclass(slots=True)
class Entry:
    """A scalar, list or mapping. `size` and `length` count its values and characters with aliases expanded."""

    kind: str
    place: Place
    text: str = ""
    style: str = ""
    lines: list[str] = field(default_factory=list)  # the source lines of a scalar
    children: list["Entry"] = field(default_factory=list)  # for a mapping, keys and values in turn
    size: int = 1
    length: int = 0

    def error(self, cause: str, fix: str = "") -> InputError:
        return InputError(cause, fix, self.place)

    @property
    def is_empty(self) -> bool:
        return self.kind == "scalar" and not self.style and self.text in ("", "~", "null")

    @property
    def _has_content(self) -> bool:
        return not self.is_empty if self.kind == "scalar" else bool(self.children)

    def scalar(self, what: str) -> str:
        if self.kind == "list" and not self.style:
            fix = "A leading '- ' starts a list in YAML. Put the expression in quotes, or write '-x'."
            raise self.error(f"{what} must be one value, not a list", fix)
        if self.kind != "scalar":
            raise self.error(f"{what} must be one value, not a {self.kind}", "If it is text, put it in quotes.")
        return self.text

    def items(self, what: str) -> list["Entry"]:
        if self.kind != "list" and self._has_content:
            raise self.error(f"{what} must be a list", "Write [a, b], or start each item's line with '- '.")
        return self.children

    def pairs(self, what: str) -> list[tuple["Entry", "Entry"]]:
        """A mapping's keys and values, with merge keys applied and repeated keys refused."""
        if self.kind != "mapping" and self._has_content:
            raise self.error(f"{what} must be a mapping", "Write 'name: value' lines, with a space after each colon.")
        own: dict[str, tuple[Entry, Entry]] = {}
        for key, value in zip(self.children[::2], self.children[1::2], strict=True):
            name = key.scalar("a key").strip()
            if name in own:
                first = own[name][0].place.line
                raise key.error(f"'{name}' appears twice in {what}, first on line {first}", "Rename or remove one.")
            own[name] = (key, value)
        return list(own.values())

    def fields(self, what: str, allowed: Collection[str]) -> dict[str, "Entry"]:
        for key, _ in self.pairs(what):
            if key.text not in allowed:
                fix = (
                    "Write decimals with a point, as in 0.5, and quote text with a comma."
                    if key.text.isdigit()
                    else suggest(key.text, allowed)
                )
                raise key.error(f"'{key.text}' is not a key of {what}", fix)
        return {key.text: value for key, value in self.pairs(what) if not value.is_empty}

    def refuse_swallowed_command(self, *, latex: bool = False) -> None:
        if self.style == '"' and (command := swallowed_command(self.text, latex=latex)):
            cause = f"in double quotes, YAML reads the start of '{command}' as a control character"
            raise self.error(cause, _SINGLE_QUOTES)

    def rows(self) -> Iterator[tuple[int, str, int]]:
        """The number of each source line of a scalar, the line, and where the scalar's text starts in it."""
        block = self.style in ("|", ">")
        for row, line in enumerate(self.lines[block:], block):
            markup = None if row else _ANCHORS_AND_TAGS.match(line, (self.place.column or 1) - 1)
            yield (self.place.line or 1) + row, line, markup.end() + bool(self.style) if markup else 0

    def locate(self, offset: int) -> Place:
        """The place of a character of a scalar. YAML refolds white space, so only the rest is counted."""
        remaining = len("".join(self.text[:offset].split()))
        last = self.place
        for number, line, start in self.rows():
            for column in range(start, len(line)):
                if not line[column].isspace():
                    last = Place(self.place.file, number, column + 1, line)
                    if remaining == 0 or offset >= len(self.text) > 0 == remaining - 1:
                        return last
                    remaining -= 1
        return last

    def line_starts(self) -> dict[int, str]:
        """The offset in a scalar's text at which each later source line starts, and the source line before it."""
        if self.style == '"' and any("\\" in line for line in self.lines):
            return {}  # escapes upset the count, and only a program wraps such text
        marks = [offset for offset, character in enumerate(self.text) if not character.isspace()]
        starts, count = {}, 0
        for _, line, start in self.rows():
            if length := len("".join(line[start:].split())):
                count += length
                if count < len(marks):
                    starts[marks[count]] = line
        return starts


def _merge(mapping: Entry) -> None:
    """Apply the merge key. Earlier sources win over later ones, and the mapping's own keys over all."""
    if all(key.text != "<<" for key in mapping.children[::2]):
        return
    pairs = list(zip(mapping.children[::2], mapping.children[1::2], strict=True))
    taken = {key.text for key, _ in pairs}
    mapping.children = []
    for key, value in pairs:
        if key.text != "<<" or key.style:
            mapping.children += [key, value]
            continue
        for source in value.children if value.kind == "list" else [value]:
            for pair in source.pairs("a merged value"):
                if pair[0].text not in taken:
                    taken.add(pair[0].text)
                    mapping.children += pair


def _too_deep(place: Place) -> InputError:
    return InputError(f"nested more than {limits.YAML_DEPTH} deep", "Flatten the file.", place)


def _plain_tag(tag: str | None, place: Place) -> str | None:
    """Tags for plain data, such as the one that Python's yaml.dump gives a tuple, change nothing."""
    if not tag:
        return None
    name = tag.removeprefix("tag:yaml.org,2002:")
    if plain := _PLAIN_TAG.fullmatch(name):
        return plain[2]
    if name == tag:
        raise InputError("YAML reads a leading '!' as a tag", "Write 'not' for a negation.", place)
    fix = "Write plain numbers, text, lists and mappings. In Python, convert with float(), .tolist() or dict() first."
    raise InputError(f"'!!{name}' marks an object, which is not plain data", fix, place)


class _Builder:
    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self.lines = _BREAK.split(text)
        self.anchors: dict[str, Entry] = {}
        self.root = Entry("list", Place(file, 1, 1, self.lines[0]))
        self.open: list[tuple[Entry, str | None]] = [(self.root, None)]
        self.size = self.length = 0

    def place(self, mark: Any) -> Place:
        row = min(mark.line, len(self.lines) - 1)
        return Place(self.file, row + 1, mark.column + 1, self.lines[row])

    def count(self, entry: Entry, place: Place) -> None:
        self.size += entry.size
        self.length += entry.length
        if self.size > limits.YAML_VALUES or self.length > limits.YAML_CHARACTERS:
            cause = f"the file expands to more than {limits.YAML_VALUES} values or {limits.YAML_CHARACTERS} characters"
            raise InputError(cause, "Use fewer aliases, or split the problem.", place)

    def attach(self, entry: Entry, anchor: str | None) -> None:
        parent = self.open[-1][0]
        parent.children.append(entry)
        parent.size += entry.size
        parent.length += entry.length
        if anchor:
            self.anchors[anchor] = entry

    def feed(self, event: Any) -> None:
        start, end = event.start_mark, event.end_mark
        place = self.place(start)
        tag = _plain_tag(getattr(event, "tag", None), place)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"the alias '*{event.anchor}' has no anchor before it", _QUOTE, place)
            self.count(self.anchors[event.anchor], place)
            self.attach(self.anchors[event.anchor], None)
        elif isinstance(event, yaml.ScalarEvent):
            lines = self.lines[start.line : end.line + 1]
            style = event.style or ""
            text, style = ("", "") if tag in ("null", "none") else (restored(event.value, style), style)
            entry = Entry("scalar", place, text, style, lines, length=len(text))
            entry.refuse_swallowed_command()
            self.count(entry, place)
            self.attach(entry, event.anchor)
        elif isinstance(event, yaml.CollectionStartEvent):
            if len(self.open) > limits.YAML_DEPTH:
                raise _too_deep(place)
            kind = "list" if isinstance(event, yaml.SequenceStartEvent) else "mapping"
            entry = Entry(kind, place, style="flow" if event.flow_style else "")
            self.count(entry, place)
            self.open.append((entry, event.anchor))
        elif isinstance(event, yaml.CollectionEndEvent):
            entry, anchor = self.open.pop()
            if entry.kind == "mapping":
                _merge(entry)
            self.attach(entry, anchor)

    def syntax_error(self, error: yaml.MarkedYAMLError) -> InputError:
        marks = [mark for mark in (error.problem_mark, error.context_mark) if mark]
        places = [self.place(mark) for mark in marks] or [self.root.place]
        cause = f"this is not valid YAML ({error.problem})"
        if "nesting" in (error.problem or ""):  # the YAML library's own limit, met while it looks ahead
            return _too_deep(places[0])
        if "Unicode" in (error.problem or ""):
            return InputError(cause, "Write the character itself, in place of its \\u code.", places[0])
        if "escape" in (error.problem or "") or "hexdecimal" in (error.problem or ""):  # libyaml's spelling
            return InputError(cause, _SINGLE_QUOTES, places[0])
        if "flow" in (error.context or "") or "quoted" in (error.context or ""):
            return InputError(cause, "Close the bracket or quote that opens here.", places[-1])
        for place in places:
            for pattern, fix in _HINTS:
                if re.search(pattern, (place.text or "")[:1000]):
                    return InputError(cause, fix, place)
        place = places[-1] if "simple key" in (error.context or "") else places[0]
        return InputError(cause, "Check the indentation and the colons, here and on the line above.", place)


def read_yaml(text: str, file: str) -> Entry:
    text = text.replace("\xa0", " ")  # pasted text has non-breaking spaces, which YAML takes for letters
    builder = _Builder(text, file)
    if odd := _UNPRINTABLE.search(text):
        before = _BREAK.split(text[: odd.start()])
        place = Place(file, len(before), len(before[-1]) + 1, builder.lines[len(before) - 1])
        raise InputError(f"the control character {odd.group()!a} is not text", "Remove it.", place)
    try:
        for event in yaml.parse(shielded(text), Loader=_LOADER):
            builder.feed(event)
    except yaml.MarkedYAMLError as error:
        raise builder.syntax_error(error) from None
    except (yaml.YAMLError, ValueError) as error:
        raise builder.root.error(f"this is not valid YAML ({error})", "Check the escapes in quoted text.") from None
    documents = [document for document in builder.root.children if not document.is_empty]
    if not documents:
        raise builder.root.error("the file is empty", "'rfeas init' writes a starter file.")
    if len(documents) > 1:
        raise documents[1].error("the file holds more than one YAML document", "Keep one problem in each file.")
    return documents[0]
