"""Turns fitted models and their specs into a problem file, with comments that explain each part."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, listed
from rfeasibility.fitting import formulas
from rfeasibility.fitting.factors import Factor
from rfeasibility.fitting.failures import NEARNESS, Failures
from rfeasibility.fitting.quality import ModelFit, statistic_text
from rfeasibility.fitting.responses import Response
from rfeasibility.fitting.runs import Runs
from rfeasibility.fitting.specs import CautiousWriter, Spec, number_text
from rfeasibility.fitting.transforms import NONE
from rfeasibility.problem.defining import define
from rfeasibility.problem.yaml_writer import Layout, problem_yaml
from rfeasibility.tables.headers import as_name, split_unit, visible

if TYPE_CHECKING:
    from rfeasibility.fitting.kriging_formulas import KrigingFormulas

_EXTRAPOLATION = "The bounds are the range of the runs. Where there are no runs nearby, the models extrapolate."
_LEVELS = "The region must hold at every level, unless --set chooses one. Each level gives its coded values."
_RECORD = "How well the models follow the runs. The report shows this, and no result depends on it."
_MOST_RECORDED_RUNS = 200  # the file lists each one's observed and predicted value, for the report's plots


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "\ufffd" for character in visible(text))


def _check_size(texts: Iterable[str]) -> None:
    if sum(len(text.encode()) for text in texts) > limits.FILE_BYTES:
        cause = f"the problem file would be larger than {limits.FILE_BYTES} bytes"
        raise InputError(cause, "Use fewer terms, or for kriging fewer runs; or leave out --confidence.")


def _decimal(value: float, digits: int = 17) -> Decimal:
    return Decimal(number_text(float(f"{value:.{digits}g}")))


class FitFile:
    """The problem that a fit gives. `conditions` are the specs as its constraints state them."""

    def __init__(self, runs: Runs, responses: Mapping[str, Response], confidence: float | None) -> None:
        self.runs, self.responses, self.confidence = runs, responses, confidence
        self._taken = {*runs.factors.names, *responses}
        self._definitions: dict[str, str] = {}
        self._constraints: dict[str, str] = {}
        self._kriged: dict[str, KrigingFormulas] = {}
        self._leverages: dict[str, str] = {}
        self._layouts: dict[tuple[str, ...], Layout] = {
            ("categories",): Layout([_LEVELS]),
            ("fitted",): Layout([_RECORD]),
        }
        self.coded_names = [
            self._new_name(as_name(f"{factor.name}_{suffix}"))
            for factor in runs.factors
            for suffix in factor.levels[:-1] or ["coded"]
        ]
        self._define_coding()
        self._means = {name: self._define_model(response) for name, response in responses.items()}
        self.bounds: dict[str, tuple[str, str]] = {}
        self.conditions = [spec.text for spec in runs.specs]
        if confidence is not None:
            self.bounds = {n: (self._new_name(f"{n}_lower"), self._new_name(f"{n}_upper")) for n in responses}
            numbers = {factor.name: factor for factor in runs.factors if not factor.levels}
            self.conditions = list(map(CautiousWriter(self.bounds, numbers).write, runs.specs))
            for response in responses.values():
                self._define_prediction_bounds(response, confidence)
        for spec, condition in zip(runs.specs, self.conditions, strict=True):
            self._constrain_by(spec, condition)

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

    def _constrain(self, name: str, condition: str, remark: str = "") -> None:
        self._constraints[name := self._new_name(name)] = condition
        self._layouts["constraints", name] = Layout(beside=_printable(remark))

    def _constrain_by(self, spec: Spec, condition: str) -> None:
        subject = next(name for name in (*self.responses, *self.runs.factors.names) if name in spec.names)
        self._constrain(f"{subject}_spec", condition, spec.text if condition != spec.text else "")

    def _define_coding(self) -> None:
        factors = self.runs.factors
        for are_parts, heading in (
            (False, "The inputs, centred and scaled to run from -1 to 1"),
            (True, "The parts as pseudo-components, which start at 0 and add up to 1"),
        ):
            above = [heading]
            for index, factor in enumerate(factors):
                if not factor.levels and (index in factors.parts) == are_parts:
                    formula = f"{formulas.shifted(factor.name, factor.centre)} / {number_text(factor.scale)}"
                    formula = formula.removesuffix(" / 1").strip("()") if factor.scale == 1 else formula
                    self._define(self.coded_names[factors.columns[index][0]], formula, *above)
                    above = []

    def _define_model(self, response: Response) -> str:
        """Gives the name of the mean on the scale that was fitted."""
        name, surface, transform = response.name, response.surface, response.transform
        error = "unknown" if math.isnan(surface.rmse) else f"{surface.rmse:.4g}"
        subject = transform.text.format(_printable(self.runs.headers[name]))
        scores = f"R² {statistic_text(surface.r2)}, Q² {statistic_text(surface.q2)}"
        kind = "error of prediction" if response.is_kriged else "residual standard error"
        above = ["", f"{subject}: {response.description}, {scores}, {kind} {error}"]
        if blocks := [block.name for block in response.blocks if block.width]:
            above.append(f"It is the average over the blocks of {listed(blocks)}.")
        if response.kriging:
            from rfeasibility.fitting.kriging_formulas import kriging_formulas

            self._kriged[name] = kriging_formulas(
                response.kriging, name, self.coded_names, self._new_name, self._define
            )
            pieces = self._kriged[name].mean
        else:
            pieces = formulas.weighted_sum(surface.coefficients, formulas.term_texts(surface, self.coded_names))
        mean = name if transform is NONE else self._new_name(f"{name}_{transform.name}")
        self._define(mean, pieces, *above)
        if mean != name:
            self._define(name, transform.formula.format(mean))
        return mean

    def _leverage(self, response: Response) -> str:
        """The name of the response's leverage, which is defined on first use. Equal ones are shared."""
        if response.kriging:
            pieces = self._kriged[response.name].leverage()
        else:
            pieces = formulas.leverage(response.surface, self.coded_names)
        if (formula := " ".join(pieces)) not in self._leverages:
            name = self._new_name(f"{response.name}_leverage" if self._leverages or response.kriging else "leverage")
            unit = "the Gaussian process" if response.kriging else "one run"
            self._define(
                name, pieces, "", f"The variance of the fitted mean of {response.name}, relative to that of {unit}"
            )
            self._leverages[formula] = name
        return self._leverages[formula]

    def _define_prediction_bounds(self, response: Response, confidence: float) -> None:
        name, surface, leverage = response.name, response.surface, self._leverage(response)
        spread = "the process's standard deviation" if response.kriging else "the residual standard error"
        margin = self._new_name(f"{name}_margin")
        self._define(
            margin,
            f"{number_text(surface.student(confidence))} * {number_text(surface.scale)} "
            f"* sqrt({number_text(surface.noise)} + {leverage})",
            "",
            f"Student's t for {surface.freedom} degrees of freedom, times {spread}",
        )
        for bound, sign in zip(self.bounds[name], "-+" if response.transform.rising else "+-", strict=True):
            self._define(bound, response.transform.formula.format(f"{self._means[name]} {sign} {margin}"))

    def keep_within_runs(self) -> None:
        limit_of = {self._leverage(response): response.surface.most_leverage for response in self.responses.values()}
        for leverage, most in limit_of.items():
            # A little over, so that the outermost runs are themselves inside.
            condition = f"{leverage} <= {_decimal(most * (1 + 2e-6), 7)}"
            self._constrain("within_runs", condition, "no more leverage than any run has")

    def avoid(self, failures: Failures) -> None:
        names = []
        for word, sites in (("success", failures.succeeded), ("failure", failures.failed)):
            names.append(self._new_name(f"to_{word}"))
            squares = [formulas.squared_distance(self.coded_names, site) for site in sites.T]
            pieces = ["min(", *(f"{square}," for square in squares[:-1]), f"{squares[-1]})"] if squares[1:] else squares
            self._define(names[-1], pieces, "", f"The squared distance to the nearest {word} of the simulator")
        self._constrain("simulator_works", f"{names[0]} <= {NEARNESS}*{names[1]}", "clearly nearer to a success")

    def text(self, models: Mapping[str, ModelFit], notes: Sequence[str]) -> str:
        """The problem file, once the validator has passed it."""
        _check_size(self._definitions.values())  # before the validator spends long on them
        records: Any = {name: self._record(self.responses[name], model) for name, model in models.items()}
        problem = define(
            **self._heading(),
            **self._quantities(),
            definitions=self._definitions,
            constraints=self._constraints,
            fitted={"models": records} | ({"notes": list(map(_printable, notes))} if notes else {}),
        )
        text = problem_yaml(
            problem, self._layouts | {("variables",): Layout([] if self.runs.is_simulated else [_EXTRAPOLATION])}
        )
        text = re.sub(r"(?m)^ +(observed|predicted): \[.*", lambda line: _wrapped(line[0]), text)
        _check_size([text])
        return text

    def _heading(self) -> dict[str, str]:
        path, confidence = PurePath(self.runs.source), self.confidence
        held = "the fitted means" if confidence is None else f"one-sided {confidence * 100:.10g}% prediction bounds"
        kind = "Models" if any(response.is_kriged for response in self.responses.values()) else "Polynomials"
        return {
            "name": _printable(path.stem),
            "description": f"{kind} fitted to {self.runs.count} runs. The limits are held against {held}.",
            "source": _printable(path.name),
        }

    def _quantities(self) -> dict[str, Any]:
        factors, mixture = self.runs.factors, self.runs.factors.mixture
        nominals = dict(zip(mixture.parts[:-1], mixture.centroid, strict=False)) if mixture else {}
        last = mixture.parts[-1] if mixture else None
        variables = {f.name: _quantity(f, nominals.get(f)) for f in factors if not f.levels and f is not last}
        categories = {
            factor.name: {
                _printable(level): {
                    self.coded_names[row]: int(column[position])
                    for row, column in zip(rows, factor.coded(np.arange(len(factor.levels), dtype=float)), strict=True)
                }
                for position, level in enumerate(factor.levels)
                if factors.chosen.get(factor.name, position) == position
            }
            for factor, rows in zip(factors, factors.columns, strict=True)
            if factor.levels
        }
        keys: dict[str, Any] = {"variables": variables} | ({"categories": categories} if categories else {})
        if mixture and last:
            state = last.name if factors.parts else self._new_name(last.name)
            whole = " + ".join([*(part.name for part in mixture.parts[:-1]), state])
            keys["states"] = {state: _quantity(last)}
            keys["equations"] = {self._new_name("mixture"): f"{whole} = {number_text(mixture.total)}"}
        return keys

    def _record(self, response: Response, model: ModelFit) -> dict[str, Any]:
        def numbers(**values: float) -> dict[str, Decimal]:
            return {key: _decimal(value, 6) for key, value in values.items() if math.isfinite(value)}

        record: dict[str, Any] = {"model": model.model, "runs": model.runs}
        record |= {"transform": model.transform} if response.transform is not NONE else {}
        record |= {"unit": _printable(model.unit)} if model.unit else {}
        record |= numbers(r2=model.r2, q2=model.q2, rmse=model.rmse, lack_of_fit=model.lack_of_fit)
        record["coefficients"] = {
            _printable(c.term): numbers(value=c.value, se=c.se, p=c.p) for c in model.coefficients
        }
        if model.runs <= _MOST_RECORDED_RUNS:
            observed = response.transform.forward(response.observed)
            digits = min(17, 5 + max(0, round(math.log10((np.abs(observed).max() or 1) / (np.ptp(observed) or 1)))))
            if response.is_kriged:  # its residuals can be far smaller than its range, and must outlast the rounding
                digits = min(17, digits + max(0, round(math.log10(np.ptp(observed) / model.rmse)) - 2))
            for key, values in (("observed", observed), ("predicted", response.surface.predicted)):
                record[key] = [_decimal(value, digits) for value in values]
        return record


def _wrapped(line: str) -> str:
    return textwrap.fill(line, 116, subsequent_indent=" " * 8, break_on_hyphens=False)


def _quantity(factor: Factor, nominal: float | None = None) -> object:
    """The middles of a mixture's ranges need not be a blend at all, so its parts get a `nominal`."""
    label, unit = split_unit(factor.header or factor.name)
    bounds = [_decimal(factor.lower), _decimal(factor.upper)]
    texts = {"unit": unit, "label": "" if label == factor.name else label}
    details: dict[str, Any] = {key: _printable(text) for key, text in texts.items() if text}
    if nominal is not None:
        details["nominal"] = Decimal(repr(round(nominal, 3 - math.floor(math.log10(factor.upper - factor.lower)))))
    return {"bounds": bounds, **details} if details else bounds
