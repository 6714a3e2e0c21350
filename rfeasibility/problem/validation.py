"""The validator: from a tree of entries to a Problem, or to an error that names the entry at fault.

Every problem passes through `validate`, whether it comes from a file, from `define` or from `fit`.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Set
from fractions import Fraction
from pathlib import PurePath
from typing import Any, Literal

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.base.version import FILE_FORMAT
from rfeasibility.expressions.algebra import ZERO, is_number
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.meaning import Truth, Value, approximate, define, interpret_statement
from rfeasibility.expressions.parsing.misreadings import doubts
from rfeasibility.expressions.parsing.parser import parse
from rfeasibility.expressions.parsing.signatures import Moving, Role, Signature, names_within, signature_in
from rfeasibility.expressions.parsing.tokens import NAME
from rfeasibility.problem.binding import at_stated_values, in_order_of_use
from rfeasibility.problem.categories import at_each_level, read_categories
from rfeasibility.problem.dynamics import DynamicsSection, check_meanings
from rfeasibility.problem.entries import Entry
from rfeasibility.problem.fit_record import fit_notes, read_fit_record
from rfeasibility.problem.joined_lines import check_line_breaks
from rfeasibility.problem.numbers import checked_alpha, is_pi, read_constant
from rfeasibility.problem.quantities import KEYS, formulas_in, read_correlations, read_declaration, read_name
from rfeasibility.problem.records import Declaration, Expectation, Problem, Statement

TEXTS = ("name", "description", "source")
SECTIONS = (
    "format",
    *TEXTS,
    *KEYS,
    "categories",
    "definitions",
    "dynamics",
    "equations",
    "constraints",
    "cost",
    "correlations",
    "solutions",
    "zero_over_zero",
    "alpha",
    "expect",
    "fitted",
)
ZERO_OVER_ZERO = ("undefined", "limit")
EXPECT_KEYS = ("run", "gives", "rtol", "atol")
STATEMENTS = ("definitions", "equations", "constraints")

_DEFAULT_TOLERANCES = {"rtol": 1e-4, "atol": 1e-9}
_PI_NOTE = "pi is read as 3.14159..., not as the parameter of that name. To use the parameter here, rename it."

_Sections = Mapping[str, list[tuple[Entry, Entry]]]


def validate(root: Entry, file: str, sha256: str, notes: tuple[str, ...] = ()) -> Problem:
    """The problem that these entries state. `notes` say what was guessed in reading them."""
    _check_format(root)
    top = root.fields("a problem" if root.place.argument else "a problem file", SECTIONS)
    sections = _sections(top)
    dynamic = _dynamics_section(top["dynamics"], sections) if "dynamics" in top else None
    sections["dynamics"] = dynamic.declared if dynamic else []
    _check_counts(sections, root)
    _check_names(sections)
    names: dict[str, Role] = dict.fromkeys(read_name(key) for section in KEYS for key, _ in sections[section])
    names.update(_heading(key) for key, _ in sections["definitions"])
    names.update((read_name(key), Moving()) for key, _ in sections["dynamics"])
    declarations = {
        key.text.strip(): read_declaration(section, key, value, names)
        for section in KEYS
        for key, value in sections[section]
    }
    categories = read_categories(top.get("categories"), names)
    names.update(dict.fromkeys(categories.owners))
    wrapped = list(_line_breaks(sections, top, names))
    definitions, equations, constraints = (
        {_name_of(key, section): _statement(key, value, names, section) for key, value in sections[section]}
        for section in STATEMENTS
    )
    dynamics = dynamic.read(lambda what, entry: _formula(what, entry, names)) if dynamic else None
    others = [*equations.values(), *(amount for item in declarations.values() for amount in item.amounts)]
    cost = _formula("cost", top["cost"], names) if "cost" in top else None
    others += [*(dynamics.statements if dynamics else ()), *filter(None, [cost])]
    categories, definitions, constraints = at_each_level(categories, definitions, constraints, others, names)
    if dynamics:
        from rfeasibility.problem.run_outcomes import refuse_runs_in_numbers

        refuse_runs_in_numbers(dynamics, {n: definitions[n] for n in in_order_of_use(definitions)}, declarations)
    quantities = at_stated_values(declarations, definitions)
    declared = {
        section: {n: q for n, q in quantities.items() if declarations[n].section == section} for section in KEYS
    }
    name, description, source = (top[key].scalar(f"'{key}'").strip() if key in top else "" for key in TEXTS)
    problem = Problem(
        name=name or PurePath(file).stem,
        file=file,
        sha256=sha256,
        document=root,
        description=description,
        source=source,
        parameters=declared["parameters"],
        variables=declared["variables"],
        controls=declared["controls"],
        states=declared["states"],
        definitions={name: definitions[name] for name in in_order_of_use(definitions)},
        equations=equations,
        constraints=constraints,
        correlations=read_correlations(top["correlations"], quantities) if "correlations" in top else {},
        alpha=_alpha(top["alpha"]) if "alpha" in top else Fraction(1),
        zero_over_zero=_zero_over_zero(top["zero_over_zero"]) if "zero_over_zero" in top else "undefined",
        solutions=_solutions(top["solutions"]) if "solutions" in top else "every",
        expect=tuple(map(_expectation, top["expect"].items("'expect'"))) if "expect" in top else (),
        notes=notes
        + _notes([*wrapped, *_doubts(sections, names), *_shadowed_pi(declarations)])
        + fit_notes(top)
        + categories.notes,
        categories=categories,
        fitted=read_fit_record(top),
        declarations=declarations,
        dependents={name: item for name, item in declarations.items() if item.uses},
        dynamics=dynamics,
        cost=cost,
    )
    _check_meanings(problem)
    return problem


def _check_format(root: Entry) -> None:
    """Runs before any other check, since a later format may have keys that we do not know."""
    for key, value in root.pairs("a problem file"):
        if key.text == "format" and not value.is_empty:
            version = approximate(read_constant(value, "'format'"))
            if version > FILE_FORMAT:
                raise value.error(f"format {version:g} needs a newer rfeas", f"Upgrade; this one reads {FILE_FORMAT}.")
            if version != FILE_FORMAT:
                raise value.error(f"there is no format {version:g}", f"Write 'format: {FILE_FORMAT}'.")


def _sections(top: Mapping[str, Entry]) -> dict[str, list[tuple[Entry, Entry]]]:
    """The name and the entry of everything that is declared or stated, by section."""
    sections = {name: top[name].pairs(f"'{name}'") if name in top else [] for name in (*KEYS, "definitions")}
    sections["equations"] = _labelled(top.get("equations"), "equations", "e")
    sections["constraints"] = _labelled(top.get("constraints"), "constraints", "c")
    return sections


def _dynamics_section(entry: Entry, sections: _Sections) -> DynamicsSection:
    named = ((key, section) for section, pairs in sections.items() for key, _ in pairs)
    return DynamicsSection(entry, {_name_of(key, section) for key, section in named})


def _labelled(entry: Entry | None, section: str, prefix: str) -> list[tuple[Entry, Entry]]:
    """The entries of a mapping, or of a list, whose unnamed items are numbered."""
    if entry is None:
        return []
    if entry.kind == "scalar":
        fix = "Start each on its own line, with '- ' (a dash and a space) or with 'name: '."
        raise entry.error(f"'{section}' must be a list or a mapping", fix, in_python="Put it in a list: [...].")
    if entry.kind != "list":
        return entry.pairs(f"'{section}'")
    pairs = [
        item.pairs(f"'{section}'")[0]
        if item.kind == "mapping" and len(item.children) == 2
        else (Entry("numbered", item.place, f"{prefix}{position}"), item)
        for position, item in enumerate(entry.children, 1)
    ]
    keys = [Entry("scalar", key.place, key.text) for key, _ in pairs]
    Entry("mapping", entry.place, children=[part for key in keys for part in (key, key)]).pairs(f"'{section}'")
    return pairs


def _heading(key: Entry) -> tuple[str, Signature | None]:
    """The name of a definition, and its signature if it is a function."""
    try:
        signature = signature_in(key.text)
    except InputError as error:
        raise error.at(key.place) from None
    if key.text.count("(") > key.text.count(")"):
        fix = "Close the bracket. Within { }, YAML cuts a name at a comma, so put it in quotes: 'f(a, b)'."
        raise key.error(f"'{key.text.strip()}' cannot be a name", fix)
    return signature.name if signature else read_name(key), signature


def _name_of(key: Entry, section: str) -> str:
    return _heading(key)[0] if section == "definitions" else key.text.strip()


def _check_names(sections: _Sections) -> None:
    owner: dict[str, tuple[str, Entry]] = {}
    for section, pairs in sections.items():
        for key, _ in pairs:
            name = _name_of(key, section)
            if key.kind == "numbered":
                continue
            if name in owner:
                first, earlier = owner[name]
                cause = f"'{name}' is under both '{first}'{earlier.line_remark} and '{section}'"
                if first == section:  # as h(T) and h(T, P) are
                    cause = f"'{name}' is already defined{earlier.line_remark}"
                raise key.error(cause, f"Rename one, for example to '{name}_limit' or '{name}2'.")
            owner[name] = (section, key)


def _check_counts(sections: _Sections, root: Entry) -> None:
    if not sections["variables"]:
        raise root.error(
            "the problem has no variables",
            "Add 'variables:' with a line such as 'x: [0, 1]'.",
            in_python="Add variables={'x': (0, 1)}.",
        )
    for what, pairs, most in (
        ("variables", sections["variables"], limits.VARIABLES),
        ("controls and states", sections["controls"] + sections["states"], limits.UNKNOWNS),
        ("constraints", sections["constraints"], limits.CONSTRAINTS),
    ):
        if len(pairs) > most:
            raise pairs[most][0].error(f"there are more than {most} {what}", "Split the problem.")


def _statement(key: Entry, entry: Entry, names: dict[str, Role], section: str) -> Statement:
    name, signature = _heading(key) if section == "definitions" else (key.text.strip(), None)
    text = entry.scalar(f"'{name}'")
    if not text.strip():
        raise key.error(f"'{name}' is empty", "Write an expression, or remove the line.")
    known = names_within(signature, names) if signature else names
    tree = parse(text, known, entry.locate, equation=section == "equations")
    return Statement(name, " ".join(text.split()), tree, entry.place, signature.arguments if signature else None)


def _formula(what: str, entry: Entry, names: dict[str, Role]) -> Statement:
    text = entry.scalar(what)
    return Statement(what, " ".join(text.split()), parse(text, names, entry.locate), entry.place)


def _line_breaks(sections: _Sections, top: Mapping[str, Entry], names: Collection[str]) -> Iterator[tuple[Place, str]]:
    varying = set(names) - {key.text.strip() for key, _ in sections["parameters"]}
    for section in STATEMENTS:
        for _, value in sections[section]:
            in_list = top[section].kind == "list" and not top[section].style
            yield from ((value.place, note) for note in check_line_breaks(value, varying, in_list))
    others = [formula for _, formulas in sections["dynamics"] for formula in formulas.children]
    for value in (*others, *([top["cost"]] if "cost" in top else [])):
        yield from ((value.place, note) for note in check_line_breaks(value, varying, False))


def _doubts(sections: _Sections, names: Collection[str]) -> Iterator[tuple[Place, str]]:
    """The place of each value that may not mean what it is read as, with a note."""
    entries = (entry for pairs in sections.values() for _, value in pairs for entry in formulas_in(value))
    return ((entry.place, note) for entry in entries for note in doubts(entry.text, names))


def _shadowed_pi(declarations: Mapping[str, Declaration]) -> Iterator[tuple[Place, str]]:
    """The numbers in which `pi` is the constant, although a parameter has that name."""
    for name in (name for name, item in declarations.items() if is_pi(name) and item.section == "parameters"):
        for amount in (amount for item in declarations.values() if item.name != name for amount in item.amounts):
            if name in re.findall(NAME, amount.text) and name not in amount.tree.symbols:
                yield amount.place, _PI_NOTE


def _notes(found: Iterable[tuple[Place, str]]) -> tuple[str, ...]:
    """Each note once, with the places that it is about."""
    places: dict[str, list[Place]] = {}
    for place, note in found:
        places.setdefault(note, []).append(place)
    return tuple(f"{_where(about)}, {note}" for note, about in places.items())


def _where(places: list[Place]) -> str:
    if arguments := dict.fromkeys(place.argument for place in places if place.argument):
        return f"In {listed(arguments, 5)}"
    lines = sorted({place.line or 1 for place in places})
    return f"On line{'s' * (len(lines) > 1)} {listed(map(str, lines), 5)} of the problem"


def _check_meanings(problem: Problem) -> None:
    """Work out each statement, to find conditions that are used as numbers and constants that overflow."""
    scope = define(problem.definitions, {name: p.value for name, p in problem.parameters.items() if p.value})
    for statement in problem.equations.values():
        interpret_statement(statement, scope)
    varying = {*problem.variables, *problem.controls, *problem.states}
    varying |= {name for name, meaning in scope.items() if isinstance(meaning, Value) and meaning.expression.symbols}
    conditions = {name for name, meaning in scope.items() if isinstance(meaning, Truth)}
    for statement in problem.constraints.values():
        if conditions.isdisjoint(statement.tree.symbols) and _is_plain_comparison(statement.tree, varying):
            continue  # working these out is half the time that a large problem takes to read
        if not isinstance(interpret_statement(statement, scope), Truth):
            fix = f"Write, for example, '{statement.text[:60]} <= 0'."
            raise InputError(f"the constraint '{statement.name}' has no comparison", fix, statement.place)
    if problem.cost and isinstance(interpret_statement(problem.cost, scope), Truth):
        raise problem.cost.error(
            "the cost is a condition, not a number", "Write a formula, such as 'cost: 400*area^0.6'."
        )
    if problem.dynamics:
        from rfeasibility.problem.costing import cost_as_constraint
        from rfeasibility.problem.run_outcomes import RunOutcomes

        check_meanings(problem.dynamics, scope)
        for stated in (problem, *([cost_as_constraint(problem)] if problem.cost else [])):
            RunOutcomes(stated)  # which refuses a state outside the run


def _is_plain_comparison(tree: Node, varying: Set[str]) -> bool:
    """Whether it compares polynomials or their quotients, with no constant to work out but a negative number."""
    return tree.op == "compare" and all(_is_plain_step(part, varying) for part in walk(tree.args) if part.args)


def _is_plain_step(part: Node, varying: Set[str]) -> bool:
    if varying.isdisjoint(part.symbols):
        return part.op == "sum" and len(part.args) == 2 and part.args[0] is ZERO
    if part.op == "raise":
        return is_number(part.args[1]) and abs(part.args[1].data) <= limits.EXPONENT
    return part.op in ("sum", "product", "divide")


def _zero_over_zero(entry: Entry) -> str:
    if (word := entry.scalar("'zero_over_zero'").strip()) not in ZERO_OVER_ZERO:
        raise InputError(f"zero_over_zero is '{word}'", "Write 'limit', or 'undefined', the default.", entry.place)
    return word


def _alpha(entry: Entry) -> Fraction:
    try:
        return checked_alpha(read_constant(entry, "alpha"))
    except InputError as error:
        raise error.at(entry.place) from None


def _solutions(entry: Entry) -> Literal["every", "any"]:
    word = entry.scalar("'solutions'").strip()
    if word.lower() not in ("every", "any"):
        fix = "Write 'every' if each steady state must meet the constraints, or 'any' if one will do."
        raise InputError(f"'solutions' cannot be '{word}'", fix, entry.place)
    return "any" if word.lower() == "any" else "every"


def _expectation(entry: Entry) -> Expectation:
    fields = entry.fields("an 'expect' entry", EXPECT_KEYS)
    if "run" not in fields or "gives" not in fields or not fields["gives"].children:
        raise entry.error("an 'expect' entry needs 'run' and 'gives'", "Write {run: volume, gives: {volume: 1.5}}.")
    gives: dict[str, Any] = {}
    for key, value in fields["gives"].pairs("'gives'"):
        items = [item.scalar("an expected item") for item in value.children] if value.kind == "list" else None
        gives[key.text] = value.scalar("an expected value") if items is None else items
    tolerances = dict(_DEFAULT_TOLERANCES)
    for name in tolerances.keys() & fields.keys():
        tolerances[name] = approximate(read_constant(fields[name], f"'{name}'"))
        if tolerances[name] < 0:
            raise fields[name].error(f"'{name}' is negative", "Write 0 or more.")
    return Expectation(fields["run"].scalar("'run'"), gives, tolerances["rtol"], tolerances["atol"], entry.place)
