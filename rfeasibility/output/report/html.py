"""The report's HTML. Every function here escapes the text that it is given, unless that is `Math`."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import NewType

Html = NewType("Html", str)

_LONGEST_FORMULA = 4000  # characters; a sum of thousands of terms would fill pages
_LONG_TABLE = 40  # rows; a longer one scrolls on screen, and prints in full

# The policy makes the browser refuse scripts and requests, whatever the text holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2630; background: #fff; max-width: 54rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.8rem; line-height: 1.2; color: #12395b; margin-bottom: .5rem }
h2 { font-size: 1.25rem; color: #12395b; border-bottom: 1px solid #c6d3de; margin-top: 2rem }
h3 { font-size: 1rem; margin: 1.2rem 0 .3rem }
h2, h3, p:has(+ table) { break-after: avoid }
table { border-collapse: collapse; width: 100%; margin: .6rem 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .25rem .8rem .25rem 0; border-bottom: 1px solid #e3e9ee }
th { font-weight: 600 }
thead th { border-bottom-color: #8fa3b3 }
code { font: .88em ui-monospace, monospace; overflow-wrap: anywhere }
math { font-size: 1.08em; margin: .15em 0 }
.formula { padding-left: 2em; text-indent: -2em; margin: .35rem 0 }
.formula math { text-indent: 0 }
.answer { font-size: 1.15em; font-weight: 600; border-left: 4px solid #12395b; background: #eef4f9;
  padding: .6rem .9rem }
tr, figure, .notice, .formula { break-inside: avoid }
figure { margin: 1.2rem 0 }
img { max-width: 100%; max-height: 36rem }
figcaption, .note { color: #4a5866; font-size: .92em }
.notice { border-left: 4px solid #b07800; background: #fdf8ec; padding: .6rem .9rem }
.long { max-height: 30rem; overflow: auto }
@page { margin: 18mm }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0 }
  img { max-height: 105mm }
  .long { max-height: none; overflow: visible }
}
"""


class Code(str):
    """Text to show as code."""


class Math(str):
    """Markup in which users' text is escaped already."""


def formula(elements: str, text: str) -> Math:
    """MathML, which shows the same formula as `text` when pointed at."""
    return Math(f'<span title="{escape(text)}">{elements}</span>')


def _inline(text: str) -> str:
    if isinstance(text, Math):
        return text
    if not isinstance(text, Code):
        return escape(text)
    left_out = len(text) - _LONGEST_FORMULA
    return f"<code>{escape(text[:_LONGEST_FORMULA])}</code>" + (f" … ({left_out} more characters)" * (left_out > 0))


def paragraph(text: str, style: str = "") -> Html:
    return Html(f'<p class="{escape(style)}">{_inline(text)}</p>' if style else f"<p>{_inline(text)}</p>")


def notes(texts: Iterable[str]) -> list[Html]:
    return [paragraph(text, "note") for text in texts]


def subheading(text: str) -> Html:
    return Html(f"<h3>{escape(text)}</h3>")


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Html:
    """Columns with nothing in them are left out. With no header, each row's first cell is its heading."""
    used = [column for column, cells in enumerate(zip(*rows, strict=True)) if any(cells)]
    head = "".join(f"<th>{escape(header[column])}</th>" for column in used) if header else ""
    lines = ["<table>", f"<thead><tr>{head}</tr></thead>" if head else ""]
    for row in rows:
        tags = ((("td" if header or column else "th"), _inline(row[column])) for column in used)
        lines.append("<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for tag, cell in tags) + "</tr>")
    text = "\n".join([*lines, "</table>"])
    return Html(f'<div class="long">{text}</div>' if len(rows) > _LONG_TABLE else text)


def picture(png: bytes, caption: str) -> Html:
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    return Html(f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>")


def section(title: str, parts: Iterable[Html]) -> Html:
    return Html("\n".join([f"<section><h2>{escape(title)}</h2>", *parts, "</section>"]))


def page(title: str, parts: Iterable[Html]) -> list[str]:
    head = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{escape(title)}</h1>\n"
    )
    return [head, *(f"{part}\n" for part in parts), "</body>\n</html>\n"]
