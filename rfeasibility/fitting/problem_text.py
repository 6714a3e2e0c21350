"""Fitted models and their specs as the text of a problem file."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath

import numpy as np

from rfeasibility.base import limits
from rfeasibility.base.version import FILE_FORMAT
from rfeasibility.fitting.regression import Coding, LeastSquaresFit, Regression, Term, term_text
from rfeasibility.fitting.specs import CautiousWriter, Spec, number_text
from rfeasibility.tables.headers import split_unit, visible
from rfeasibility.tables.reader import Table


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "\ufffd" for character in text)


def _quoted(text: str) -> str:
    return "'" + _printable(visible(text)).replace("'", "''") + "'"


def _signed_terms(coefficients: Iterable[float], terms: Sequence[Term], names: Sequence[str]) -> list[str]:
    """A polynomial as ['1.5', '- 2*x', ...]."""
    pieces = [
        f"{'-' if value < 0 else '+'} {number_text(abs(value))}" + (f"*{term_text(term, names)}" if term else "")
        for value, term in zip(coefficients, terms, strict=True)
        if abs(value) > 10.0**-limits.MAGNITUDE
    ] or ["+ 0"]
    return [pieces[0].removeprefix("+").replace(" ", ""), *pieces[1:]]


def _block(name: str, lines: Iterable[str]) -> list[str]:
    return [f"  {name}: >-", *(f"    {line}" for line in lines)]


def statistic_text(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:.4f}"


class FitFile:
    """`degrees` and `solutions` are keyed by response, and `regressions` by degree."""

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
        self.coded_names = [self._new_name(f"{name}_coded") for name in codings]

    def _new_name(self, wanted: str) -> str:
        name, copies = wanted, 1
        while name in self._taken:
            copies += 1
            name = f"{wanted}{copies}"
        self._taken.add(name)
        return name

    def text(self, specs: Sequence[Spec], confidence: float | None) -> str:
        lines = [*self._heading(confidence), *self._variables(), *self._models()]
        conditions = [spec.text for spec in specs]
        if confidence is not None:
            bounds = {name: (self._new_name(f"{name}_lower"), self._new_name(f"{name}_upper")) for name in self.degrees}
            conditions = list(map(CautiousWriter(bounds, self.codings).write, specs))
            lines += self._prediction_bounds(bounds, confidence)
        lines += ["", "constraints:"]
        for spec, condition in zip(specs, conditions, strict=True):
            subject = next(name for name in (*self.solutions, *self.codings) if name in spec.names)
            remark = f"  # {_printable(spec.text)}" if condition != spec.text else ""
            lines.append(f"  {self._new_name(f'{subject}_spec')}: {_quoted(condition)}{remark}")
        return "\n".join(lines) + "\n"

    def _heading(self, confidence: float | None) -> list[str]:
        path = PurePath(self.table.file)
        held = "the fitted means" if confidence is None else f"one-sided {confidence * 100:.10g}% prediction bounds"
        return [
            f"format: {FILE_FORMAT}",
            f"name: {_quoted(path.stem)}",
            f"description: Polynomials fitted to {self.table.count} runs. The limits are held against {held}.",
            f"source: {_quoted(path.name)}",
        ]

    def _variables(self) -> Iterator[str]:
        yield from (
            "",
            "# The bounds are the range of the runs. Where there are no runs nearby, the models extrapolate.",
        )
        yield "variables:"
        for name, coding in self.codings.items():
            label, unit = split_unit(self.table.header_of[name])
            bounds = f"[{number_text(coding.lower)}, {number_text(coding.upper)}]"
            texts = {"unit": unit, "label": "" if label == name else label}
            more = "".join(f", {key}: {_quoted(text)}" for key, text in texts.items() if text)
            yield f"  {name}: {{bounds: {bounds}{more}}}" if more else f"  {name}: {bounds}"

    def _models(self) -> Iterator[str]:
        yield from ("", "definitions:", "  # The inputs, centred and scaled to run from -1 to 1")
        for coded, (name, coding) in zip(self.coded_names, self.codings.items(), strict=True):
            shifted = f"({name} {'+' if coding.centre < 0 else '-'} {number_text(abs(coding.centre))})"
            yield f"  {coded}: {shifted if coding.centre else name} / {number_text(coding.scale)}"
        for name, solution in self.solutions.items():
            header, degree = _printable(visible(self.table.header_of[name])), self.degrees[name]
            error = "unknown" if math.isnan(solution.rmse) else f"{solution.rmse:.4g}"
            scores = f"R² {statistic_text(solution.r2)}, Q² {statistic_text(solution.q2)}"
            yield from ("", f"  # {header}: degree {degree}, {scores}, residual standard error {error}")
            terms = self.regressions[degree].terms
            yield from _block(name, _signed_terms(solution.coefficients, terms, self.coded_names))

    def _prediction_bounds(self, bounds: Mapping[str, tuple[str, str]], confidence: float) -> Iterator[str]:
        from scipy.special import stdtrit

        for degree, regression in self.regressions.items():
            leverage = self._new_name("leverage" if len(self.regressions) == 1 else f"leverage_degree{degree}")
            yield from ("", f"  # The variance of a fitted mean of degree {degree}, relative to that of one run")
            yield from _block(leverage, self._leverage(regression))
            freedom = self.table.count - len(regression.terms)
            student = number_text(stdtrit(freedom, confidence))
            yield ""
            yield f"  # Student's t for {freedom} degrees of freedom, times the residual standard error"
            for name in (name for name in bounds if self.degrees[name] == degree):
                margin = self._new_name(f"{name}_margin")
                yield f"  {margin}: {student} * {number_text(self.solutions[name].rmse)} * sqrt(1 + {leverage})"
                yield f"  {bounds[name][0]}: {name} - {margin}"
                yield f"  {bounds[name][1]}: {name} + {margin}"

    def _leverage(self, regression: Regression) -> Iterator[str]:
        """A sum of squares: unlike its expansion it loses no digits, and its interval bounds are never negative."""
        for index, row in enumerate(regression.orthonormal_polynomials()):
            # A symmetric design makes most entries zero, which then hold only rounding error.
            kept = np.where(np.abs(row) > 1e-14 * np.abs(row).max(), row, 0) * np.sign(row[index])
            polynomial = " ".join(_signed_terms(kept, regression.terms, self.coded_names))
            yield f"{'+ ' if index else ''}({polynomial})^2"
