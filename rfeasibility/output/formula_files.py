"""A formula as a LaTeX document, or as a function in Python or C."""

import re
from typing import Literal

from rfeasibility.analysis.formulas import FormulaResult
from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.expressions.printing.latex_text import latex_text, stood_in_for
from rfeasibility.output.code.generator import function_source

_DOCUMENT = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,amssymb}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1em}
\begin{document}
\raggedright
\section*{%s}
%s
\end{document}
"""
_LONGEST_TITLE = 200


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
    if source is None or (language == "latex" and result.latex is None):
        raise InputError(
            "psi has no closed form to write here", "--point and --grid give its values.", Place(problem.file)
        )
    if language != "latex":
        name = "psi" if source.alpha is None else "r"
        return function_source(
            language, name, source.condition, source.names, source.alpha, problem.name, result.notes, source.limits
        )
    # Inline maths breaks across lines and pages, which a display does not. TeX also limits a source line's length.
    lines = (re.sub(r"(.{100,}?) (?=[-+] )", "\\1\n", line.replace("&", "", 1)) for line in result.latex_lines)
    comments = "".join(f"% {note}\n" for note in latex_notes(result, titled=True) if note.isprintable())
    return comments + _DOCUMENT % (_title(result), "\n\n".join(rf"$\displaystyle {line}$" for line in lines))
