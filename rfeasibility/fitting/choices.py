"""What the user asks of each response's model: its kind, terms and transform, given for all responses or for one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, listed, suggest
from rfeasibility.fitting import transforms
from rfeasibility.fitting.runs import find_name
from rfeasibility.fitting.terms import DEGREES

MODELS = ("polynomial", "kriging")
Words = str | Mapping[str, str] | None  # in a mapping by response, the key '' is for all others


@dataclass(frozen=True)
class Choice:
    """`terms` is 'auto', 'interactions', a list of terms, or '' for every term up to the degree.

    With neither terms nor a degree, the runs decide.
    """

    model: str = "polynomial"
    terms: str = ""
    degree: int | None = None
    transform: str = "none"

    @property
    def is_open(self) -> bool:
        return not self.terms and self.degree is None


def _by_response(given: Any, what: str, responses: Sequence[str], with_names: Callable[[str], str]) -> dict[str, Any]:
    found = {}
    for key, value in (given if isinstance(given, Mapping) else {} if given is None else {"": given}).items():
        if (name := key and find_name(with_names(str(key)), responses)) is None:
            raise InputError(f"{what} is given for '{key}', which is no response in a spec", suggest(key, responses))
        found[name] = value
    return found


def _word(value: object, flag: str, known: Sequence[str]) -> str:
    word = str(value).strip().lower()
    if (word := {"ln": "log", "boxcox": "auto", "box-cox": "auto"}.get(word, word)) not in known:
        raise InputError(f"{flag} cannot be '{value}'", f"Use one of: {listed(known)}.")
    return word


def _terms_and_degree(terms: object, degree: int | None) -> tuple[str, int | None]:
    text = " + ".join(map(str, terms)) if isinstance(terms, list | tuple) else str(terms).strip()
    word = {"interaction": "interactions", "2fi": "interactions"}.get(text.lower(), text.lower())
    if not text:
        raise InputError("--terms is empty", f"Use one of {listed([*DEGREES, 'auto'])}, or a list such as 'A + A*B'.")
    if word in ("auto", "interactions"):
        return word, degree
    if degree is not None and degree != DEGREES.get(word):
        raise InputError("--terms and --degree ask for different models", "Give one of them.")
    return ("", DEGREES[word]) if word in DEGREES else (text, None)


def read_choices(
    responses: Sequence[str],
    with_names: Callable[[str], str],
    *,
    model: Words = None,
    terms: Words = None,
    degree: int | Mapping[str, int] | None = None,
    transform: Words = None,
) -> dict[str, Choice]:
    """What is given for one response overrides what is given for all, and its degree overrides their terms."""
    models, lists, degrees, scales = (
        _by_response(given, what, responses, with_names)
        for given, what in ((model, "a model"), (terms, "--terms"), (degree, "a degree"), (transform, "a transform"))
    )
    for value in degrees.values():
        if not isinstance(value, Integral) or not 1 <= int(value) <= limits.FIT_DEGREE:
            raise InputError(f"the degree is {value!r}", f"Choose a whole number from 1 to {limits.FIT_DEGREE}.")
    choices = {}
    for name in responses:
        key = name if name in lists or (name in degrees and lists.get("") != "auto") else ""
        order = degrees.get(name, degrees.get(key))
        order = None if order is None else int(order)
        choices[name] = Choice(
            _word(models.get(name, models.get("", "polynomial")), "--model", MODELS),
            *(_terms_and_degree(lists[key], order) if key in lists else ("", order)),
            _word(scales.get(name, scales.get("", "none")), "--transform", transforms.NAMES),
        )
    return choices
