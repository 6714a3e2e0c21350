"""The parts of the report that restate the problem and its formulas."""

from collections.abc import Mapping

from rfeasibility.analysis.formulas import FormulaResult
from rfeasibility.expressions.graph import Node, node, symbol
from rfeasibility.expressions.meaning import approximate
from rfeasibility.expressions.printing.mathml import MathmlPrinter, math_elements
from rfeasibility.expressions.printing.numbers import spellings_in
from rfeasibility.expressions.printing.printer import tree_size
from rfeasibility.expressions.printing.written import with_arguments
from rfeasibility.output.numbers import number_text
from rfeasibility.output.report.html import Code, Html, formula, paragraph, subheading, table
from rfeasibility.problem.records import Dynamics, Problem, Quantity, Statement

_MOST_STEPS = 60
_LARGEST_TYPESET = 600  # operations. A longer formula is shown as it was written, and cut short.
_MOST_TYPESET = 300  # statements of one kind. More would make the page slow to open.


def _typeset(printer: MathmlPrinter, item: Statement, tree: Node | None = None) -> str:
    if tree_size(tree := tree or item.tree, _LARGEST_TYPESET) == _LARGEST_TYPESET:
        return Code(item.text)
    if item.arguments is not None:
        tree = with_arguments(tree, [symbol(name) for name in item.arguments])
    return formula(math_elements(printer.written(tree, spellings_in(item.text))), item.text)


def constant_text(value: Node | None) -> str:
    return "" if value is None else number_text(approximate(value), 12)


def _range_text(quantity: Quantity) -> str:
    lower, upper = constant_text(quantity.lower), constant_text(quantity.upper)
    if lower and upper:
        return f"{lower} to {upper}"
    return f"at least {lower}" if lower else f"at most {upper}" if upper else "free"


def _distribution_text(quantity: Quantity) -> str:
    if not (law := quantity.distribution):
        return ""
    values = (f"{name} {number_text(x, 12)}" for name, x in law.named.items())
    return f"{law.type}: {', '.join(values)}"


def _quantity_table(quantities: Mapping[str, Quantity], held: Mapping[str, Node], *, fixed: bool) -> Html:
    header = [
        "Name",
        "Meaning",
        "Range",
        "Value" if fixed else "Nominal",
        "Deviation",
        "Set to",
        "Unit",
        "Distribution",
    ]
    rows = [
        [
            Code(name),
            q.label,
            "" if fixed and not q.lower else _range_text(q),
            constant_text(q.value),
            f"−{constant_text(q.deviation[0])}, +{constant_text(q.deviation[1])}" if q.deviation else "",
            constant_text(held.get(name)),
            q.unit,
            _distribution_text(q),
        ]
        for name, q in quantities.items()
    ]
    return table(header, rows)


def _dynamics_parts(dynamics: Dynamics, printer: MathmlPrinter) -> list[Html]:
    time = f"{dynamics.time.name} runs from {dynamics.start.text} to {dynamics.end.text} {dynamics.time.unit}".rstrip()
    early = f", or until {dynamics.until.text}" if dynamics.until else ""
    rows = [
        [Code(name), q.label, *(_typeset(printer, of[name]) for of in (dynamics.initial, dynamics.rates)), q.unit]
        for name, q in dynamics.states.items()
    ]
    states = table(["Name", "Meaning", "Initial value", "Rate of change", "Unit"], rows)
    return [subheading("Dynamic states, which change during a run"), paragraph(f"Time {time}{early}."), states]


def problem_parts(problem: Problem, held: Mapping[str, Node]) -> list[Html]:
    parts, printer = [], MathmlPrinter([*problem.quantities, *problem.definitions])
    for title, quantities in (
        ("Variables, whose ranges are the window of study", problem.variables),
        ("Controls, adjusted once the variables are known", problem.controls),
        ("States, fixed by the equations", problem.states),
        ("Parameters", problem.parameters),
    ):
        if quantities:
            parts += [subheading(title), _quantity_table(quantities, held, fixed=quantities is problem.parameters)]
    if problem.dynamics:
        parts += _dynamics_parts(problem.dynamics, printer)
    if problem.correlations:
        pairs = {", ".join(sorted(pair)): value for pair, value in problem.correlations.items()}
        rows = [[Code(pair), number_text(float(value))] for pair, value in pairs.items()]
        parts += [subheading("Correlations"), table([], rows)]
    for title, statements in (
        ("Definitions", problem.definitions),
        ("Equations", problem.equations),
        ("Constraints, which must all hold", problem.constraints),
    ):
        rows = []
        for item in statements.values():
            tree = node("relation", *item.tree.args, data="=") if statements is problem.equations else item.tree
            shown = Code(item.text) if len(statements) > _MOST_TYPESET else _typeset(printer, item, tree)
            rows.append([item.heading, shown])
        parts += [subheading(title), table([], rows)] if rows else []
    if problem.cost:
        parts += [subheading("Cost"), paragraph(_typeset(printer, problem.cost))]
    if problem.solutions == "any":
        parts.append(paragraph("Where the equations have several solutions, one that meets the constraints is enough."))
    return parts


def formula_parts(result: FormulaResult, name: str, meaning: str, command: str) -> list[Html]:
    if result.expression is None:
        return [paragraph(f"{name} has no closed form of a usable size here, so its values are computed numerically.")]
    if len(result.steps) > _MOST_STEPS:
        return [paragraph(f"{meaning} Its formula has {len(result.steps)} steps; 'rfeas {command}' prints them.")]
    trees = [tree for line in result.statements for tree in (line.head, line.body) if tree]
    printer = MathmlPrinter(frozenset().union(*(tree.symbols for tree in trees)))
    lines = (
        formula(math_elements(line.written(printer)), text.strip())
        if tree_size(line.body, _LARGEST_TYPESET) < _LARGEST_TYPESET
        else Code(text.strip())
        for line, text in zip(result.statements, result.lines, strict=True)
    )
    return [paragraph(meaning), *(paragraph(line, "formula") for line in lines)]
