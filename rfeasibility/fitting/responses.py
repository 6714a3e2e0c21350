"""Gives each response its model: chooses the terms and the scale, refuses what the runs cannot carry, and fits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting import transforms
from rfeasibility.fitting.choices import Choice
from rfeasibility.fitting.factors import Factor, effect_columns
from rfeasibility.fitting.regression import BARELY_SEPARABLE, INSEPARABLE, Regression
from rfeasibility.fitting.runs import Runs
from rfeasibility.fitting.selection import FEWEST_TO_TEST, Selector
from rfeasibility.fitting.specs import limits_on
from rfeasibility.fitting.surface import Surface
from rfeasibility.fitting.terms import (
    Effect,
    Term,
    base_effects,
    is_power,
    is_within,
    polynomial_effects,
    read_effects,
    term_count,
    term_text,
    terms_of,
)
from rfeasibility.fitting.transforms import Transform

if TYPE_CHECKING:
    from rfeasibility.fitting.kriging import Kriging

DEFAULT_DEGREE = 2
MOST_KRIGING_RUNS = 1_000  # the work grows as their cube


@dataclass(frozen=True, eq=False)
class Response:
    """`observed` is in the response's own units. It and `settings`, the coded columns, cover the runs that measured it.

    `blocks` holds those that the runs fall into, with only the levels that they use.
    """

    name: str
    description: str
    transform: Transform
    effects: Sequence[Effect]
    surface: Surface
    observed: Array
    settings: Array
    blocks: Sequence[Factor]
    notes: tuple[str, ...]
    kriging: "Kriging | None" = None  # the surface again, if it is of that kind

    @property
    def is_kriged(self) -> bool:
        return self.kriging is not None


def fit_responses(
    runs: Runs, choices: Mapping[str, Choice], spare_runs: int = 0, earlier: Mapping[str, Response] | None = None
) -> dict[str, Response]:
    """`spare_runs` are needed beyond the terms. Kriging keeps the form of an `earlier` model, which is quicker."""
    coded = runs.factors.coded(runs.points)
    return {
        name: _Fitter(runs, coded, name, choice, spare_runs, (earlier or {}).get(name)).response()
        for name, choice in choices.items()
    }


class _Fitter:
    def __init__(
        self, runs: Runs, coded: Array, name: str, choice: Choice, spare_runs: int, earlier: Response | None
    ) -> None:
        self.factors, self.place, self.is_simulated = runs.factors, Place(runs.source), runs.is_simulated
        self.name, self.choice, self.spare_runs, self.earlier = name, choice, spare_runs, earlier
        measured = ~np.isnan(runs.responses[name])
        self.observed = runs.responses[name][measured]
        self.settings = coded if measured.all() else coded[:, measured]
        self.blocks: list[Factor] = []
        for block, positions in runs.blocks.items():
            used, positions = np.unique(positions[measured], return_inverse=True)
            self.blocks.append(Factor(block.name, levels=tuple(block.levels[int(level)] for level in used)))
            self.settings = np.vstack([self.settings, *effect_columns(positions.astype(float), len(used))])
        self.block_terms: list[Term] = [(row,) for row in range(len(coded), len(self.settings))]
        self.labels = [*self.factors.labels, *(block.name for block in self.blocks for _ in range(block.width))]
        self.transforms = transforms.candidates(
            choice.transform, name, self.observed, runs.source, choice.model == "kriging"
        )
        if choice.transform == "auto" and choice.model == "kriging":
            self.transforms += transforms.about_limits(self.observed, limits_on(name, runs.specs))
        self.notes: list[str] = []
        if choice.transform == "auto" and choice.model != "kriging" and self.observed.min() <= 0:
            self.notes.append(f"'{name}' is not above 0 in every run, as Box-Cox needs, so it is not transformed.")

    @property
    def _runs_decide(self) -> bool:
        return self.choice.is_open or self.choice.terms == "auto"

    @cached_property
    def pool(self) -> list[Effect]:
        """The effects that were asked for, or those to choose among."""
        choice, factors = self.choice, self.factors
        degree = choice.degree or DEFAULT_DEGREE
        if choice.terms not in ("", "auto", "interactions"):
            pool = read_effects(choice.terms, factors)
        else:
            pool = polynomial_effects(factors, degree) or []
            pool = [effect for effect in pool if choice.terms != "interactions" or not is_power(effect)]
        if self._runs_decide and choice.degree is None and not 0 < term_count(pool, factors) <= limits.FIT_TERMS:
            self.notes.append(
                f"A quadratic for '{self.name}' would have over {limits.FIT_TERMS} terms, so it is linear."
            )
            pool = polynomial_effects(factors, 1) or []
        if not 0 < term_count(pool, factors) + len(self.block_terms) * bool(pool) <= limits.FIT_TERMS:
            count = term_count(pool, factors) + len(self.block_terms) if pool else "far too many"
            cause = f"{self._model(pool)} has {count} terms, and the limit is {limits.FIT_TERMS}"
            raise InputError(cause, "Lower --degree, or use fewer inputs or levels.")
        return pool

    @cached_property
    def selector(self) -> Selector:
        terms = [*terms_of(self.pool, self.factors), *self.block_terms]
        scales = [transform.forward(self.observed) for transform in self.transforms]
        return Selector(
            Regression(self.settings, len(self.factors.labels), terms, scales), self.factors, self.block_terms
        )

    def response(self) -> Response:
        selector, choice = self.selector, self.choice
        if choice.model == "kriging":
            return self._kriged()
        effects = selector.richest(self.pool, self.spare_runs) if self._runs_decide else self.pool
        if choice.terms == "auto":
            self._check([effect for effect in effects if len(effect) <= 1], self.spare_runs)
            scale = self._scale(selector.richest(self.pool, FEWEST_TO_TEST))
            effects = selector.stepwise(self.pool, scale)
            self.notes += self._selection_notes(effects)
        self._check(effects, self.spare_runs)
        if choice.terms != "auto":
            scale = self._scale(effects)
            self.notes += self._model_notes(effects)
        surface = selector.regression.solve(selector.terms(effects), scale)
        return self._with(self._description(effects), scale, effects, surface)

    def _with(self, description: str, scale: int, effects: Sequence[Effect], surface: Surface) -> Response:
        transform = self.transforms[scale]
        if len(self.transforms) > 1 and self.choice.model != "kriging":
            chosen = f"chooses {transform.text.format(self.name)}" if scale else f"leaves '{self.name}' as it is"
            self.notes.append(f"Box-Cox {chosen}.")
        if transform.name == "asinh":
            self.notes.append(
                f"'{self.name}' is fitted as {transform.text.format(self.name)}, so that values far from its limit "
                "do not swamp those near it."
            )
        runs = self.observed, self.settings, self.blocks
        return Response(self.name, description, transform, effects, surface, *runs, tuple(self.notes))

    def _scale(self, effects: Sequence[Effect]) -> int:
        return self.selector.box_cox(effects, self._log_slopes) if len(self.transforms) > 1 else 0

    @property
    def _log_slopes(self) -> list[float]:
        return [item.log_slope(self.observed) for item in self.transforms] if len(self.transforms) > 1 else [0.0]

    def _kriged(self) -> Response:
        from rfeasibility.fitting.kriging_choice import KrigingChoice

        selector, chooser, earlier = self.selector, KrigingChoice(self.selector, not self.is_simulated), self.earlier
        if len(self.observed) > MOST_KRIGING_RUNS:
            cause = f"kriging takes at most {MOST_KRIGING_RUNS} runs, and '{self.name}' has {len(self.observed)}"
            raise InputError(cause, "Use a polynomial, or fewer runs.", self.place)
        richest = selector.richest(self.pool, FEWEST_TO_TEST) if self._runs_decide else self.pool
        trends = chooser.trends(richest) if self._runs_decide else [richest]
        self._check(trends[0], FEWEST_TO_TEST)
        for scale, effects in product(range(len(self.transforms)), (*trends, richest)):
            if chooser.is_exact(effects, scale):
                self.notes.append(f"A polynomial passes through every run of '{self.name}', so it needs no kriging.")
                surface = selector.regression.solve(selector.terms(effects), scale)
                return self._with(self._description(effects), scale, effects, surface)
        if earlier and earlier.kriging and earlier.transform in self.transforms:
            scale, effects = self.transforms.index(earlier.transform), earlier.effects
            kriging = chooser.kriged(effects, scale, earlier.kriging.kernel, earlier.kriging)
        else:
            scale, effects, kriging = chooser.best(trends, self._log_slopes)
        description = f"kriging, {self._family(effects)} trend"
        return replace(self._with(description, scale, effects, kriging), kriging=kriging)

    def _names(self, effects: Sequence[Effect], most: int = 12) -> str:
        return listed((term_text(effect, self.factors.names) for effect in effects), most)

    def _family(self, effects: Sequence[Effect]) -> str:
        degree = max(map(len, effects))
        if len(effects) == len(base_effects(self.factors)) and not self.factors.parts:
            return "constant"
        full = polynomial_effects(self.factors, degree) or []
        if list(effects) == full:
            return {1: "linear", 2: "quadratic", 3: "cubic"}.get(degree, f"degree {degree}")
        if degree == 2 and list(effects) == [effect for effect in full if not is_power(effect)]:
            return "interactions"
        return "chosen terms"

    def _description(self, effects: Sequence[Effect]) -> str:
        family = "selected terms" if self.choice.terms == "auto" else self._family(effects)
        return f"{family}, mixture" if self.factors.parts else family

    def _model(self, effects: Sequence[Effect]) -> str:
        degree = max(map(len, effects), default=self.choice.degree or DEFAULT_DEGREE)
        return f"{'the model' if self.choice.terms else f'degree {degree}'} for {self.name}"

    def _remedy(self, effects: Sequence[Effect], runs: str) -> str:
        degree = max(map(len, effects))
        if degree <= 1:
            return f"Add {runs}, or leave out an input."
        if self.choice.degree is None or self.choice.terms:
            return f"Add {runs}, or use fewer --terms."
        return f"Add {runs}, or use --degree {degree - 1}. With no degree or terms given, the runs decide the model."

    def _check(self, effects: Sequence[Effect], spare_runs: int) -> None:
        """Refuses terms that the runs cannot separate, and gives a note on those that they barely can."""
        terms, regression = self.selector.terms(effects), self.selector.regression
        if (missing := spare_runs - self.selector.freedom(effects)) > 0:
            shown = listed(dict.fromkeys(term_text(term, self.labels) for term in terms), most=28)
            purpose = ["", ", and --confidence needs one run more than that", ", and kriging needs two runs more"]
            cause = f"{regression.runs} runs are too few: {self._model(effects)} has {len(terms)} terms ({shown})"
            raise InputError(cause + purpose[spare_runs], self._remedy(effects, f"at least {missing} more"), self.place)
        fix = self._remedy(effects, "runs at other levels or combinations of these inputs")
        if found := regression.inseparable(terms, INSEPARABLE):
            raise InputError(f"for {self.name}, the runs cannot separate {self._pairs(found)}", fix, self.place)
        if found := regression.inseparable(terms, BARELY_SEPARABLE):
            doubt = "so the fit is unreliable away from the runs"
            self.notes.append(f"For {self.name}, the runs barely separate {self._pairs(found)}, {doubt}. {fix}")

    def _pairs(self, found: Mapping[Term, Sequence[Term]]) -> str:
        def named(terms: Sequence[Term]) -> str:
            return listed(dict.fromkeys(term_text(term, self.labels) if term else "the constant" for term in terms))

        pairs = list(dict.fromkeys(f"{named([term])} from {named(others) or 'zero'}" for term, others in found.items()))
        return "; ".join(pairs[:8]) + (f"; and {len(pairs) - 8} more" if len(pairs) > 8 else "")

    def _model_notes(self, effects: Sequence[Effect]) -> Iterator[str]:
        if left_out := [effect for effect in self.pool if effect not in effects]:
            yield (
                f"The runs cannot support a full quadratic for '{self.name}', so its model is "
                f"{self._family(effects).replace('chosen terms', 'smaller')}, without {self._names(left_out, 6)}."
            )
        elif self.choice.terms not in ("", "interactions") and not self.factors.parts:
            lower = {effect[:i] + effect[i + 1 :] for effect in effects for i in range(len(effect))}
            if gaps := sorted(part for part in lower - set(effects) if any(is_within(part, e) for e in effects)):
                yield f"The terms for '{self.name}' lack {self._names(gaps)}, so they hold for the coded inputs only."

    def _selection_notes(self, effects: Sequence[Effect]) -> Iterator[str]:
        yield (
            f"The terms for '{self.name}' were selected on these same runs, so its p-values, Q² and prediction bounds "
            "flatter it."
        )
        for effect, twins in self.selector.aliases(effects, self.pool).items():
            yield f"For '{self.name}', the runs cannot tell {self._names([effect])} from {self._names(twins)}."
