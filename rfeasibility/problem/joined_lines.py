"""Two conditions on two lines, told apart from one range that is wrapped.

YAML joins the lines of a value, so 'x <= 1' above '-y <= 1' would parse as the range x <= 1 - y <= 1.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from rfeasibility.base.errors import InputError
from rfeasibility.expressions.parsing.foreign_functions import is_function
from rfeasibility.expressions.parsing.tokens import Token, tokens
from rfeasibility.problem.entries import Entry

_LONG_LINE = 40  # characters; a line as long as this is wrapped for want of room
_SPACE = re.compile(r"(?<=\S) (?=\S)")
_JOINED = "this line reads as a condition of its own, but YAML joins it to the line above"
_JOINED_IN_PYTHON = "a line of this text reads as a condition of its own, but would be joined to the line above"
_OVER_INDENTED = "this item is indented too far, so YAML joins it to the line above"
_SEPARATE = "Give each condition its own entry."
_NOTE = "the lines are read as one range, a <= b <= c. If they are two conditions, give each its own entry."


def _chains(found: Iterable[Token]) -> Iterator[list[list[Token]]]:
    """The sides of each chain of comparisons. What a bracket holds is left out, apart from names."""
    sides: list[list[Token]] = [[]]
    depth = 0
    for token in found:
        depth -= token.text == ")"
        if not depth and token.kind == "sign" and token.text in ("and", "or"):
            yield sides
            sides = [[]]
        elif not depth and token.text in ("<=", ">=", "=", "=="):
            sides.append([])
        elif not depth:
            sides[-1].append(token)
        elif token.kind == "name":
            sides[-1].append(token._replace(kind="sign"))  # so that no condition is taken to start or end at it
        depth += token.text == "("
    yield sides


def _least_width(entry: Entry, in_list: bool) -> int:
    """A program such as yaml.dump breaks a line at the first space past some width. This is the least it can be."""
    rows = list(entry.rows())[: None if in_list else -1]  # within brackets, other values share the last line
    return max((space.start() for _, line, start in rows for space in _SPACE.finditer(line, start)), default=0)


class _Break(NamedTuple):
    """A line break within the middle side of a range."""

    position: int  # of the token after it, within that side
    token: Token
    space: str  # what YAML has made of it
    line: str  # the source line that it ends


def _breaks(side: list[Token], text: str, starts: Mapping[int, str]) -> Iterator[_Break]:
    """Those where one condition could end and another start."""
    for index, (before, token) in enumerate(pairwise(side), 1):
        space = text[before.end : token.offset]
        opens = token.text == "(" and not is_function(before.text)
        could_start = opens or token.kind in ("name", "number") or token.text in ("+", "-")
        if before.ends_operand and could_start and (token.offset in starts or "\n" in space):
            yield _Break(index, token, space, starts.get(token.offset, ""))


def check_line_breaks(entry: Entry, varying: Collection[str], in_list: bool) -> Iterator[str]:
    """Refuses lines that read as conditions of their own, and gives a note where they might be."""
    text = entry.text
    if len(entry.lines) < 2 and "\n" not in text:
        return
    starts, width = entry.line_starts(), _least_width(entry, in_list)

    def varies(side: list[Token]) -> bool:
        return any(token.text in varying for token in side)

    for sides in _chains(tokens(text, varying)):
        for first, middle, last in zip(sides, sides[1:], sides[2:], strict=False):
            breaks = list(_breaks(middle, text, starts))
            if not breaks:
                continue
            if unsigned := [found.token for found in breaks if found.token.text not in ("+", "-")]:
                raise InputError(_joined(entry), _SEPARATE, entry.locate(unsigned[0].offset))
            count, sign, space, line = breaks[0]
            kept, long = "\n" in space, len(line) > _LONG_LINE  # a '|' block keeps its line breaks
            if kept and not space.endswith("\n"):
                continue  # indented, as a continuation is
            unary = not text[sign.end : sign.end + 1].isspace()
            bulleted = in_list and not entry.style and sign.text == "-"
            # yaml.dump starts a list in the first column; a short item that is indented was typed.
            typed = entry.style in ("|", ">") or kept or (bulleted and not long and not entry.lines[0].startswith("-"))
            dumped = not typed and len(line) > width
            two_limits = varies(first) and not varies(last)  # as in 'x <= ...' above '... <= 1'
            if dumped and len(entry.lines) > 2:
                wrapped = True
            elif two_limits and not varies(middle[:count]):  # 'x <= 1' is complete
                wrapped = False
            elif dumped and (long or not (two_limits or (unary and count == 1))):
                wrapped = True
            elif varies(first):  # few ranges start with a variable, so the break must look like a wrap
                wrapped = not bulleted and (not (unary or kept) or (long and not two_limits))
            else:  # a likely range, unless it breaks as early as '0 <= x' above '-y <= 1'
                wrapped = not bulleted and not (unary and count == 1)
            if not wrapped:
                raise _refusal(entry, sign, bulleted)
            if varies(first) or not long:
                yield _NOTE


def _joined(entry: Entry) -> str:
    return _JOINED_IN_PYTHON if entry.place.argument else _JOINED


def _refusal(entry: Entry, sign: Token, bulleted: bool) -> InputError:
    cause, fix = (_OVER_INDENTED, "Line up its dash with the one above.") if bulleted else (_joined(entry), _SEPARATE)
    fix += f" If it continues that line, move its '{sign.text}' to the end of that line."
    return InputError(cause, fix, entry.locate(sign.offset))
