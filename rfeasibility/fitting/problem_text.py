"""Turns fitted models and their specs into a problem file, with comments that explain each part."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import PurePath

import numpy as np

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError
from rfeasibility.fitting.regression import Coding, LeastSquaresFit, Regression, Term, term_text
from rfeasibility.fitting.specs import CautiousWriter, Spec, number_text
from rfeasibility.problem.defining import define
from rfeasibility.problem.yaml_writer import Layout, problem_yaml
from rfeasibility.tables.headers import split_unit, visible
from rfeasibility.tables.reader import Table

_EXTRAPOLATION = "The bounds are the range of the runs. Where there are no runs nearby, the models extrapolate."
_ROUNDING_NOISE = 1e-14  # of a polynomial's largest coefficient


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "\ufffd" for character in visible(text))


def _signed_terms(coefficients: Iterable[float], terms: Sequence[Term], names: Sequence[str]) -> list[str]:
    """A polynomial as ['1.5', '- 2*x', ...]."""
    pieces = [
        f"{'-' if value < 0 else '+'} {number_text(abs(value))}" + (f"*{term_text(term, names)}" if term else "")
        for value, term in zip(coefficients, terms, strict=True)
        if abs(value) > 10.0**-limits.MAGNITUDE
    ] or ["+ 0"]
    return [pieces[0].removeprefix("+").replace(" ", ""), *pieces[1:]]


def _check_size(texts: Iterable[str]) -> None:
    if sum(len(text.encode()) for text in texts) > limits.FILE_BYTES:
        cause = f"the problem file would be larger than {limits.FILE_BYTES} bytes"
        raise InputError(cause, "Lower --degree, use fewer inputs, or leave out --confidence.")


def statistic_text(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:.4f}"


class FitFile:
    """The problem that a fit gives. `degrees` and `solutions` are keyed by response, and `regressions` by degree."""

    def __init__(
        self,
        table: Table,
        codings: Mapping[str, Coding],
        degrees: Mapping[str, int],
        regressions: Mapping[int, Regression],
        solutions: Mapping[str, LeastSquaresFit],
    ) -> None:
        self.table = table
        self.codings = codings
        self.degrees = degrees
        self.regressions = regressions
        self.solutions = solutions
        self._taken = {*codings, *solutions}
        self._definitions: dict[str, str] = {}
        self._layouts: dict[tuple[str, ...], Layout] = {("variables",): Layout([_EXTRAPOLATION])}
        self.coded_names = [self._new_name(f"{name}_coded") for name in codings]

    def _new_name(self, wanted: str) -> str:
        name, copies = wanted, 1
        while name in self._taken:
            copies += 1
            name = f"{wanted}{copies}"
        self._taken.add(name)
        return name

    def _define(self, name: str, formula: str | list[str], *above: str) -> None:
        """Add a definition below these comment lines. A formula in pieces gets a line for each."""
        self._definitions[name] = formula if isinstance(formula, str) else " ".join(formula)
        self._layouts["definitions", name] = Layout(above, lines=() if isinstance(formula, str) else formula)

    def text(self, specs: Sequence[Spec], confidence: float | None) -> str:
        """The problem file, once the validator has passed it."""
        self._define_models()
        conditions = [spec.text for spec in specs]
        if confidence is not None:
            bounds = {name: (self._new_name(f"{name}_lower"), self._new_name(f"{name}_upper")) for name in self.degrees}
            conditions = list(map(CautiousWriter(bounds, self.codings).write, specs))
            self._define_prediction_bounds(bounds, confidence)
        _check_size(self._definitions.values())  # before the validator spends long on them
        problem = define(
            **self._heading(confidence),
            variables={name: self._variable(name) for name in self.codings},
            definitions=self._definitions,
            constraints=dict(map(self._constraint, specs, conditions)),
        )
        text = problem_yaml(problem, self._layouts)
        _check_size([text])
        return text

    def _heading(self, confidence: float | None) -> dict[str, str]:
        path = PurePath(self.table.file)
        held = "the fitted means" if confidence is None else f"one-sided {confidence * 100:.10g}% prediction bounds"
        return {
            "name": _printable(path.stem),
            "description": f"Polynomials fitted to {self.table.count} runs. The limits are held against {held}.",
            "source": _printable(path.name),
        }

    def _variable(self, name: str) -> object:
        label, unit = split_unit(self.table.header_of[name])
        bounds = [Decimal(number_text(end)) for end in (self.codings[name].lower, self.codings[name].upper)]
        texts = {"unit": unit, "label": "" if label == name else label}
        labels = {key: _printable(text) for key, text in texts.items() if text}
        return {"bounds": bounds, **labels} if labels else bounds

    def _constraint(self, spec: Spec, condition: str) -> tuple[str, str]:
        subject = next(name for name in (*self.solutions, *self.codings) if name in spec.names)
        name = self._new_name(f"{subject}_spec")
        if condition != spec.text:
            self._layouts["constraints", name] = Layout(beside=_printable(spec.text))
        return name, condition

    def _define_models(self) -> None:
        heading = ["The inputs, centred and scaled to run from -1 to 1"]
        for coded, (name, coding) in zip(self.coded_names, self.codings.items(), strict=True):
            shifted = f"({name} {'+' if coding.centre < 0 else '-'} {number_text(abs(coding.centre))})"
            self._define(coded, f"{shifted if coding.centre else name} / {number_text(coding.scale)}", *heading)
            heading = []
        for name, solution in self.solutions.items():
            header, degree = _printable(self.table.header_of[name]), self.degrees[name]
            error = "unknown" if math.isnan(solution.rmse) else f"{solution.rmse:.4g}"
            scores = f"R² {statistic_text(solution.r2)}, Q² {statistic_text(solution.q2)}"
            terms = _signed_terms(solution.coefficients, self.regressions[degree].terms, self.coded_names)
            self._define(name, terms, "", f"{header}: degree {degree}, {scores}, residual standard error {error}")

    def _define_prediction_bounds(self, bounds: Mapping[str, tuple[str, str]], confidence: float) -> None:
        from scipy.special import stdtrit

        for degree, regression in self.regressions.items():
            leverage = self._new_name("leverage" if len(self.regressions) == 1 else f"leverage_degree{degree}")
            meaning = f"The variance of a fitted mean of degree {degree}, relative to that of one run"
            self._define(leverage, list(self._leverage(regression)), "", meaning)
            freedom = self.table.count - len(regression.terms)
            student = number_text(stdtrit(freedom, confidence))
            heading = ["", f"Student's t for {freedom} degrees of freedom, times the residual standard error"]
            for name in (name for name in bounds if self.degrees[name] == degree):
                margin, error = self._new_name(f"{name}_margin"), number_text(self.solutions[name].rmse)
                self._define(margin, f"{student} * {error} * sqrt(1 + {leverage})", *heading)
                self._define(bounds[name][0], f"{name} - {margin}")
                self._define(bounds[name][1], f"{name} + {margin}")
                heading = []

    def _leverage(self, regression: Regression) -> Iterator[str]:
        """A sum of squares: unlike its expansion it loses no digits, and its interval bounds are never negative."""
        for index, row in enumerate(regression.orthonormal_polynomials()):
            # A symmetric design makes most entries zero, which then hold only rounding error.
            kept = np.where(np.abs(row) > _ROUNDING_NOISE * np.abs(row).max(), row, 0) * np.sign(row[index])
            polynomial = " ".join(_signed_terms(kept, regression.terms, self.coded_names))
            yield f"{'+ ' if index else ''}({polynomial})^2"
