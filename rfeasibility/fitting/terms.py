"""The terms of a polynomial model: the usual families, Scheffé's forms for mixtures, and lists that users write.

An effect is a product of factors, and a term is a product of coded columns. They differ only for a category, whose
effects have a term for each of its columns.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement, product

import numpy as np

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, suggest
from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.factors import Factors
from rfeasibility.fitting.runs import find_name

Term = tuple[int, ...]  # the columns that are multiplied: (0, 0, 2) is a^2*c, and () is the constant
Effect = tuple[int, ...]  # likewise, of factors

DEGREES = {"linear": 1, "interactions": 2, "quadratic": 2, "cubic": 3}
_POWER = re.compile(r"(.*?)(?:\^\s*(\d{1,3}))?")


def term_text(term: Term, names: Sequence[str]) -> str:
    factors = (names[i] + (f"^{term.count(i)}" if term.count(i) > 1 else "") for i in dict.fromkeys(term))
    return "*".join(factors) or "1"


def in_order(effects: Iterable[Effect]) -> list[Effect]:
    """Simplest first, so that an inseparable term is blamed on simpler ones."""
    return sorted(set(effects), key=lambda effect: (len(effect), -len(set(effect)), effect))


def is_power(effect: Effect) -> bool:
    return len(set(effect)) < len(effect)


def is_within(part: Effect, whole: Effect) -> bool:
    """Whether a hierarchical model that has `whole` must have `part`."""
    return len(part) < len(whole) and set(part) <= set(whole) and not Counter(part) - Counter(whole)


def base_effects(factors: Factors) -> list[Effect]:
    """What every model has: a constant or, since they add up to one, the parts of a mixture."""
    return [(part,) for part in factors.parts] or [()]


def polynomial_effects(factors: Factors, degree: int) -> list[Effect] | None:
    """Every effect up to the degree, or None if they are too many to fit."""
    numbers = sum(not factor.levels for factor in factors) - bool(factors.parts)
    if math.comb(numbers + degree, degree) > limits.FIT_TERMS**2 // 10:
        return None
    effects: list[Effect] = []
    for size in range(degree + 1):
        candidates = combinations_with_replacement(range(len(factors)), size)
        for effect in (effect for effect in candidates if _is_needed(effect, degree, factors)):
            effects.append(effect)
            if len(effects) > limits.FIT_TERMS**2 // 10:
                return None
    return in_order(effects)


def _is_needed(effect: Effect, degree: int, factors: Factors) -> bool:
    """Whether the polynomial's other effects do not already span this one."""
    if any(factors[index].levels and effect.count(index) > 1 for index in effect):
        return False
    # The parts add up to one. So an effect is the sum of its products with each part, if the degree allows those, and
    # a power of the last part in it follows from lower ones.
    if parts := [index for index in effect if index in factors.parts]:
        return parts.count(parts[-1]) == 1
    return not factors.parts or len(effect) == degree > 0


def terms_of(effects: Iterable[Effect], factors: Factors) -> list[Term]:
    return [term for effect in effects for term in product(*(factors.columns[index] for index in effect))]


def term_count(effects: Iterable[Effect], factors: Factors) -> int:
    return sum(math.prod(factors[index].width for index in effect) for effect in effects)


def design_matrix(terms: Sequence[Term], coded: Array) -> Array:
    """A row for each term. Blocks' columns come last in `coded`, and leaving them out averages over the blocks."""
    design, row_of = np.ones((len(terms), coded.shape[1])), {}
    for row, term in enumerate(terms):
        row_of[term] = row
        if term and term[-1] >= len(coded):
            design[row] = 0
        elif term and term[:-1] in row_of:
            np.multiply(design[row_of[term[:-1]]], coded[term[-1]], out=design[row])
        elif term:
            np.prod(coded[list(term)], axis=0, out=design[row])
    return design


def read_effects(text: str, factors: Factors) -> list[Effect]:
    """From a list such as 'A + B + A*B + A^2'. 'A:B' and R's 'I(A^2)' are read too."""
    plain = re.sub(r"\bI\(([^()]*)\)", r"\1", text).replace("**", "^").replace("²", "^2").replace("³", "^3")
    written = [item.strip() for item in re.split(r"[+,]", plain)]
    return in_order([*base_effects(factors), *(_effect(item, text, factors) for item in written if item != "1")])


def _effect(written: str, text: str, factors: Factors) -> Effect:
    effect = tuple(sorted(_multiplied(written, text, factors)))
    if not 0 < len(effect) <= limits.FIT_DEGREE:
        raise InputError(f"the term '{written}' has degree {len(effect)}", f"Keep it from 1 to {limits.FIT_DEGREE}.")
    if raised := [factors[i].name for i in effect if factors[i].levels and effect.count(i) > 1]:
        raise InputError(f"the term '{written}' has a power of the category '{raised[0]}'", "Leave the power out.")
    return effect


def _multiplied(written: str, text: str, factors: Factors) -> Iterator[int]:
    for piece in re.split(r"[*:×·]", written):
        base, power = _POWER.fullmatch(piece.strip()).groups("1")  # type: ignore[union-attr]
        base = base.strip()
        if not re.fullmatch(r"\w[\w .]*", base):
            fix = "Join terms with '+', as in 'A + B + A*B + A^2'. For one response, start with 'y='."
            raise InputError(f"cannot read the term '{written[:40]}' of '{text[:80]}'", fix)
        if (name := find_name(base, factors.names) or find_name(base.removesuffix("_coded"), factors.names)) is None:
            known = [*factors.names, *([*DEGREES, "auto"] if base == text.strip() else [])]
            raise InputError(f"--terms names '{base[:40]}', which is no input", suggest(base, known))
        yield from [factors.names.index(name)] * int(power)
