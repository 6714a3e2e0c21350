"""Each comparison's margin, as the user wrote it: a step that is at least 0 where the comparison holds."""

from rfeasibility.analysis.formulas.sheet import Sheet
from rfeasibility.expressions.algebra import negate
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.logic import all_of, leaves
from rfeasibility.expressions.meaning import Truth, define, interpret
from rfeasibility.expressions.printing.written import difference
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.problem.records import Statement

_LOGIC = ("and", "or", "not")


def _comparisons(condition: Node) -> list[Node]:
    return [leaf for leaf in leaves(condition) if leaf.op == "le"]


class Margins:
    """`condition` is the model's own, so that R joins the comparisons in the same order as `check` and code do."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        model = sheet.model
        problem = model.problem
        scope = define(problem.definitions, model.binding.values) if model.graphs else sheet.reading.scope
        graphs = model.graphs or sheet.reading.graphs
        if graphs is model.graphs and sheet.reading.graphs.unsolved:  # the formula is then in the states too
            graphs = model.printable(scope) or graphs
        self.condition = all_of(*graphs.conditions.values())
        self._owners: dict[Node, str] = {}  # the constraint that a condition is
        self._steps: dict[Node, Node] = {}
        held = set(_comparisons(self.condition))
        logical = [item for name, item in problem.definitions.items() if isinstance(scope[name], Truth)]
        for item in (*logical, *(problem.constraints[name] for name in model.constraints)):
            is_constraint = item is problem.constraints.get(item.name)
            if is_constraint:
                self._owners.setdefault(graphs.conditions[item.name], item.name)
            written = [part for part in walk([item.tree], lambda part: part.op in _LOGIC) if part.op == "compare"]
            for position, part in enumerate(written):
                if is_constraint and part is item.tree:  # the usual case needs no second reading
                    senses = [graphs.conditions[item.name]]
                else:
                    senses = substitute(interpret(part, scope)[:2], graphs.solved)
                for sense, sides in zip(senses, (part.args[0].args[::-1], part.args[0].args), strict=False):
                    for leaf in _comparisons(sense):
                        if leaf in held and leaf not in self._steps:
                            name = self.name_for(item.name + _suffix(item, written, position))
                            self._steps[leaf] = sheet.state(name, difference(*sides), item)

    def name_for(self, wanted: str) -> str:
        """A constraint's own name, unless that means something else already."""
        sheet = self._sheet
        if wanted in sheet.reserved:
            return sheet.names.like(f"{wanted}_margin")
        own = wanted in sheet.model.problem.constraints and wanted not in sheet.steps
        return wanted if own and wanted.isidentifier() else sheet.names.like(wanted)

    def of(self, comparison: Node) -> Node:
        if comparison not in self._steps:
            (margin,) = self._sheet.derived([negate(comparison.args[0])])
            self._steps[comparison] = self._sheet.state(self._sheet.names.numbered("phi"), margin)
        return self._steps[comparison]

    def labelled(self, tree: Node, junction: Node) -> Node:
        """The margin of a whole constraint with `and` or `or` takes its name."""
        if tree.op == "symbol" or junction not in self._owners:
            return tree
        return self._sheet.state(self.name_for(self._owners[junction]), tree)


def _suffix(statement: Statement, comparisons: list[Node], position: int) -> str:
    if len(comparisons) == 1 and statement.tree.op != "and" and statement.tree.op != "or":
        return ""
    if len(comparisons) == 2 and statement.tree.op == "and":
        (a, b), (c, d) = (part.args[0].args for part in comparisons)
        if b is c or a is d:  # a range
            return ("_low", "_high")[position if b is c else 1 - position]
    return f"_{position + 1}"
