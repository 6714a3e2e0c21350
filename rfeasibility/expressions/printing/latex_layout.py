"""How wide LaTeX maths will be, and where to break it so that it fits a page. Widths are in points, at 10 pt."""

import re
from collections.abc import Iterator, Sequence

PAGE = 335  # a little under the text width of LaTeX's article class
WIDEST_GROUP = 215  # of a bracket, fraction or root that is kept whole: it leaves room for a name and an indent
_INDENT = 22  # of a line that carries on, with its sign
_EQUALS = 14
_SCRIPT = 0.8  # the size of a subscript or an exponent
_WIDEST_CHARACTER = 12.3
_TOKEN = re.compile(r"\\(?:left|right|[bB]igg?[lr])[(|)]|\\[A-Za-z]+|\\.|.")
_WIDTHS = {
    **dict.fromkeys([" ", r"\mathrm", r"\text", r"\operatorname", r"\ensuremath"], 0),
    **dict.fromkeys("+-", 12.3),
    **dict.fromkeys([*"<>=", r"\geq", r"\leq", r"\neq"], 13.4),
    **dict.fromkeys("MWmw", 9.5),
    **dict.fromkeys("0123456789/", 5),
    **dict.fromkeys(".ijl", 3.3),
    **dict.fromkeys([r"\left|", r"\right|", r"\,"], 3),
    **dict.fromkeys([r"\sqrt", r"\quad"], 10),
    r"\cdot": 7.3,
}
_WORDS = re.compile(r"\\(?:arc)?(?:sin|cos|tan)h?|\\(?:exp|ln|log|min|max)")
_BREAKS = {", ": 0, " + ": 1, " - ": 1, " / ": 2, r" \, ": 4, r" \cdot ": 4}  # with how poor a place each is
_RELATIONS = re.compile(r" (?:[<>=]|\\(?:geq|leq|neq)|\\text\{ (?:and|or) \}) ")
_MARKS = re.compile(
    "|".join([_RELATIONS.pattern, *map(re.escape, _BREAKS), r"\\(?:left|right|Big[lr])(?![a-z])|\\.|[{}]"])
)
_DEPTHS = {"{": 1, "}": -1, r"\left": 1, r"\right": -1}
_NESTINGS = {r"\Bigl": 2, r"\Bigr": -2}
_POOR_BREAK = 70  # the width that is worth leaving empty, for a place that is better by 1


def _token_width(token: str) -> float:
    if token in _WIDTHS:
        return _WIDTHS[token]
    if _WORDS.fullmatch(token):
        return 5.3 * len(token)
    return 8 if len(token) > 1 or token.isupper() else 5.4


def _next_width(token: str, rest: Iterator[str]) -> float:
    if token == "{":
        return sum(_next_width(inner, rest) for inner in iter(lambda: next(rest, "}"), "}"))
    if token in "^_":
        return _SCRIPT * _next_width(next(rest), rest)
    if token == r"\frac":
        return 2.4 + max(_next_width(next(rest), rest) for _ in range(2))
    return _token_width(token)


def width(latex: str) -> float:
    """An estimate, which errs on the wide side."""
    tokens = iter(_TOKEN.findall(latex))
    return sum(_next_width(token, tokens) for token in tokens)


def fits(latex: str, room: float = WIDEST_GROUP) -> bool:
    """The lengths settle most cases, so that a long formula is not measured again for each bracket around it."""
    return len(latex) * _WIDEST_CHARACTER / 2 < room or (len(latex) < 4 * room and width(latex) <= room)


def _pieces(latex: str) -> Iterator[tuple[int, str]]:
    """The runs that cannot be broken, each with how poor a place its start is for a break."""
    depth = nesting = start = poorness = 0
    for mark in _MARKS.finditer(latex):
        depth += _DEPTHS.get(mark[0], 0)
        nesting += _NESTINGS.get(mark[0], 0)
        if not depth and mark[0].endswith(" "):
            end = mark.end() if mark[0] == ", " else mark.start()
            yield poorness, latex[start:end]
            start, poorness = end, nesting + _BREAKS.get(mark[0], 0)
    yield poorness, latex[start:]


def _broken(latex: str, room: float) -> list[str]:
    lines: list[str] = []
    line: list[tuple[float, str, float]] = []  # each piece, after its poorness as a width, and before its own width
    for poorness, piece in _pieces(latex):
        line.append((poorness * _POOR_BREAK, piece, width(piece)))
        while len(line) > 1 and sum(size for _, _, size in line) > room - _INDENT * bool(lines):
            cut = min(range(1, len(line)), key=lambda i: line[i][0] + sum(size for _, _, size in line[i:]))
            lines.append("".join(text for _, text, _ in line[:cut]))
            line = line[cut:]
    return [text.strip() for text in (*lines, "".join(text for _, text, _ in line))]


def aligned_lines(rows: Sequence[tuple[str, str]]) -> list[str]:
    """The lines of an alignment, from each row's left side and the rest of it."""
    room = max(PAGE - _EQUALS - max(map(width, {left for left, _ in rows})), WIDEST_GROUP + _INDENT)
    lines = []
    for left, right in rows:
        first, *rest = [right] if fits(right, room) else _broken(right, room + _EQUALS)
        lines.append(f"{left} &{first}".lstrip())
        # A product that is broken needs its sign, and {} keeps a plus or minus binary.
        lines += [r"&\quad {}" + re.sub(r"^\\(?:,|cdot)", r"\\times", line) for line in rest]
    return lines
