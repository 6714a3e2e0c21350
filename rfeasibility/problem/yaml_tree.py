"""Reads YAML into a tree of entries, each with its line and column.

Scalars stay text, so `NO` is a name and `010` is ten. The tree is built from parser events, which lets
limits apply before an alias is expanded, and catches the places where YAML would swallow part of a formula.
"""

import re
from typing import Any

import yaml

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place
from rfeasibility.problem.entries import SINGLE_QUOTES, Entry
from rfeasibility.problem.yaml_text import restored, shielded

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_QUOTE = "Put the whole expression in quotes."
_BREAK = re.compile("\r\n|[\r\n\x85\u2028\u2029]")
_UNPRINTABLE = re.compile("[^\t\n\r\x20-\x7e\x85\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_PLAIN_TAG = re.compile(r"(python/)?(str|unicode|int|long|float|bool|null|none|timestamp|seq|list|tuple|map|dict)")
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
            return InputError(cause, SINGLE_QUOTES, places[0])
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
