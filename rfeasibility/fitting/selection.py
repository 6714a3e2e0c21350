"""Choosing a polynomial: the richest that the runs support, stepwise selection of its effects, and Box-Cox."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rfeasibility.fitting.anova import f_test
from rfeasibility.fitting.factors import Factors
from rfeasibility.fitting.regression import BARELY_SEPARABLE, INSEPARABLE, Regression
from rfeasibility.fitting.terms import Effect, Term, base_effects, in_order, is_power, is_within, terms_of

SIGNIFICANT = 0.05  # the p-value below which an effect enters or stays
FEWEST_TO_TEST = 2  # residual degrees of freedom; with one, no t below 12.7 is significant
_BOX_COX_MARGIN = 3.84 / 2  # of log-likelihood: the 95% interval of the power


@dataclass(frozen=True)
class Selector:
    """Every model has the `blocks`' terms."""

    regression: Regression
    factors: Factors
    blocks: Sequence[Term]

    def terms(self, effects: Sequence[Effect]) -> list[Term]:
        """Blocks follow the constant, so that an interaction that is confounded with them takes the blame."""
        terms, start = terms_of(effects, self.factors), len(base_effects(self.factors))
        return [*terms[:start], *self.blocks, *terms[start:]]

    def freedom(self, effects: Sequence[Effect]) -> int:
        return self.regression.runs - len(self.terms(effects))

    def richest(self, pool: Sequence[Effect], spare_runs: int) -> list[Effect]:
        """The largest model that leaves `spare_runs`, and in which no effect could stand for another.

        Of two effects that are aliased, neither is kept, since the runs cannot say which it is. Linear effects stay.
        """
        linear = [effect for effect in pool if len(effect) <= 1]
        if self.freedom(pool) >= spare_runs and not self.regression.inseparable(self.terms(pool), INSEPARABLE):
            return list(pool)
        families = (pool, [e for e in pool if not is_power(e)], [e for e in pool if len(set(e)) <= 1])
        models = [model for model in map(self._clear, families) if self.freedom(model) >= spare_runs]
        return min(models, key=self.freedom, default=linear)

    def _clear(self, effects: Sequence[Effect]) -> list[Effect]:
        found = self.regression.inseparable(self.terms(effects), BARELY_SEPARABLE)
        aliased = {*found, *(term for partners in found.values() for term in partners)}
        lost = [e for e in effects if len(e) > 1 and not aliased.isdisjoint(terms_of([e], self.factors))]
        return [e for e in effects if e not in lost and not any(is_within(other, e) for other in lost)]

    def _squares(self, effects: Sequence[Effect], response: int) -> float:
        return max(self.regression.factorised(self.terms(effects), response)[2], self.regression.rounding(response))

    def box_cox(self, effects: Sequence[Effect], log_slopes: Sequence[float]) -> int:
        """The position of the likeliest scale of a response; or the first, unless the runs reject that at 5%."""
        likelihoods = [
            self.regression.runs
            * (slope - math.log(self._squares(effects, r)) / 2 - math.log(self.regression.sizes[r]))
            for r, slope in enumerate(log_slopes)
        ]
        # With few spare runs, the likelihood overstates its evidence by about this ratio.
        margin = _BOX_COX_MARGIN * self.regression.runs / max(self.freedom(effects), 1e-9)
        return int(np.argmax(likelihoods)) if max(likelihoods) - likelihoods[0] > margin else 0

    def stepwise(self, pool: Sequence[Effect], response: int) -> list[Effect]:
        """From the richest model, drop the weakest effect while one is not significant, or else add the strongest.

        An effect stays as long as one that contains it does, and enters together with those that it contains.
        """
        model = self.richest(pool, FEWEST_TO_TEST)
        if self.freedom(model) < FEWEST_TO_TEST:
            model = base_effects(self.factors)
        within = {whole: {part for part in pool if is_within(part, whole)} for whole in pool}
        seen = set()
        while tuple(model) not in seen:
            seen.add(tuple(model))
            needed = set(base_effects(self.factors)).union(*(within[effect] for effect in model))
            p, weakest = max(self._removals(model, needed, response), default=(0, ()))
            if p > SIGNIFICANT:
                model = [effect for effect in model if effect != weakest]
                continue
            additions = [
                in_order({effect, *within[effect]}.difference(model)) for effect in pool if effect not in model
            ]
            p, strongest = min(self._additions(model, additions, response), key=lambda x: x[0], default=(1, []))
            if p < SIGNIFICANT:
                model = in_order([*model, *strongest])
        return model

    def _removals(self, model: list[Effect], needed: set[Effect], response: int) -> Iterator[tuple[float, Effect]]:
        terms = self.terms(model)
        triangle, projected, squares = self.regression.factorised(terms, response)
        inverse, row_of = np.linalg.inv(triangle), {term: row for row, term in enumerate(terms)}
        residual = max(squares, self.regression.rounding(response))
        for effect in (effect for effect in model if effect not in needed):
            rows = inverse[[row_of[term] for term in terms_of([effect], self.factors)]]
            explained = float(np.square(projected @ np.linalg.qr(rows.T)[0]).sum())
            yield f_test(explained, len(rows), residual, self.regression.runs - len(terms))[1], effect

    def _additions(
        self, model: list[Effect], additions: list[list[Effect]], response: int
    ) -> Iterator[tuple[float, list[Effect]]]:
        regression, spare = self.regression, self.freedom(model)
        basis = np.linalg.qr(regression.columns(self.terms(model)))[0]
        errors = regression.target(response) - basis @ (basis.T @ regression.target(response))
        for effects in additions:
            columns = regression.columns(terms_of(effects, self.factors))
            columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-6)
            directions, triangle = np.linalg.qr(columns - basis @ (basis.T @ columns))
            count = columns.shape[1]
            if spare - count >= FEWEST_TO_TEST and np.abs(triangle.diagonal()).min() > BARELY_SEPARABLE:
                along = errors @ directions
                left = max(float(np.square(errors - directions @ along).sum()), regression.rounding(response))
                # Rounded, so that of two aliased effects the earlier one wins on every machine.
                yield float(f"{f_test(float(along @ along), count, left, spare - count)[1]:.6g}"), effects

    def aliases(self, model: Sequence[Effect], pool: Sequence[Effect]) -> dict[Effect, list[Effect]]:
        """Each effect of the model that others of the pool, of the same order, could take the place of."""
        found: dict[Effect, list[Effect]] = {}
        lower = [effect for effect in model if len(effect) <= 1]
        basis = np.linalg.qr(self.regression.columns(self.terms(lower)))[0]
        directions = {}
        for effect in (effect for effect in pool if len(effect) > 1):
            column = self.regression.columns(terms_of([effect], self.factors))[:, 0]
            rest = column - basis @ (basis.T @ column)
            directions[effect] = rest / max(np.linalg.norm(rest), 1e-6)
        for effect in (effect for effect in model if effect in directions):
            if twins := [e for e, d in directions.items() if e not in model and abs(d @ directions[effect]) > 0.999]:
                found[effect] = twins
        return found
