"""A formula as a LaTeX document, or as a function in Python or C."""

import re
from typing import Literal

from rfeasibility.analysis.formulas import FormulaResult
from rfeasibility.model.errors import InputError, Place
from rfeasibility.output.code import function_source
from rfeasibility.symbolic.latex_names import latex_text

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
    return _DOCUMENT % (latex_text(problem.name[:200]), "\n\n".join(rf"$\displaystyle {line}$" for line in lines))
