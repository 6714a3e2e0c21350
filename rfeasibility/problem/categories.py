"""Categorical quantities, such as a supplier or a catalyst: the region is the one that holds at every level.

Each level gives numbers to some names. A definition or constraint that uses those names is written out once for each
level, so that models and analyses meet only ordinary statements. `--set Supplier=South` then drops the other levels'.
"""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, TypeVar

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place, listed, suggest
from rfeasibility.expressions.graph import Node, fold, node, symbol
from rfeasibility.problem.binding import in_order_of_use
from rfeasibility.problem.entries import Entry
from rfeasibility.problem.numbers import evaluate, read_amount
from rfeasibility.problem.quantities import read_name
from rfeasibility.problem.records import Problem, Statement

V = TypeVar("V")
Statements = Mapping[str, Statement]
Choice = tuple[tuple[str, str], ...]  # some categories, each with one of its levels

MOST_COMBINATIONS = 1_000  # of the levels that one statement depends on
_EXAMPLE = "Write each level with its numbers, as in 'Catalyst: {Pd: {k: 3.1}, Pt: {k: 2.4}}'."

_VALUES = {"type": ["object", "null"], "additionalProperties": {"type": ["number", "string"]}}
CATEGORIES_SCHEMA: dict[str, Any] = {
    "type": ["object", "null"],
    "additionalProperties": {"type": "object", "minProperties": 1, "additionalProperties": _VALUES},
}


@dataclass(frozen=True)
class Categories:
    """`levels` has each category's levels, with the numbers that each gives. `choices` has those of each copy."""

    levels: Mapping[str, Mapping[str, Statements]]
    choices: Mapping[str, Choice] = field(default_factory=dict)
    written: tuple[Statements, Statements] = ({}, {})  # the definitions and constraints, before they were copied

    @property
    def owners(self) -> dict[str, str]:
        """The category of each name whose value depends on the level."""
        return {name: key for key, levels in self.levels.items() for values in levels.values() for name in values}

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(_note(name, levels) for name, levels in self.levels.items())


def _note(category: str, levels: Collection[str]) -> str:
    if len(levels) == 1:
        return f"The region is that of {category} = {listed(levels)} alone."
    return f"Feasible means feasible for every {category}: {listed(levels)}. Set {category} to choose one."


def read_categories(entry: Entry | None, taken: Collection[str]) -> Categories:
    """`taken` holds the names that the problem declares elsewhere."""
    used = set(taken)
    found: dict[str, dict[str, Statements]] = {}
    for key, body in entry.pairs("'categories'") if entry else ():
        category = read_name(key)
        if body.kind != "mapping" or not body.children:
            raise key.error(f"the category '{category}' needs a mapping of levels", _EXAMPLE)
        levels = found[category] = {}
        for level, values in body.pairs(f"'{category}'"):
            pairs = values.pairs(f"the level '{level.text}'")
            numbers = {read_name(name): read_amount(value, f"'{name.text}'") for name, value in pairs}
            for number in numbers.values():
                evaluate(number, {})
            if levels and numbers.keys() != (first := next(iter(levels.values()))).keys():
                cause = f"the level '{level.text}' does not give the same names as the first level"
                raise level.error(cause, f"Give it {listed(first) or 'none'}.")
            levels[level.text.strip()] = numbers
        for name in (category, *numbers):
            if name in used:
                raise key.error(f"'{name}' is declared twice", f"Rename one, for example to '{name}2'.")
            used.add(name)
    return Categories(found)


def at_each_level(
    categories: Categories,
    definitions: dict[str, Statement],
    constraints: dict[str, Statement],
    others: Iterable[Statement],
    names: Collection[str],
) -> tuple[Categories, dict[str, Statement], dict[str, Statement]]:
    """The definitions and constraints, with a copy for each level of those that depend on one.

    `others` are the problem's remaining formulas, and `names` all that it declares.
    """
    if not categories.levels:
        return categories, definitions, constraints
    copier = _Copier(categories, {*names, *categories.levels})
    ordered = {name: definitions[name] for name in in_order_of_use(definitions)}
    copied = copier.copies(ordered, are_definitions=True), copier.copies(constraints, are_definitions=False)
    for statement in others:
        if used := sorted(statement.tree.symbols & copier.depends_on.keys()):
            cause = f"'{used[0]}' depends on the level of {copier.depends_on[used[0]][0]}, so it cannot stand here"
            fix = "Use it only in definitions and constraints, or make it a parameter."
            raise InputError(cause, fix, statement.place)
    return replace(categories, choices=copier.choices, written=(ordered, constraints)), *copied


