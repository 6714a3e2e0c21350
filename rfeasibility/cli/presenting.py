"""Run a parsed command, write its file, and give the text for standard output."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import click

import rfeasibility as api
from rfeasibility.base.errors import InputError
from rfeasibility.cli.analyses import ANALYSES, analyse
from rfeasibility.cli.console import shown

_FORMULA = {".tex": "latex", ".py": "python", ".c": "c"}
_PLAIN = {".json": "json", ".txt": "text"}
_FORMATS = {"check": {".csv": "csv"}, "simplify": _FORMULA, "psi": {".csv": "csv", **_FORMULA}}


@dataclass(frozen=True)
class Answer:
    outcome: str
    text: Iterable[str]
    is_document: bool = False  # code or data for a program to read, and not text for a person
    asides: Iterable[str] = ()  # the notes that a document has no place for


def _lines(name: str, result: Any) -> Iterator[str]:
    if name == "verify":
        from rfeasibility.output.verify_table import table

        return table(result)
    from rfeasibility.output.terminal import describe

    return describe(result)


def _rendered(name: str, result: Any, form: Any, files: tuple[str, ...] = (), terminal: bool = False) -> Iterable[str]:
    if form == "json":
        from rfeasibility.output.json_output import json_text

        return json_text(result, name, files)
    if form == "text":
        lines = [*_lines(name, result), *(f"Wrote {file}" for file in files)]
        return [shown(line, terminal) + "\n" for line in lines]
    if form == "csv":
        from rfeasibility.output.csv_output import columns_csv, verdicts_csv

        if name == "sample":
            return columns_csv(result.columns, result.count)
        if not result.points:
            raise InputError("there are no points to write as CSV", "Give --point, --points or --grid.")
        return verdicts_csv(result.points, getattr(result, "table", None))
    from rfeasibility.output.formula_files import formula_file

    return [formula_file(result, form)]


def _file_format(name: str, given: dict[str, Any]) -> str:
    from rfeasibility.output.files import checked_target

    formats = {**_FORMATS.get(name, {}), **_PLAIN}
    inputs = [path for path in (given.get("file"), given.get("table"), *given.get("paths", ())) if path]
    form, language = formats[checked_target(given["output"], formats, inputs)], given.get("language")
    if language and form not in (language, "text"):
        raise InputError(f"--format {language} does not suit '{given['output']}'", "Leave it out: the suffix decides.")
    return language or form


def _with_latex_notes(result: Any, forms: set[str | None]) -> Any:
    """Only LaTeX and JSON hold the formula's LaTeX, so other forms need no note on it."""
    if not (getattr(result, "latex", None) and forms & {"latex", "json"}):
        return result
    from rfeasibility.output.formula_files import latex_notes

    return replace(result, notes=(*result.notes, *latex_notes(result, titled="latex" in forms)))


def answer(command: click.Command, given: dict[str, Any]) -> Answer:
    name = str(command.name)
    # The other commands write their own files.
    file_format = _file_format(name, given) if given.get("output") and name in (*ANALYSES, "verify") else None
    if given.get("language") in ("python", "c") and given["as_json"] and not file_format:
        raise InputError(f"--json has nowhere to put the code of --format {given['language']}", "Add -o FILE.")
    if name in ANALYSES:
        result: Any = analyse(command, api.load(given["file"]), given)
    else:
        assert command.callback is not None
        result = command.callback(**{key: value for key, value in given.items() if key != "as_json"})
    if isinstance(result, str):
        return Answer("done", [result])
    result = _with_latex_notes(result, {file_format, given.get("language"), "json" if given["as_json"] else None})
    files = getattr(result, "files", ())
    if file_format:
        from rfeasibility.output.files import write_text

        write_text(given["output"], _rendered(name, result, file_format))
        files = (given["output"],)
    if given["as_json"]:
        if name == "sample" and not given["output"]:
            raise InputError("sample --json has nowhere to put the points", "Add -o runs.csv.")
        return Answer(result.outcome, _rendered(name, result, "json", files))
    form = "text" if files else "csv" if name == "sample" and result.count else given.get("language") or "text"
    text = _rendered(name, result, form, files, sys.stdout.isatty())
    return Answer(result.outcome, text, form != "text", result.notes if form in ("csv", "latex") else ())
