"""From a problem and its options to a model of the right kind."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module

from rfeasibility.base.errors import InputError, Place
from rfeasibility.models.base import Model
from rfeasibility.models.binding import NO_AXES, Settings, binding_of
from rfeasibility.models.explicit import ExplicitModel
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.evaluation.cells import Window

# The first to take a problem gets it. One that is given by name is imported only when its turn comes.
KINDS: list[type[Model] | str] = [
    ExplicitModel,
    "rfeasibility.models.implicit.model:ImplicitModel",
    "rfeasibility.models.dynamic.model:DynamicModel",
]


def kinds() -> Iterator[type[Model]]:
    for kind in KINDS:
        if isinstance(kind, str):
            module, _, name = kind.partition(":")
            yield getattr(import_module(module), name)
        else:
            yield kind


def build_model(
    problem: Problem, settings: Settings | None = None, *, extra_axes: Window = NO_AXES, joint: bool = False
) -> Model:
    """`extra_axes` makes axes of parameters or controls. With `joint`, every free control becomes one too."""
    if not problem.constraints:
        fix = "Add 'constraints:'. Only 'rfeas sample' works without them."
        raise InputError("the problem has no constraints", fix, Place(problem.file, problem.first_line))
    binding = binding_of(problem, settings, extra_axes)
    model = next(built for kind in kinds() if (built := kind.build(binding, joint=joint)))
    if not joint or not model.controls:
        return model
    unbounded = [name for name, control in model.controls.items() if not (control.lower and control.upper)]
    if (lifted := model.lifted()) is None:
        cause = f"--joint needs a finite range for the control '{unbounded[0]}'"
        raise model.error(cause, "Give it bounds.", unbounded[0])
    note = f"The range of {', '.join(unbounded)} is what the constraints imply over the window."
    return replace(lifted, notes=(*model.notes, note)) if unbounded else lifted
