"""A model as the page's blocks, each a formula or a grid.

A constraint that uses no control stands alone, and the page switches it off by leaving it out. The others are coupled:
dropping one changes the best controls. So each choice of them is a case, with a block of its own.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from rfeasibility.base.errors import InputError
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.logic import FALSE, conjuncts
from rfeasibility.models.base import Model
from rfeasibility.models.elimination.gaps import in_gap
from rfeasibility.output.code.javascript import Module, can_write
from rfeasibility.output.plots.naming import joint_name
from rfeasibility.regions.back_substitution import BackSubstitution
from rfeasibility.regions.base import Region
from rfeasibility.regions.build import build_region
from rfeasibility.regions.closed_form import ClosedForm
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape

Block = dict[str, Any]
Choice = tuple[str, ...]  # the coupled constraints that are switched off

_TRIALS, _MOST_UNDECIDED = 128, 0.1  # points, and the share of them that a formula may leave open
_MOST_OPERATIONS = 30_000  # of one formula; a longer one would not keep up with a slider


def _fits(roots: Sequence[Node]) -> bool:
    return can_write(roots) and len(walk(roots)) <= _MOST_OPERATIONS


def _suits(conditions: Sequence[Node], window: Window) -> bool:
    """Whether the page can evaluate them. It has no higher precision to turn to where floats lose their digits."""
    if not _fits(conditions):
        return False
    points = window.place(np.random.default_rng(0).random((len(window), _TRIALS)))
    lower, upper = Tape(conditions, window.names).over(points, points)
    return bool(((lower <= 0) & (upper > 0)).any(axis=0).mean() <= _MOST_UNDECIDED)


class Split:
    """A model's conditions, as those that stand alone and those that are coupled."""

    def __init__(self, model: Model) -> None:
        graphs = model.graphs
        self.model = model
        # A gap, or a solution that must suit every constraint, ties them together as a control does.
        if graphs is None:
            is_tied = bool(model.problem.equations)
        else:
            is_tied = graphs.entangled or in_gap(graphs.gaps, [], model.window) is not FALSE
        self.coupled = [name for name in model.conditions if is_tied or model.uses_controls(name)]
        self.alone = [name for name in model.conditions if name not in self.coupled]
        self.switches = [name for name in self.coupled if name in model.constraints]

    def region(self, off: Choice) -> Region | None:
        """Of the coupled conditions that are left. None if there are none."""
        kept = [name for name in self.coupled if name not in off]
        if off or not kept:
            return build_region(self.model.keeping(kept)) if kept else None
        return self._whole

    @cached_property
    def _whole(self) -> Region:
        return build_region(self.model.keeping(self.coupled))

    def choices(self, most: int, order: Sequence[str] = ()) -> list[Choice]:
        """Every choice if they are few. Otherwise one constraint at a time, from the first in `order`."""
        if 2 ** len(self.switches) - 1 <= most:
            return [off for size in range(len(self.switches)) for off in combinations(self.switches, size + 1)]
        names = [name for name in dict.fromkeys([*order, *self.switches]) if name in self.switches]
        return [(name,) for name in names[:most]]

    def regions(self, choices: Iterable[Choice]) -> Iterable[tuple[Choice, Region | None]]:
        for off in choices:
            with suppress(InputError):  # such as a control that only the dropped constraint bounded
                yield off, self.region(off)

    @cached_property
    def alone_is_formula(self) -> bool:
        graphs = self.model.graphs
        if not self.alone:
            return True
        return graphs is not None and _suits([graphs.conditions[name] for name in self.alone], self.model.window)

    @cached_property
    def is_formula(self) -> bool:
        return self.alone_is_formula and is_formula(self.region(()))


def is_formula(region: Region | None) -> bool:
    return region is None or (isinstance(region, ClosedForm) and _suits([region.condition], region.window))


def alone_formula(split: Split, module: Module) -> Block:
    graphs = split.model.graphs
    parts = [(name, part) for name in split.alone if graphs for part in conjuncts(graphs.conditions[name])]
    return _formula(parts, split.model.window.names, module)


def coupled_formula(region: Region | None, module: Module) -> Block:
    """With the rows from which the page finds the best controls, and the constraints to evaluate at them."""
    if region is None:
        return _formula([], (), module)
    assert isinstance(region, ClosedForm) and region.model.graphs
    model, names, conditions = region.model, region.names, region.model.graphs.conditions
    block = _formula([(joint_name(model, sources), part) for part, sources in region.parts], names, module)
    stages = BackSubstitution(region.elimination, names, model.controls).stages
    values = [conditions[name] for name in model.constraints]
    if _fits([*values, *(row for _, tape in stages for row in tape.outputs)]):
        controls = list(model.controls)
        block["stages"] = [[controls.index(name), module.add(tape.outputs, model.inputs)] for name, tape in stages]
        block |= {"constraints": model.constraints, "values": module.add(values, model.inputs)}
    return block


def _formula(parts: Sequence[tuple[str, Node]], names: Sequence[str], module: Module) -> Block:
    return {"parts": [{"name": name} for name, _ in parts], "bounds": module.add([part for _, part in parts], names)}