class _Copier:
    def __init__(self, categories: Categories, taken: set[str]) -> None:
        self.levels, self.taken = categories.levels, taken
        self.depends_on = {name: [category] for name, category in categories.owners.items()}
        self.choices: dict[str, Choice] = {}
        self.stand_ins: dict[tuple[str, Choice], Node] = {
            (name, ((category, level),)): number.tree
            for category, levels in self.levels.items()
            for level, numbers in levels.items()
            for name, number in numbers.items()
        }

    def copies(self, statements: Statements, *, are_definitions: bool) -> dict[str, Statement]:
        found = {}
        for name, statement in statements.items():
            used = {key for other in statement.tree.symbols for key in self.depends_on.get(other, ())}
            if not (involved := [category for category in self.levels if category in used]):
                found[name] = statement
                continue
            count = math.prod(len(self.levels[category]) for category in involved)
            if count > MOST_COMBINATIONS or len(found) + count > limits.CONSTRAINTS:
                cause = f"'{name}' would need too many copies, for {count} combinations of levels"
                raise InputError(cause, "Use fewer categories or levels.", statement.place)
            for levels in product(*(self.levels[category] for category in involved)):
                choice = tuple(zip(involved, levels, strict=True))
                label = "_".join(re.findall(r"[^\W_]+", " ".join(levels), re.ASCII)) or "level"
                copy = f"{name}_{label}" if are_definitions else f"{name} ({', '.join(levels)})"
                while copy in self.taken or copy in statements:
                    copy += "_"
                self.taken.add(copy)
                self.choices[copy] = choice
                found[copy] = replace(statement, name=copy, tree=self._tree_at(statement.tree, dict(choice)))
                if are_definitions:
                    self.depends_on[name], self.stand_ins[name, choice] = involved, symbol(copy)
        return found

    def _tree_at(self, tree: Node, chosen: Mapping[str, str]) -> Node:
        def rule(part: Node, args: list[Node]) -> Node:
            if part.op == "symbol" and part.data in self.depends_on:
                return self.stand_ins[part.data, tuple((key, chosen[key]) for key in self.depends_on[part.data])]
            return node(part.op, *args, data=part.data)

        return fold([tree], rule)[0]


def level_named(category: str, written: object, levels: Collection[str], place: Place) -> str:
    """The level that the user means. Case matters only where it tells two apart, and 2.0 is the level 2."""
    text = str(written).strip()
    for spelt in (str, str.casefold, lambda level: re.sub(r"(\.\d*?)0+$", r"\1", level).rstrip(".")):
        if len(found := [level for level in levels if spelt(level) == spelt(text)]) == 1:
            return found[0]
    raise InputError(f"--set names '{text}', which is no level of '{category}'", suggest(text, levels), place)


def at_set_levels(problem: Problem, settings: Mapping[str, V] | None) -> tuple[Problem, Mapping[str, V] | None]:
    """The problem at the levels that the settings choose, and the other settings."""
    categories = problem.categories
    if not categories or not settings or categories.levels.keys().isdisjoint(settings):
        return problem, settings
    chosen = {
        name: level_named(name, settings[name], levels, Place(problem.file))
        for name, levels in categories.levels.items()
        if name in settings
    }

    def kept(statements: Statements) -> Statements:
        return {
            name: statement
            for name, statement in statements.items()
            if all(chosen.get(category, level) == level for category, level in categories.choices.get(name, ()))
        }

    levels = {**categories.levels, **{name: {level: categories.levels[name][level]} for name, level in chosen.items()}}
    left = replace(categories, levels=levels)
    notes = (*(note for note in problem.notes if note not in categories.notes), *left.notes)
    definitions, constraints = kept(problem.definitions), kept(problem.constraints)
    narrowed = replace(problem, definitions=definitions, constraints=constraints, categories=left, notes=notes)
    return narrowed, {name: value for name, value in settings.items() if name not in chosen}
