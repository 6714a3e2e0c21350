"""The options that commands share, and the small languages of their values."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., Any])


def split_items(text: str) -> list[str]:
    """Split at the commas outside brackets, so that a value may be max(1, 2)."""
    return [item.strip() for item in re.split(r",(?![^()]*\))", text)]


def _named(items: list[str], example: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise click.BadParameter(f"'{item}' is not name=value. Write {example}, with a point for decimals.")
        if name in found:
            raise click.BadParameter(f"'{name}' is given twice.")
        found[name] = value
    return found


def parse_point(text: str) -> dict[str, str] | list[str]:
    """Values by name, as in a=1,b=2; or in declared order, as in 1,2."""
    return _named(split_items(text), "a=1,b=2.5") if "=" in text else split_items(text)


def parse_settings(texts: tuple[str, ...]) -> dict[str, str]:
    return _named(all_items(texts), "a=1,b=2.5")


def parse_ranges(texts: tuple[str, ...], flag: str) -> dict[str, tuple[float, float]]:
    from rfeasibility.problem.numbers import real

    ranges = {}
    for name, value in _named(all_items(texts), "a=1:1.2").items():
        if value.count(":") != 1:
            raise click.BadParameter(f"'{value}' is not a range. Write {name}=1:1.2.")
        lower, upper = (real(end, f"an end of {flag} {name}") for end in value.split(":"))
        ranges[name] = (lower, upper)
    return ranges


def parse_degrees(texts: tuple[str, ...]) -> dict[str, int]:
    """By response. The key "" is for all of them."""
    degrees = {}
    for item in all_items(texts):
        name, _, value = item.rpartition("=")
        if not re.fullmatch(r"[0-9]{1,4}", value.strip()):
            raise click.BadParameter(f"'{item}' is not a degree. Write 2, or y=1 for one response.")
        degrees[name.strip()] = int(value)
    return degrees


def parse_by_response(texts: tuple[str, ...]) -> dict[str, str]:
    """As `parse_degrees`, for words. A comma starts another item only before 'y=', so that a list may hold commas."""
    items = (item.rpartition("=") for text in texts for item in re.split(r",(?=[^,=]*=)", text))
    return {name.strip(): value.strip() for name, _, value in items}


def all_items(texts: tuple[str, ...]) -> list[str]:
    return [item for text in texts for item in split_items(text)]


def only_one(texts: tuple[str, ...]) -> str | None:
    """Click would keep the last value alone, and a table that is dropped in silence could hide a failure."""
    if len(texts) > 1:
        raise click.BadParameter("it is given more than once. Run the command for each.")
    return texts[0] if texts else None


def unused(*flags: str) -> Callable[[F], F]:
    """Shared options that change nothing here, so that a script can pass the same ones to every command."""
    return bundle(*(click.option(flag, type=float, hidden=True, expose_value=False) for flag in flags))


def parsed(parse: Callable[[Any], Any]) -> Callable[[click.Context, click.Parameter, Any], Any]:
    """A click callback that applies `parse` to a value that was given."""
    return lambda _context, _parameter, value: None if value is None else parse(value)


def bundle(*decorators: Callable[[F], F]) -> Callable[[F], F]:
    """Several options as one decorator, in the order that --help lists them."""

    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def names(flag: str, meaning: str) -> Callable[[F], F]:
    listed = parsed(lambda texts: all_items(texts) or None)
    return click.option(flag, multiple=True, metavar="A,B", callback=listed, help=meaning)


def by_response(flag: str, metavar: str, meaning: str) -> Callable[[F], F]:
    text = f"{meaning} Y={metavar} is for one response. Repeatable."
    return click.option(flag, multiple=True, metavar=metavar, callback=parsed(parse_by_response), help=text)


def output(formats: str) -> Callable[[F], F]:
    return click.option(
        "-o", "--output", type=click.Path(readable=False), metavar="FILE", help=f"Write to FILE: {formats}."
    )


file = click.argument("file", type=click.Path(readable=False))
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="A=1,B=2",
    callback=parsed(parse_settings),
    help="Override a parameter, or hold a variable or control at a value.",
)
joint = click.option("--joint", is_flag=True, help="Treat the controls as further axes.")
rtol = click.option(
    "--rtol", type=float, metavar="X", help="Relative accuracy wanted. Exit code 3 if it is not reached."
)
seed = click.option("--seed", type=int, default=0, metavar="N", help="Random seed (default 0).")
timeout = click.option("--timeout", type=float, metavar="SECONDS", help="Stop then, with the bounds reached.")
samples = click.option("--samples", type=int, metavar="N", help="A fixed number of samples.")
points = click.option(
    "--point",
    "points",
    multiple=True,
    metavar="A=1,B=2",
    callback=parsed(lambda texts: list(map(parse_point, texts))),
    help="A point, by name or as 1,2 in declared order. Repeatable.",
)
language = click.option(
    "--format",
    "language",
    type=click.Choice(["text", "latex", "python", "c"]),
    help="Text, a LaTeX document, or a function that needs no rfeas.",
)
