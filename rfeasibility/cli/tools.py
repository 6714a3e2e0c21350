"""The commands that make files, or work on more than one problem."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

import rfeasibility as api
from rfeasibility.base.errors import InputError, Place
from rfeasibility.cli import options
from rfeasibility.cli.console import complain
from rfeasibility.cli.presenting import Command, Forms, command
from rfeasibility.output import fit_text, terminal, verify_table

if TYPE_CHECKING:
    from rfeasibility.analysis.sample import SampleResult
    from rfeasibility.base.results import Result
    from rfeasibility.fitting.fit import FitResult
    from rfeasibility.learning.learn import LearnResult
    from rfeasibility.verification.records import VerifyResult

_WRITES_FILES = Forms(terminal.notes_only, own_files=True)


def _design_csv(result: SampleResult) -> Iterable[str]:
    from rfeasibility.output.csv_output import columns_csv

    return columns_csv(result.columns, result.count)


@command(Command, _WRITES_FILES)
@options.file
@click.option(
    "--kind",
    type=click.Choice(["region", "heatmap", "psi", "surface", "matrix", "probability", "trajectory"]),
    help="The default suits the number of axes.",
)
@options.names("--axes", "The axes to draw. The others are held at their nominal.")
@click.option("--project", is_flag=True, help="Draw the region's shadow on those axes, not a slice.")
@click.option(
    "--zoom",
    multiple=True,
    metavar="A=1:1.2",
    callback=options.parsed(lambda texts: options.parse_ranges(texts, "--zoom")),
    help="Draw only this range.",
)
@click.option(
    "--show",
    multiple=True,
    metavar="MARKS",
    callback=options.parsed(options.all_items),
    help="Any of nominal, critical, index, inner and box, over the region.",
)
@click.option("--level", type=float, metavar="P", help="The contour to stress in a probability map.")
@options.points
@options.bundle(options.settings, options.joint, options.seed, options.timeout, options.as_json)
@options.output(".png, .svg, .pdf, or .html for a page with sliders (default: STEM.png here)")
@options.unused("--rtol")
def plot(file: str, **given: Any) -> Result:
    """Draw the region.

    Example: rfeas plot reactor.yaml --show inner -o region.pdf
    """
    return api.plot(api.load(file), **given)


@command(Command, Forms(terminal.sample, _design_csv, own_files=True, has_rows=lambda result: result.count > 0))
@options.file
@click.option("--samples", type=int, required=True, metavar="N", help="How many points. A power of 2 is the most even.")
@click.option("--feasible", is_flag=True, help="Spread the points over the region, and add their controls.")
@options.bundle(options.settings, options.joint, options.seed, options.timeout, options.as_json)
@options.output(".csv (default: print it)")
@options.unused("--rtol")
def sample(file: str, **given: Any) -> SampleResult:
    """Write a design of runs for a simulator or a laboratory.

    Example: rfeas sample reactor.yaml --samples 32 -o runs.csv
    """
    return api.sample(api.load(file), **given)


_specs = click.option(
    "--spec", "specs", multiple=True, required=True, metavar="TEXT", help="A limit on a response. Repeatable."
)
_confidence = click.option(
    "--confidence", type=float, metavar="P", help="Hold each limit against its one-sided prediction bound."
)
_scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
_fit_plot = click.option(
    "--plot", type=click.Path(readable=False), metavar="FILE", help="Draw predicted against observed, and residuals."
)


@command(Command, Forms(fit_text.fit, own_files=True))
@click.argument("data", type=click.Path(readable=False))
@options.names("--inputs", "The columns that were varied. One that holds text is a category.")
@_specs
@options.by_response(
    "--terms",
    "TERMS",
    "linear, interactions, quadratic, cubic, auto, or a list such as 'A + B + A*B'. "
    "The default is quadratic, or else the richest that the runs support.",
)
@click.option(
    "--degree",
    multiple=True,
    metavar="N|Y=N",
    callback=options.parsed(options.parse_degrees),
    help="Every term up to this degree, for all responses or for one. Repeatable.",
)
@options.by_response(
    "--transform", "NAME", "Fit on the scale log, sqrt, inverse or logit, or let auto (Box-Cox) choose."
)
@options.by_response("--model", "KIND", "polynomial (the default), or kriging: a Gaussian process.")
@options.names("--block", "Columns of blocks, whose effects are fitted and then averaged out.")
@options.names("--categorical", "Inputs whose numbers are only labels of levels.")
@options.names("--mixture", "Inputs that keep a constant sum. The last becomes a state.")
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="A=LEVEL",
    callback=options.parsed(options.parse_settings),
    help="Write the region for this level of a category, and not for every level.",
)
@_confidence
@click.option("--within-runs", is_flag=True, help="Keep the region where the runs support the models.")
@click.option("--next", type=int, metavar="N", help="Propose the runs that would settle the boundary best.")
@options.bundle(_fit_plot, options.seed, options.as_json, options.output("the problem, .yaml"))
def fit(**given: Any) -> FitResult:
    """Fit models to a table of runs, and write a problem file.

    Example: rfeas fit runs.csv --inputs T,t --spec "yield >= 0.8" -o problem.yaml
    """
    if not (given["inputs"] or given["mixture"]):
        raise click.UsageError("Missing option '--inputs'.", click.get_current_context())
    return api.fit(**given)


@command(Command, Forms(fit_text.learn, own_files=True))
@click.option(
    "--inputs",
    multiple=True,
    required=True,
    metavar="A=0:1,B=2:5",
    callback=options.parsed(lambda texts: options.parse_ranges(texts, "--inputs")),
    help="Each input of the simulator, with its range.",
)
@_specs
@click.option(
    "--run",
    required=True,
    metavar="COMMAND",
    help="The simulator. It reads a CSV of points on standard input, and prints a CSV of responses.",
)
@click.option("--runs", type=int, default=60, metavar="N", help="How many in all, with those in the log (default 60).")
@click.option(
    "--log",
    required=True,
    type=click.Path(readable=False),
    metavar="FILE",
    help="The CSV that gets each run. If it exists, the study goes on from it.",
)
@click.option(
    "--batch", type=int, metavar="N", help="Points to choose at a time, and share among the jobs (default: one each)."
)
@click.option("--jobs", type=int, metavar="N", help="Simulators to run at once (default 1, or a cluster's threads).")
@_scheduler
@click.option(
    "--timeout", type=float, metavar="SECONDS", help="Allowed for each run (default 3600). A longer one fails."
)
@click.option("--retry-failed", is_flag=True, help="Run the log's failed points again.")
@options.by_response("--transform", "NAME", "As for fit, or none. The default is auto.")
@options.bundle(_confidence, _fit_plot, options.seed, options.as_json, options.output("the problem, .yaml"))
def learn(**given: Any) -> LearnResult:
    """Find the region of a simulator from few runs, and write a problem file.

    Example: rfeas learn --inputs a=0:1,b=2:5 --spec "y <= 3" --run "python sim.py" --log runs.csv -o problem.yaml
    """
    try:
        with _progress_lines():
            return api.learn(**given)
    except KeyboardInterrupt:
        complain([f"Every run that ended is in {given['log']}. Repeat the command to go on."])
        raise


@contextmanager
def _progress_lines() -> Iterator[None]:
    """A study may take days under a job scheduler, where there is no terminal for a progress bar."""
    from rfeasibility.solvers.budget import listener

    shown: set[str] = set()

    def show(label: str, _fraction: float) -> None:
        complain([label] * (label not in shown))
        shown.add(label)

    token = listener.set(listener.get() or show)
    try:
        yield
    finally:
        listener.reset(token)


@command(Command, _WRITES_FILES)
@options.file
@click.option(
    "--level", type=float, default=0.95, metavar="P", help="Of the probabilistic design space (default 0.95)."
)
@options.bundle(options.settings, options.joint, options.rtol, options.seed, options.timeout, options.as_json)
@options.output(".html (default: STEM.html here)")
def report(file: str, **given: Any) -> Result:
    """Write every analysis that applies as one HTML file.

    Example: rfeas report reactor.yaml -o report.html
    """
    return api.report(api.load(file), **given)


@command(Command, Forms(verify_table.table))
@click.argument("paths", nargs=-1, required=True, type=click.Path(readable=False))
@click.option("--jobs", type=int, metavar="N", help="How many workers (default: one per core).")
@click.option("--timeout", type=float, metavar="SECONDS", help="Allowed for each entry. An overlong one is an error.")
@click.option(
    "--junit", type=click.Path(readable=False), metavar="FILE", help="Write JUnit XML, a test case per entry."
)
@_scheduler
@options.bundle(options.as_json, options.output(".json or .txt"))
def verify(paths: tuple[str, ...], output: str | None, **given: Any) -> VerifyResult:
    """Run the 'expect' entries of files and folders.

    Exit code 1 if an entry fails, and 2 if a file or entry cannot be run.

    Example: rfeas verify problems --junit results.xml
    """
    return api.verify(paths, **given)


@command(Command, _WRITES_FILES)
@click.argument("file", default="problem.yaml", type=click.Path(readable=False))
@options.bundle(options.as_json, options.output(".yaml, as an alternative to the argument"))
def init(file: str, output: str | None) -> Result:
    """Write a commented starter file, by default problem.yaml.

    Example: rfeas init mixer.yaml
    """
    from importlib.resources import files

    from rfeasibility.base.results import FilesResult
    from rfeasibility.output.files import checked_target, write_text

    file = output or file
    checked_target(file, (".yaml", ".yml"))
    if os.path.lexists(file):
        raise InputError("the file exists already", "Choose another name.", Place(file))
    write_text(file, [files("rfeasibility.output").joinpath("starter.yaml").read_text("utf-8")])
    return FilesResult(files=(file,))


@click.command()
def schema() -> str:
    """Print the JSON Schema of a problem file, for editors.

    Example: rfeas schema > problem.schema.json
    """
    from rfeasibility.problem.schema import problem_schema

    return json.dumps(problem_schema(), indent=2) + "\n"


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> str:
    """Print the script that completes commands in a shell.

    Example: rfeas completion bash >> ~/.bashrc
    """
    from click.shell_completion import get_completion_class

    completer = get_completion_class(shell)
    assert completer is not None
    return completer(click.get_current_context().find_root().command, {}, "rfeas", "_RFEAS_COMPLETE").source() + "\n"


TOOLS = {str(each.name): each for each in (plot, sample, fit, learn, report, verify, init, schema, completion)}
