"""`plot -o region.html`: what the explorer carries, from a study."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from rfeasibility.analysis.box.inner import largest_inner_box
from rfeasibility.base.errors import InputError, listed
from rfeasibility.base.results import FilesResult, simplest_between
from rfeasibility.expressions.meaning import approximate
from rfeasibility.models.base import Model
from rfeasibility.output.code.javascript import Module
from rfeasibility.output.explorer import blocks, grids
from rfeasibility.output.explorer.blocks import Block, Choice, Split
from rfeasibility.output.explorer.page import page
from rfeasibility.output.explorer.sliders import NARROW, WIDE, Range, Sliders
from rfeasibility.output.files import write_text
from rfeasibility.output.numbers import span_text
from rfeasibility.output.plots.options import check_widths
from rfeasibility.solvers.sets.sublevel_set import INSIDE
from rfeasibility.study import Study

_MOST_BYTES = 5_000_000  # of the page
_GRID_BYTES = 3_000_000  # before base64 adds a third
_CODE_BYTES = 1_000_000
_GRID_SECONDS = 8.0
_MOST_CONSTRAINTS = 500
_MOST_FORMULA_CASES, _MOST_GRID_CASES = 63, 15
_MOST_TRIED = 12  # parameters, one by one, if the model cannot take them all
_USUAL_AXES, _MOST_AXES = 4, 5  # of a grid
_MOST_SINGLES = 12
_ROOMY_TICKS = 70
_USEFUL_TICKS = 7  # along an axis; with fewer, most of the picture would be undecided
_LONGEST_TEXT = 300  # of a constraint


@dataclass
class _Content:
    split: Split
    movable: list[str]
    singles: Sequence[str] = ()  # those of them that move only one at a time
    module: Module = field(default_factory=Module)
    alone: Block = field(default_factory=dict)
    cases: dict[Choice, Block] = field(default_factory=dict)
    is_valid_everywhere: bool = False


def explore(
    study: Study, target: str, kind: str | None, axes: Sequence[str] | None, zoom: Mapping[str, Range]
) -> FilesResult:
    return study.run(_write, FilesResult(files=()), target=target, kind=kind, axes=list(axes or ()), zoom=zoom)


def _write(given: Study, target: str, kind: str | None, axes: list[str], zoom: Mapping[str, Range]) -> FilesResult:
    if (count := len(given.model.constraints)) > _MOST_CONSTRAINTS:
        cause = f"the explorer lists at most {_MOST_CONSTRAINTS} constraints, and there are {count}"
        raise given.model.error(cause, "Write a .png, .svg or .pdf file.")
    sliders = Sliders.of(given, zoom)
    sliders.check_named("--axes", axes)
    sliders.check_named("--zoom", zoom)
    if len(set(axes)) < len(axes):
        raise InputError("--axes names an axis twice", "Name each once.")
    window, zoom_notes = sliders.variables
    check_widths(sliders.problem, window, window.names)
    ranges = _operating_ranges(sliders)
    if ranges and len(window) > 2 and not sliders.held and not _is_nominal_feasible(sliders):  # its slice may be empty
        sliders = replace(sliders, centre={name: _middle(*ends) for name, ends in ranges["box"].items()})
    split = Split(sliders.study.model)
    content = _with_formulas(sliders, split) if split.is_formula else _with_grids(sliders, split, kind, axes)
    if stuck := [name for name in axes if name not in content.movable]:
        cause = f"'{stuck[0]}' cannot be an axis: the model cannot be stated over its range"
        raise given.model.error(cause, "Give it a narrower range with --zoom.", stuck[0])
    notes = (*split.model.notes, *zoom_notes, *_held_notes(sliders, content))
    data = _data(sliders, content, sliders.opening_axes(kind, axes, content.movable), ranges) | {"notes": notes}
    text = page(sliders.problem.name, data, content.module.source())
    if len(text.encode("utf-8", "replace")) >= _MOST_BYTES:
        raise given.model.error("the explorer would be over 5 MB", "Name fewer --axes, or write a .png file.")
    write_text(target, [text])
    method = () if split.is_formula else (_method(content),)
    return FilesResult(problem=given.problem, notes=(*method, *notes), files=(target,))


def _is_nominal_feasible(sliders: Sliders) -> bool:
    point = np.array([[sliders.nominal[name]] for name in sliders.study.window.names])
    return bool(sliders.study.region.classify(point)[0] == INSIDE)


def _middle(a: float, b: float) -> float:
    return a if a == b else float(simplest_between(0.55 * a + 0.45 * b, 0.45 * a + 0.55 * b))


def _operating_ranges(sliders: Sliders) -> dict[str, Any] | None:
    """The box of `rfeas box --inner`, with half of any time limit."""
    study = sliders.study
    found = largest_inner_box(study.under(study.allowance.part(0.5)), brief=True)
    if not found.inner:
        return None
    units = {name: sliders.problem.quantities[name].unit for name in found.inner}
    return {
        "label": f"Operating ranges ({'proven' if found.guarantee == 'proven' else 'not proven'})",
        "spans": [[name, f"{span_text(span)} {units[name]}".strip()] for name, span in found.inner.items()],
        "box": {name: (span.min, span.max) for name, span in found.inner.items()},
    }


def _widest(
    sliders: Sliders, split: Split, names: Sequence[str], shares: Sequence[str], suits: Callable[[Split], bool]
) -> Split:
    """The model with as many of these parameters open as leave it suitable, each over the widest range that does."""

    def attempt(ranges: Mapping[str, Range]) -> Split | None:
        model = sliders.opened(ranges)
        try:
            return found if model and suits(found := Split(model)) else None
        except InputError:
            return None

    if not names:
        return split
    if found := attempt({name: sliders.range_of(name, shares[0]) for name in names}):
        return found
    taken: dict[str, Range] = {}
    for name in names[:_MOST_TRIED]:
        for ends in dict.fromkeys(sliders.range_of(name, share) for share in shares):
            if found := attempt(taken | {name: ends}):
                split, taken[name] = found, ends
                break
    return split


def _with_formulas(sliders: Sliders, split: Split) -> _Content:
    split = _widest(sliders, split, sliders.parameters, (WIDE, NARROW), lambda found: found.is_formula)
    content, problem = _Content(split, list(split.model.window.names)), sliders.problem
    content.alone = blocks.alone_formula(split, content.module)
    content.is_valid_everywhere = not problem.equations and problem.zero_over_zero != "limit"
    _add_formula_cases(content)
    return content


def _add_formula_cases(content: _Content) -> None:
    split = content.split
    for off, region in split.regions([(), *split.choices(_MOST_FORMULA_CASES)]):
        if blocks.is_formula(region):
            content.cases[off] = blocks.coupled_formula(region, content.module)
            content.is_valid_everywhere &= region is None or region.valid_everywhere
        if len(content.module.source()) > _CODE_BYTES:
            break


def _grid_axes(sliders: Sliders, axes: Sequence[str], nodes: float) -> tuple[list[str], list[str]]:
    """The quantities that move together, and the parameters that may each move beside them, one at a time."""
    if len(axes) > _MOST_AXES:
        cause = f"this model has no closed form, and the explorer's grid holds at most {_MOST_AXES} axes"
        raise sliders.study.model.error(cause, "Name fewer with --axes.")
    variables = sorted(sliders.study.window.names, key=lambda name: name in sliders.held)
    room = max(count for count in range(_MOST_AXES + 1) if count <= 3 or _USEFUL_TICKS**count <= nodes)
    chosen = list(dict.fromkeys([*axes, *variables]))[: max(room, len(axes))]
    others = [name for name in sliders.parameters if name not in chosen]
    if nodes < _ROOMY_TICKS ** min(len(chosen), 2):  # a slow model's few nodes go to the view that was asked for
        return chosen, []
    if len(chosen) + len(others) <= min(room, _USUAL_AXES):
        return chosen + others, []
    each = grids.FEWEST_TICKS * (_USEFUL_TICKS + 2) ** len(chosen)
    return chosen, others[: min(int(grids.SINGLES_SHARE * nodes / each), _MOST_SINGLES)]


def _stated_share(split: Split) -> float:
    """Of the allowance, for the model as it is stated. The rest is for the cases with constraints switched off."""
    return 0.5 if len(split.switches) > 1 else 1.0


def _leading(split: Split) -> grids.Tabulation:
    """Of the block that has no formula, or the dearer one if neither has."""
    whole = split.region(())
    return (
        grids.Coupled(whole)
        if whole and not blocks.is_formula(whole)
        else grids.Alone(split.model.keeping(split.alone))
    )


def _with_grids(sliders: Sliders, split: Split, kind: str | None, axes: Sequence[str]) -> _Content:
    study = sliders.study
    allowance = grids.Allowance(min(_GRID_SECONDS, (study.timeout or math.inf) / 8), _GRID_BYTES)
    leading = _leading(split)
    together, singles = _grid_axes(sliders, axes, leading.nodes(allowance.part(_stated_share(split))))
    parameters = [name for name in (*together, *singles) if name in sliders.parameters]
    split = _widest(sliders, split, parameters, (NARROW,), lambda found: bool(found.region(()) or found.alone))
    ranges = sliders.ranges_in(split.model)
    together, singles = ([name for name in names if name in ranges] for names in (together, singles))
    content = _Content(split, together + singles, singles)
    starts = {name: sliders.start(name, ends) for name, ends in ranges.items()}
    short = [name for name in parameters if not sliders.has_range(name)]
    layout = grids.Layout(ranges, starts, sliders.opening_axes(kind, axes, together), together, singles, short)
    if split.alone_is_formula:
        content.alone = blocks.alone_formula(split, content.module)
    else:
        share, alone = 0.25 if split.coupled else 1.0, grids.Alone(split.model.keeping(split.alone))
        content.alone = alone.block(layout, alone.nodes(allowance.part(share)))
        allowance = allowance.part(1 - share)
    if (whole := split.region(())) is None or blocks.is_formula(whole):
        _add_formula_cases(content)
    else:
        is_counted = isinstance(leading, grids.Coupled) and leading.region is whole
        _add_grid_cases(
            content, cast(grids.Coupled, leading) if is_counted else grids.Coupled(whole), layout, allowance
        )
    return content


def _add_grid_cases(content: _Content, stated: grids.Coupled, layout: grids.Layout, allowance: grids.Allowance) -> None:
    """If not every case fits, those are taken that switch off the constraints which limit most."""
    split = content.split
    nodes = stated.nodes(allowance.part(_stated_share(split)))
    nodes = min(nodes, allowance.size / 2 / (4 * stated.width))
    content.cases[()] = stated.block(layout, nodes)
    most = min(_MOST_GRID_CASES, max(int(nodes / layout.fewest_nodes), 1))
    regions = dict(split.regions(split.choices(most, [name for name, _ in stated.tally.most_common()])))
    gridded = {off: region for off, region in regions.items() if region and not blocks.is_formula(region)}
    for off, region in regions.items():
        if off in gridded:
            content.cases[off] = grids.Coupled(gridded[off]).block(layout, nodes / max(len(gridded), 2))
        else:
            content.cases[off] = blocks.coupled_formula(region, content.module)


def _method(content: _Content) -> str:
    found = [block["grids"] for block in (content.cases[()], content.alone) if "grids" in block]
    if not found:
        return "The page evaluates the model's own formulas, with an allowance for rounding, and draws what it samples."
    count = sum(math.prod(map(len, grid["ticks"])) for grid in found[0])
    opening = " × ".join(str(len(ticks)) for ticks in found[0][0]["ticks"])
    return (
        f"This model has no closed form that a browser can use, so the page carries a grid of {count:,} values "
        f"({opening} in the opening view). It interpolates between them, and can miss what is thinner than the grid."
    )


def _held_notes(sliders: Sliders, content: _Content) -> list[str]:
    """Why some quantities have no slider."""
    held = [name for name in (*sliders.study.window.names, *sliders.parameters) if name not in content.movable]
    notes = [f"{name} has no slider: {why}." for name, why in sliders.reasons.items() if "bounds" in why]
    if held and content.split.is_formula:
        notes.append(f"The closed form needs these to keep their values, so they have no slider: {listed(held)}.")
    elif held:
        notes.append(f"The grid has no room for a slider of {listed(held)}. Name up to {_MOST_AXES} with --axes.")
    return notes


def _switching(content: _Content) -> str:
    switches = content.split.switches
    if len(content.cases) == 2 ** len(switches):
        return ""
    locked = any((name,) not in content.cases for name in switches)
    return "These constraints interact, and the page does not carry every choice of them. " + (
        "Switching one off may switch others on" + (", and those with a grey box stay on." if locked else ".")
    )


def _file_name(file: str) -> str:
    """As a colleague would type it, with no path of this machine."""
    name = Path(file).name if os.path.exists(file) else "problem.yaml"
    return f"./{name}" if name.startswith("-") else name


def _quantities(sliders: Sliders, content: _Content) -> list[dict[str, Any]]:
    problem = sliders.problem
    return [
        {
            "name": name,
            "label": problem.quantities[name].label,
            "unit": problem.quantities[name].unit,
            "min": ends[0],
            "max": ends[1],
            "start": sliders.start(name, ends),
            "nominal": sliders.nominal[name],
            "isParameter": name in problem.parameters,
            "isFixed": name not in content.movable,
            "isSingle": name in content.singles,
            "isUnbounded": name in problem.parameters and content.is_valid_everywhere,
        }
        for name, ends in sliders.ranges_in(content.split.model).items()
    ]


def _controls(model: Model) -> list[dict[str, Any]]:
    return [
        {"name": name, "unit": control.unit}
        | {key: approximate(end) for key, end in (("min", control.lower), ("max", control.upper)) if end}
        for name, control in model.controls.items()
    ]


def _placed(ranges: Mapping[str, Any], quantities: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The ranges over all the page's quantities, with their centre if the sliders reach it."""
    sides = [ranges["box"].get(quantity["name"], (quantity["start"],) * 2) for quantity in quantities]
    centre = [q["start"] if q["isFixed"] else _middle(*side) for q, side in zip(quantities, sides, strict=True)]
    reached = all(
        max(a, quantity["min"]) <= x <= min(b, quantity["max"])
        for quantity, (a, b), x in zip(quantities, sides, centre, strict=True)
    )
    return {"label": ranges["label"], "spans": ranges["spans"], "sides": sides, "centre": centre if reached else None}


def _data(sliders: Sliders, content: _Content, axes: Sequence[str], ranges: Mapping[str, Any] | None) -> dict[str, Any]:
    study, problem, model = sliders.study, sliders.problem, content.split.model
    quantities = _quantities(sliders, content)
    texts = {name: problem.constraints[name].text if name in problem.constraints else "" for name in model.constraints}
    return {
        "description": problem.description,
        "file": _file_name(problem.file),
        "settings": [[name, str(value)] for name, value in study.settings.items()],
        "joint": study.joint,
        "quantities": quantities,
        "axes": [model.window.names.index(name) for name in axes],
        "controls": _controls(model),
        "constraints": [{"name": name, "text": text[:_LONGEST_TEXT]} for name, text in texts.items()],
        "alone": content.alone,
        "coupled": content.split.switches,
        "cases": [{"off": off, "block": block} for off, block in content.cases.items()],
        "ranges": ranges and _placed(ranges, quantities),
        "method": _method(content),
        "switching": _switching(content),
        "proving": "With the problem file, these commands prove what you see."
        if study.region.can_prove
        else "With the problem file, these commands check what you see. Nothing about this model can be proven.",
    }
