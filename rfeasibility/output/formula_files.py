"""A formula as a LaTeX document, or as a function in Python or C."""

from typing import Literal

from rfeasibility.analysis.formulas import FormulaResult
from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.expressions.printing.latex_text import latex_text, stood_in_for
from rfeasibility.output.code.generator import function_source

_DOCUMENT = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,amssymb}
\allowdisplaybreaks
\begin{document}
\raggedright
\section*{%s}
%s
\end{document}
"""
_LONGEST_TITLE = 200
_BLOCK_LINES = 200  # TeX holds a whole alignment in memory


def _title(result: FormulaResult) -> str:
    assert result.problem is not None
    return latex_text(result.problem.name[:_LONGEST_TITLE])


def latex_notes(result: FormulaResult, *, titled: bool) -> tuple[str, ...]:
    """What the formula's LaTeX, and a document's title, cannot show as written."""
    missing = stood_in_for(f"{_title(result) if titled else ''} {result.latex or ''}")
    note = (
        f"pdflatex cannot set {listed(missing)}, so the LaTeX shows Unicode numbers instead. "
        "Use Latin or Greek letters, or give a quantity a symbol with 'latex:'."
    )
    return (note,) if missing else ()


def formula_file(result: FormulaResult, language: Literal["latex", "python", "c"]) -> str:
    problem, source = result.problem, result.source
    assert problem is not None
    if language != "latex" and source is None and result.latex:
        cause, fix = "this formula needs a run of the model, so no code is written for it", "Write it as LaTeX or text."
        raise InputError(cause, fix, Place(problem.file))
    if (result.latex if language == "latex" else source) is None:
        raise InputError(
            "there is no closed form to write here", "--point and --grid give psi's values.", Place(problem.file)
        )
    if language != "latex" and source:
        name = "psi" if source.alpha is None else "r"
        return function_source(
            language, name, source.condition, source.names, source.alpha, problem.name, result.notes, source.limits
        )
    comments = "".join(f"% {note}\n" for note in latex_notes(result, titled=True) if note.isprintable())
    lines = result.latex_lines
    blocks = (" \\\\\n".join(lines[i : i + _BLOCK_LINES]) for i in range(0, len(lines), _BLOCK_LINES))
    body = "\n".join(f"\\begin{{align*}}\n{block}\n\\end{{align*}}" for block in blocks)
    return comments + _DOCUMENT % (_title(result), body)
