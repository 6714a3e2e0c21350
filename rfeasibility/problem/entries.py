"""A problem as plain data: a tree of text, lists and mappings, in which each entry knows its place.

The YAML reader and `define` both make this tree, the validator reads it, and `save` writes it out again. An entry's
place is a line of a file or a Python argument, so that an error can point to either.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from rfeasibility.base.errors import InputError, Place, suggest
from rfeasibility.problem.yaml_text import swallowed_command

SINGLE_QUOTES = "Use single quotes around text that holds a backslash."
_ANCHORS_AND_TAGS = re.compile(r"(?:[&!]\S*\s*)*")


@dataclass(slots=True)
class Entry:
    """A scalar, list or mapping."""

    kind: str
    place: Place
    text: str = ""
    style: str = ""  # YAML's mark of how it is written: a quote, '|' or '>', 'flow' within brackets, or none
    lines: list[str] = field(default_factory=list)  # the source lines of a scalar in a file
    children: list["Entry"] = field(default_factory=list)  # for a mapping, keys and values in turn
    size: int = 1  # its values, with aliases expanded
    length: int = 0  # its characters, likewise

    def error(self, cause: str, fix: str = "", *, in_python: str = "") -> InputError:
        """`in_python` replaces advice that only makes sense for a file."""
        return InputError(cause, in_python if in_python and self.place.argument else fix, self.place)

    @property
    def line_remark(self) -> str:
        return f" (line {self.place.line})" if self.place.line else ""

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
            raise self.error(
                f"{what} must be a list",
                "Write [a, b], or start each item's line with '- '.",
                in_python="Write [a, b].",
            )
        return self.children

    def pairs(self, what: str) -> list[tuple["Entry", "Entry"]]:
        """A mapping's keys and values, with merge keys applied and repeated keys refused."""
        if self.kind != "mapping" and self._has_content:
            raise self.error(
                f"{what} must be a mapping",
                "Write 'name: value' lines, with a space after each colon.",
                in_python="Give a dict.",
            )
        own: dict[str, tuple[Entry, Entry]] = {}
        for key, value in zip(self.children[::2], self.children[1::2], strict=True):
            name = key.scalar("a key").strip()
            if name in own:
                first = own[name][0].place.line
                cause = f"'{name}' appears twice in {what}" + (f", first on line {first}" if first else "")
                raise key.error(cause, "Rename or remove one.")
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
        """Refuses "\\theta" in double quotes or in a Python string, where it is a tab and 'heta'."""
        command = self.style == '"' and swallowed_command(self.text, latex=latex)
        if command and self.place.argument:
            cause = f"Python has read the start of '{command}' as a control character"
            raise self.error(cause, f"Use a raw string, as in r'{command}'.")
        if command and any(command[:2] in line for line in self.lines):
            cause = f"in double quotes, YAML reads the start of '{command}' as a control character"
            raise self.error(cause, SINGLE_QUOTES)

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
