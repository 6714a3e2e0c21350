"""The commands that answer a question about one problem, and read no other file. `verify` runs these too."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

import rfeasibility as api
from rfeasibility.base.errors import InputError
from rfeasibility.cli import options
from rfeasibility.cli.presenting import Command, Forms, command
from rfeasibility.output import design_text, terminal

if TYPE_CHECKING:
    from rfeasibility.analysis.box.enclosing import BoxResult
    from rfeasibility.analysis.box.inner import InnerResult
    from rfeasibility.analysis.box.parts import PartsResult
    from rfeasibility.analysis.check.command import CheckResult
    from rfeasibility.analysis.check.verdicts import Verdicts
    from rfeasibility.analysis.design.command import DesignResult
    from rfeasibility.analysis.flex.command import FlexResult
    from rfeasibility.analysis.formulas import PsiResult, SimplifyResult
    from rfeasibility.analysis.probability.command import ProbabilityResult
    from rfeasibility.analysis.volume import VolumeResult
    from rfeasibility.base.results import Result
    from rfeasibility.problem.records import Problem
    from rfeasibility.tables.reader import Table

_PLAIN = options.bundle(options.as_json, options.output(".json or .txt"))
_EFFORT = options.bundle(options.rtol, options.seed, options.timeout)
_FORM = options.bundle(
    click.option("--expand", is_flag=True, help="One expression, with no steps."),
    click.option(
        "--keep",
        multiple=True,
        callback=options.parsed(options.all_items),
        metavar="D1,D2",
        help="Leave these parameters as symbols.",
    ),
)
_PRESENTATION = ("file", "as_json", "output", "language")  # the options that an analysis itself never sees


class Analysis(Command):
    """A command whose function takes a problem in place of its file."""

    def run(self, given: dict[str, Any]) -> Result:
        return self.run_on(api.load(given["file"]), given)

    def run_on(self, problem: Problem, given: dict[str, Any]) -> Result:
        assert self.callback is not None
        unseen = set(_PRESENTATION) - ({"output"} if self.forms.own_files else set())
        return self.callback(problem, **{name: value for name, value in given.items() if name not in unseen})


def _points_csv(points: Verdicts, table: Table | None = None) -> Iterable[str]:
    from rfeasibility.output.csv_output import verdicts_csv

    if not points:
        raise InputError("there are no points to write as CSV", "Give --point, --points or --grid.")
    return verdicts_csv(points, table)


@command(Analysis, Forms(terminal.check, csv=lambda result: _points_csv(result.points, result.table)))
@options.file
@options.points
@click.option(
    "--points",
    "table",
    type=click.Path(readable=False),
    multiple=True,
    callback=options.parsed(options.only_one),
    metavar="TABLE",
    help="A CSV or .xlsx table of points.",
)
@click.option("--tol", type=float, default=0.0, metavar="X", help="Count psi up to X as feasible (default 0).")
@options.bundle(
    options.settings, options.joint, options.timeout, options.as_json, options.output(".csv, .json or .txt")
)
@options.unused("--rtol", "--seed")
def check(problem: Problem, **given: Any) -> CheckResult:
    """Validate a file, or judge points.

    Controls that a point leaves out are optimised. Exit code 1 if any point is infeasible.

    Example: rfeas check reactor.yaml --point T=350,t=50
    """
    return api.check(problem, **given)


@command(Analysis, Forms(terminal.simplify, formula=True))
@options.file
@click.option("--alpha", metavar="A", help="The R-function system, -1 < A <= 1 (default: the file's).")
@click.option("--prune", is_flag=True, help="Drop the constraints proven not to shape the region.")
@click.option("--joint", is_flag=True, expose_value=False, help="Always so here: R takes the controls as arguments.")
@options.bundle(_FORM, options.language, options.settings, options.timeout, options.as_json)
@options.output(".tex, .py, .c, .json or .txt")
@options.unused("--rtol", "--seed")
def simplify(problem: Problem, **given: Any) -> SimplifyResult:
    """Print the region as one formula, R >= 0.

    Example: rfeas simplify reactor.yaml -o region.tex
    """
    return api.simplify(problem, **given)


@command(Analysis, Forms(terminal.psi, csv=lambda result: _points_csv(result.points), formula=True))
@options.file
@options.points
@click.option("--grid", type=int, metavar="N", help="Values on a grid of N points per axis.")
@click.option("--prune", is_flag=True, help="Drop the rows proven never to be the largest within the bounds.")
@options.bundle(_FORM, options.language, options.settings, options.joint, options.timeout, options.as_json)
@options.output(".csv, .tex, .py, .c, .json or .txt")
@options.unused("--rtol", "--seed")
def psi(problem: Problem, **given: Any) -> PsiResult:
    """Print psi, with the controls eliminated.

    A point is feasible, for some setting of the controls, where psi <= 0.

    Example: rfeas psi network.yaml --grid 50 -o psi.csv
    """
    return api.psi(problem, **given)


@command(Analysis, Forms(terminal.volume))
@options.file
@click.option(
    "--method",
    type=click.Choice(["auto", "interval", "sobol", "mc"]),
    default="auto",
    help="auto proves where it can, and samples where it cannot.",
)
@options.bundle(options.samples, options.settings, options.joint, _EFFORT, _PLAIN)
def volume(problem: Problem, **given: Any) -> VolumeResult:
    """Measure the region.

    Example: rfeas volume reactor.yaml --rtol 1e-6
    """
    return api.volume(problem, **given)


@command(Analysis, Forms(terminal.box))
@options.file
@click.option(
    "--direction", metavar="1,1", callback=options.parsed(options.parse_point), help="The extent along this direction."
)
@click.option("--parts", is_flag=True, help="The parts proven separate, each with its box and volume.")
@click.option("--inner", is_flag=True, help="The largest box inside the region: ranges that hold jointly.")
@click.option(
    "--method",
    type=click.Choice(["auto", "interval", "optimize", "mc"]),
    default="auto",
    help="auto and interval prove; optimize and mc only sample and search.",
)
@options.bundle(options.samples, options.settings, options.joint, _EFFORT, _PLAIN)
def box(problem: Problem, parts: bool, inner: bool, **given: Any) -> BoxResult | InnerResult | PartsResult:
    """Find the box that holds the region, or fits in it.

    Example: rfeas box reactor.yaml --inner
    """
    if not (parts or inner):
        return api.box(problem, **given)
    others = [
        given.pop("direction") is not None,
        given.pop("samples") is not None,
        given.pop("method") in ("optimize", "mc"),
    ]
    if any(others) or (parts and inner):
        raise InputError(
            "--parts and --inner each stand alone", "Leave out the other, --direction, --samples and --method."
        )
    if inner:
        return api.inner_box(problem, **given)
    del given["seed"]
    return api.parts(problem, **given)


@command(Analysis, Forms(terminal.flex))
@options.file
@click.option(
    "--shape",
    type=click.Choice(["box", "ellipsoid"]),
    default="box",
    help="Scale the deviations, or the normal distributions.",
)
@click.option("--center", is_flag=True, help="Move the nominal point to make the index largest.")
@options.bundle(options.settings, options.joint, _EFFORT, _PLAIN)
def flex(problem: Problem, **given: Any) -> FlexResult:
    """Test flexibility, and find the flexibility index.

    Exit code 1 if some point within the bounds is infeasible.

    Example: rfeas flex network.yaml --shape ellipsoid
    """
    return api.flex(problem, **given)


@command(Analysis, Forms(terminal.probability))
@options.file
@options.points
@click.option(
    "--level", type=float, metavar="P", help="Measure the part of the window where the probability is at least P."
)
@click.option(
    "--failure-rtol",
    type=float,
    metavar="X",
    help="The relative accuracy of the probability of failure. Default: 0.01.",
)
@options.bundle(options.settings, _EFFORT, _PLAIN)
def probability(problem: Problem, points: list[Any], **given: Any) -> ProbabilityResult:
    """Find the probabilities of feasibility and of failure.

    Everything with a distribution is random, and the controls are adjusted for each draw.

    Example: rfeas probability model.yaml --level 0.95
    """
    if len(points) > 1:
        raise InputError("probability takes one --point", "Run it once for each point.")
    return api.probability(problem, *points, **given)


@command(Analysis, Forms(design_text.design, own_files=True))
@options.file
@click.option("--index", type=float, metavar="F", help="Reach this flexibility index, in place of covering the window.")
@click.option("--tradeoff", is_flag=True, help="Also give the cost at several flexibility indices.")
@click.option("--plot", type=click.Path(readable=False), metavar="FILE", help="Draw that trade-off.")
@options.bundle(options.settings, _EFFORT, options.as_json, options.output("the sized problem, .yaml"))
def design(problem: Problem, **given: Any) -> DesignResult:
    """Find the cheapest design that stays feasible.

    It chooses the parameters that have bounds, to make 'cost' least. Exit code 1 if no design will do.

    Example: rfeas design network.yaml -o sized.yaml
    """
    return api.design(problem, **given)


ANALYSES = {str(each.name): each for each in (check, simplify, psi, volume, box, flex, probability, design)}


def run_analysis(problem: Problem, args: list[str]) -> Result:
    """Run the words of an `expect` entry on its own problem."""
    name = args[0] if args else ""
    if name not in ANALYSES:
        raise InputError(f"an 'expect' entry cannot run '{name}'", f"Use one of: {', '.join(ANALYSES)}.")
    try:
        given = ANALYSES[name].make_context(name, ["-", *args[1:]], help_option_names=[]).params
    except click.ClickException as error:
        raise InputError(
            error.format_message().rstrip("."), "Write the command and its options, with no file."
        ) from None
    if any(given.get(option) is not None for option in ("output", "table", "plot")):
        raise InputError("an 'expect' entry can read and write no other file", "Remove -o, --plot and --points.")
    return ANALYSES[name].run_on(problem, given)
