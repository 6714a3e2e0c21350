"""Feasible regions by R-functions: `load` a problem file, then call one function per `rfeas` command.

The names in `__all__`, their arguments and their results' JSON fields are public. Everything else is private.
Each is imported on first use, which keeps the command's start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rfeasibility.model.errors import InputError
from rfeasibility.model.version import __version__

if TYPE_CHECKING:
    from rfeasibility.analysis.box import box
    from rfeasibility.analysis.check import check
    from rfeasibility.analysis.flex import flex
    from rfeasibility.analysis.formulas import psi, simplify
    from rfeasibility.analysis.inner import inner_box
    from rfeasibility.analysis.parts import parts
    from rfeasibility.analysis.probability import probability
    from rfeasibility.analysis.volume import volume
    from rfeasibility.cli.verify import verify
    from rfeasibility.model.problem import Problem
    from rfeasibility.model.results import Figure
    from rfeasibility.output.json_output import as_data
    from rfeasibility.output.plots import plot
    from rfeasibility.output.report import report
    from rfeasibility.output.saving import fit, sample
    from rfeasibility.reading.problem_file import load

_HOMES = {
    "Figure": "model.results",
    "Problem": "model.problem",
    "as_data": "output.json_output",
    "box": "analysis.box",
    "check": "analysis.check",
    "fit": "output.saving",
    "flex": "analysis.flex",
    "inner_box": "analysis.inner",
    "load": "reading.problem_file",
    "parts": "analysis.parts",
    "plot": "output.plots",
    "probability": "analysis.probability",
    "psi": "analysis.formulas",
    "report": "output.report",
    "sample": "output.saving",
    "simplify": "analysis.formulas",
    "verify": "cli.verify",
    "volume": "analysis.volume",
}

__all__ = [
    "Figure",
    "InputError",
    "Problem",
    "__version__",
    "as_data",
    "box",
    "check",
    "fit",
    "flex",
    "inner_box",
    "load",
    "parts",
    "plot",
    "probability",
    "psi",
    "report",
    "sample",
    "simplify",
    "verify",
    "volume",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
