"""From a parsed command line to its answer: run the command, write its file, and give the text to print.

A command's function only returns a result. The forms that the result can take are declared with `command`, so nothing
here asks which command it has. Each form's writer is imported when it is used, which keeps start-up short.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import click

from rfeasibility.base.errors import InputError
from rfeasibility.cli.console import shown

if TYPE_CHECKING:
    from rfeasibility.base.results import Result

R = TypeVar("R", bound="Result")

_FORMULA_SUFFIXES = {".tex": "latex", ".py": "python", ".c": "c"}
_PLAIN_SUFFIXES = {".json": "json", ".txt": "text"}


@dataclass(frozen=True)
class Answer:
    outcome: str  # a key of main.EXIT_CODES
    text: Iterable[str]
    is_document: bool = False  # code or data for a program to read, and not text for a person
    asides: Iterable[str] = ()  # the notes that a document has no place for


@dataclass(frozen=True)
class Forms(Generic[R]):
    """The forms that a command's result can take, besides JSON."""

    text: Callable[[R], Iterable[str]]  # lines for the terminal
    csv: Callable[[R], Iterable[str]] | None = None
    formula: bool = False  # the result is a FormulaResult, which can be LaTeX, Python or C
    own_files: bool = False  # the function handles -o itself, and its result lists the `files`
    # For a result that is itself a table, which JSON leaves out: whether it has rows. They are printed as CSV.
    has_rows: Callable[[R], bool] | None = None

    @property
    def suffixes(self) -> dict[str, str]:
        """What -o may end with, and the form that each stands for."""
        return ({".csv": "csv"} if self.csv else {}) | (_FORMULA_SUFFIXES if self.formula else {}) | _PLAIN_SUFFIXES


class Command(click.Command):
    """A command that returns a `Result`. A plain click command returns the text to print."""

    forms: Forms[Any]

    def run(self, given: dict[str, Any]) -> Any:
        """The result for the parsed options."""
        assert self.callback is not None
        return self.callback(**{key: value for key, value in given.items() if key != "as_json"})


C = TypeVar("C", bound=Command)


def command(kind: type[C], forms: Forms[R]) -> Callable[[Callable[..., R]], C]:
    """As `click.command`, for a function whose result suits these forms."""

    def declare(function: Callable[..., R]) -> C:
        made = click.command(cls=kind)(function)
        made.forms = forms
        return made

    return declare


def _rendered(
    command: Command, result: Any, form: Any, files: tuple[str, ...] = (), terminal: bool = False
) -> Iterable[str]:
    if form == "json":
        from rfeasibility.output.json_output import json_text

        return json_text(result, str(command.name), files)
    if form == "text":
        lines = [*command.forms.text(result), *(f"Wrote {file}" for file in files)]
        return [shown(line, terminal) + "\n" for line in lines]
    if form == "csv":
        assert command.forms.csv is not None
        return command.forms.csv(result)
    from rfeasibility.output.formula_files import formula_file

    return [formula_file(result, form)]


def _file_form(forms: Forms[Any], given: dict[str, Any]) -> str | None:
    """The form to write to -o, if that is ours to write. Called before the work, so that a bad name wastes none."""
    if forms.own_files or not given.get("output"):
        return None
    from rfeasibility.output.files import checked_target

    inputs = [path for path in (given.get("file"), given.get("table"), *given.get("paths", ())) if path]
    form, language = forms.suffixes[checked_target(given["output"], forms.suffixes, inputs)], given.get("language")
    if language and form not in (language, "text"):
        raise InputError(f"--format {language} does not suit '{given['output']}'", "Leave it out: the suffix decides.")
    return language or form


def _with_latex_notes(result: Any, wanted: set[str | None]) -> Any:
    """Only LaTeX and JSON hold the formula's LaTeX, so other forms need no note on it."""
    if not (result.latex and wanted & {"latex", "json"}):
        return result
    from rfeasibility.output.formula_files import latex_notes

    return replace(result, notes=(*result.notes, *latex_notes(result, titled="latex" in wanted)))


def _printed(command: Command, result: Any, given: dict[str, Any], files: tuple[str, ...]) -> Answer:
    has_rows = command.forms.has_rows
    if given["as_json"]:
        if has_rows and not given["output"]:
            raise InputError(f"{command.name} --json has nowhere to put the points", "Add -o runs.csv.")
        return Answer(result.outcome, _rendered(command, result, "json", files))
    form = "text" if files else "csv" if has_rows and has_rows(result) else given.get("language") or "text"
    text = _rendered(command, result, form, files, sys.stdout.isatty())
    return Answer(result.outcome, text, form != "text", result.notes if form in ("csv", "latex") else ())


def answer(command: click.Command, given: dict[str, Any]) -> Answer:
    """Run a command with its parsed options."""
    if not isinstance(command, Command):
        assert command.callback is not None
        return Answer("done", [command.callback(**given)])
    file_form, language = _file_form(command.forms, given), given.get("language")
    if language in ("python", "c") and given["as_json"] and not file_form:
        raise InputError(f"--json has nowhere to put the code of --format {language}", "Add -o FILE.")
    result = command.run(given)
    if command.forms.formula:
        result = _with_latex_notes(result, {file_form, language, "json" if given["as_json"] else None})
    files = result.files if command.forms.own_files else ()
    if file_form:
        from rfeasibility.output.files import write_text

        write_text(given["output"], _rendered(command, result, file_form))
        files = (given["output"],)
    return _printed(command, result, given, files)
