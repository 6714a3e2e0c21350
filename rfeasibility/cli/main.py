"""The entry point, and the one place that turns outcomes into exit codes.

`main` sets up the process and `run` handles one command line. Click parses it, `presenting.answer` runs the command,
and every error becomes an `Answer` too, so that all output leaves by one path.
"""

import gc
import io
import json
import os
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from typing import NoReturn

import click

from rfeasibility.base.blas import use_one_thread
from rfeasibility.base.errors import InputError
from rfeasibility.base.version import JSON_SCHEMA, __version__
from rfeasibility.cli.analyses import ANALYSES
from rfeasibility.cli.console import complain, error_lines, is_closed_pipe, progress_bar, silence, write_as_utf8
from rfeasibility.cli.presenting import Answer, answer
from rfeasibility.cli.tools import TOOLS

EXIT_CODES = {"done": 0, "negative": 1, "error": 2, "undecided": 3, "crashed": 70, "interrupted": 130}
COMMANDS = {**ANALYSES, **TOOLS}


class _Help(Exception):
    """The text of --help or --version."""


def _parsed(make_context: Callable[[], click.Context]) -> click.Context:
    """Click prints help as it parses. Holding that back lets `run` handle a failed write as for any result."""
    with redirect_stdout(io.StringIO()) as printed:
        try:
            return make_context()
        except click.exceptions.Exit:
            raise _Help(printed.getvalue()) from None


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order declared, not the alphabet's."""
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Answer:
        """Commands return a result and print nothing, so their parsed options go to `answer`."""
        name, command, args = self.resolve_command(ctx, ctx.args)
        assert command is not None
        with _parsed(lambda: command.make_context(name, args, parent=ctx)) as inner, progress_bar():
            return answer(command, inner.params)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Keep the command's name in `ctx.args` for `invoke`. Click would move it to a private attribute."""
        super().parse_args(ctx, list(args))
        if not ctx.resilient_parsing:
            ctx.args = args[1:] if args[:1] == ["--"] else args
            if not ctx.args:
                ctx.fail("Missing command.")
        return ctx.args


@click.group(
    cls=_Group, commands=COMMANDS, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="rfeas", message="%(prog)s %(version)s")
def rfeas() -> None:
    """Feasible regions, design spaces and flexibility, from a YAML file of constraints.

    Exit codes: 0 done or feasible; 1 infeasible, not flexible or failed; 2 bad input; 3 undecided.

    Example: rfeas init && rfeas volume problem.yaml
    """


def _refusal(error: InputError, args: Sequence[str], outcome: str = "error") -> Answer:
    """Report an error on standard error. With --json, the answer holds it too."""
    complain(error_lines(error))
    place = error.place
    details = {"message": error.message, "file": place.file, "line": place.line, "column": place.column}
    data: dict[str, object] = {
        "schema": JSON_SCHEMA,
        "command": args[0] if args[0] in COMMANDS else None,
        "version": __version__,
        "notes": [],
    }
    return Answer(outcome, [json.dumps({**data, "error": details}, indent=2) + "\n"] if "--json" in args else [])


def _answer(args: list[str]) -> Answer:
    try:
        with _parsed(lambda: rfeas.make_context("rfeas", list(args or ["--help"]))) as context:
            return rfeas.invoke(context)
    except _Help as help_text:
        return Answer("done" if args else "error", [str(help_text)])
    except click.ClickException as error:
        where = getattr(getattr(error, "ctx", None), "command_path", "rfeas")
        return _refusal(InputError(error.format_message().rstrip("."), f"See '{where} --help'."), args)
    except InputError as error:
        return _refusal(error.with_flags, args)
    except BrokenPipeError:
        raise
    except MemoryError:
        return _refusal(InputError("there is not enough memory", "Ask for less, or allow more."), args, "crashed")
    except Exception as error:
        traceback.print_exc()
        fault = InputError(f"internal error: {error!r}", "This is a fault in rfeas. Please report it, with the file.")
        return _refusal(fault, args, "crashed")


def run(args: list[str]) -> int:
    """Run one command line, and give its exit code."""
    outcome = "error"
    try:
        found = _answer(args)
        outcome = found.outcome
        complain(found.asides)
        if found.is_document:
            write_as_utf8(sys.stdout)
        sys.stdout.writelines(found.text)
        sys.stdout.flush()
    except KeyboardInterrupt:
        complain(["Interrupted."])
        return EXIT_CODES["interrupted"]
    except OSError as error:
        if not is_closed_pipe(error, sys.stdout):  # a reader that has seen enough changes no verdict
            complain([f"Error: cannot write the output: {error.strerror}"])
            outcome = "error"
        silence(sys.stdout)
    except Exception:
        traceback.print_exc()
        outcome = "crashed"
    return EXIT_CODES[outcome]


def main() -> NoReturn:
    if instruction := os.environ.get("_RFEAS_COMPLETE"):
        from click.shell_completion import shell_complete

        sys.exit(shell_complete(rfeas, {}, "rfeas", "_RFEAS_COMPLETE", instruction))
    use_one_thread()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    # Expression graphs hold many objects and no cycles, so frequent collections only cost time.
    gc.set_threshold(50_000)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by the caller, who wants only the exit code
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    code = run(sys.argv[1:])
    gc.freeze()  # or Python would go through every object once more as it exits
    sys.exit(code)
