"""Feasible regions by R-functions: `load` or `define` a problem, then call one function per `rfeas` command.

The names in `__all__`, their arguments and their results' JSON fields are public. Everything else is private.
Each is imported on first use, which keeps the command's start-up short. A function is handed out in a wrapper
that makes its errors name Python's arguments, not flags.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rfeasibility.base.errors import InputError
from rfeasibility.base.version import __version__

if TYPE_CHECKING:
    from rfeasibility.analysis.box.enclosing import box
    from rfeasibility.analysis.box.inner import inner_box
    from rfeasibility.analysis.box.parts import parts
    from rfeasibility.analysis.check.command import check
    from rfeasibility.analysis.flex.command import flex
    from rfeasibility.analysis.formulas import psi, simplify
    from rfeasibility.analysis.probability.command import probability
    from rfeasibility.analysis.volume import volume
    from rfeasibility.base.results import Figure
    from rfeasibility.learning.learn import learn
    from rfeasibility.output.design_files import design
    from rfeasibility.output.json_output import as_data
    from rfeasibility.output.plots import plot
    from rfeasibility.output.report.assembly import report
    from rfeasibility.output.saving import fit, sample, save
    from rfeasibility.problem.defining import define
    from rfeasibility.problem.problem_file import load
    from rfeasibility.problem.records import Problem
    from rfeasibility.verification.library import verify

_HOMES = {
    "Figure": "base.results",
    "Problem": "problem.records",
    "as_data": "output.json_output",
    "box": "analysis.box.enclosing",
    "check": "analysis.check.command",
    "define": "problem.defining",
    "design": "output.design_files",
    "fit": "output.saving",
    "flex": "analysis.flex.command",
    "inner_box": "analysis.box.inner",
    "learn": "learning.learn",
    "load": "problem.problem_file",
    "parts": "analysis.box.parts",
    "plot": "output.plots",
    "probability": "analysis.probability.command",
    "psi": "analysis.formulas",
    "report": "output.report.assembly",
    "sample": "output.saving",
    "save": "output.saving",
    "simplify": "analysis.formulas",
    "verify": "verification.library",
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
    "define",
    "design",
    "fit",
    "flex",
    "inner_box",
    "learn",
    "load",
    "parts",
    "plot",
    "probability",
    "psi",
    "report",
    "sample",
    "save",
    "simplify",
    "verify",
    "volume",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return found if isinstance(found, type) else import_module(f"{__name__}.base.wording").for_python(found)


def __dir__() -> list[str]:
    return __all__
