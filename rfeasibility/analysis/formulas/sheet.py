"""A formula as it is set out: the user's own statements as steps, then the derived parts, as text and as LaTeX."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from graphlib import TopologicalSorter

from rfeasibility.analysis.formulas.domain import domain_of, settled, unproven
from rfeasibility.analysis.formulas.keeping import Kept
from rfeasibility.analysis.formulas.reading import Reading
from rfeasibility.analysis.formulas.results import FormulaResult, Line, Step
from rfeasibility.base import limits
from rfeasibility.expressions.algebra import ZERO
from rfeasibility.expressions.graph import Node, fold, node, symbol, walk
from rfeasibility.expressions.logic import all_of, conjuncts, leaves, map_leaves
from rfeasibility.expressions.operations import ALIASES, ARITIES
from rfeasibility.expressions.parsing.tokens import KEYWORDS
from rfeasibility.expressions.printing.arrangement import Arrangement
from rfeasibility.expressions.printing.latex import LatexPrinter
from rfeasibility.expressions.printing.latex_layout import aligned_lines
from rfeasibility.expressions.printing.latex_names import distinct_latex_names
from rfeasibility.expressions.printing.numbers import spellings_in
from rfeasibility.expressions.printing.printer import Printer, tree_size
from rfeasibility.expressions.printing.steps import Names, tidy, with_shared_parts
from rfeasibility.expressions.printing.written import difference, inlined, total, with_arguments
from rfeasibility.expressions.removable import as_written
from rfeasibility.models.base import Model
from rfeasibility.problem.records import Dynamics, Statement

LINE = 90  # characters
MOST_EXPANDED = 4_000  # operations in one expression: about three pages
TOO_LARGE = "As one expression the formula would fill pages, so it is given in steps."
_BEYOND_DOMAIN = "Where one side of an 'or' is undefined, this formula does not apply, and the other side decides."
_TAKES_LIMITS = "Where a quotient is 0/0, it stands for its limit."
_TITLES = {"R": r"\mathcal{R}", "psi": r"\Psi"}  # in LaTeX, where the user has taken the usual name
_SHORT_ARGUMENT = 12  # characters; no name would be much shorter


def _run_lines(dynamics: Dynamics) -> Iterator[tuple[str, Node]]:
    """The differential equations as written trees, each after the word that introduces it."""
    time, start = symbol(dynamics.time.name), dynamics.start.tree
    for name, rate in dynamics.rates.items():
        yield "with", node("relation", node("derivative", symbol(name), time), rate.tree, data="=")
    for name, initial in dynamics.initial.items():
        yield "from", node("relation", node("call", symbol(name), start), initial.tree, data="=")
    yield "over", node("relation", node("relation", start, time, data="<="), dynamics.end.tree, data="<=")
    if dynamics.until:
        yield "until", dynamics.until.tree


class Sheet:
    """Steps are written trees. Only those that the formula needs are printed, each after those that it uses."""

    def __init__(self, model: Model, reading: Reading, kept: Kept, title: str) -> None:
        self.model, self.reading, self.kept = model, reading, kept
        problem, values = model.problem, model.binding.values
        self.declared = {*problem.quantities, *problem.definitions}
        self.reserved = {*self.declared, *ARITIES, *ALIASES, *KEYWORDS, "pi", "PI", "π"}
        self.names = Names({*self.reserved, *problem.constraints, *problem.equations})
        clashes = title in self.declared or title in problem.constraints
        self.title = self.names.like(f"{title}_region" if clashes else title)
        self.latex = {name: q.latex for name, q in problem.quantities.items()}
        self.latex[self.title] = _TITLES[title] if clashes else ""
        self.text = Printer(self.declared)
        self.hints: dict[Node, str] = {}  # names for the parts of a line, should it be too long
        self._shared: dict[Node, Node] = {}
        self._spellings: dict[str, Mapping[Fraction, str]] = {}
        self.steps: dict[str, Node] = {}
        order = [*problem.variables, *problem.controls, *problem.states, *problem.definitions, *problem.parameters]
        self._arrangement = Arrangement(order, problem.parameters, self._numbers)
        for name in (name for name in problem.quantities if name in values):
            if name not in model.held and (stated := problem.declarations[name].value):
                self.state(name, stated.tree, stated)
            else:
                self.steps[name] = self.derived([values[name]])[0]
        for name, statement in problem.definitions.items():
            self.state(name, statement.tree, statement)
        written, derived = reading.states(problem)
        self.steps |= written | dict(zip(derived, self.derived(list(derived.values())), strict=True))

    @cached_property
    def _numbers(self) -> dict[Fraction, str]:
        problem = self.model.problem
        values = (declared.value for declared in problem.declarations.values() if declared.value)
        statements = (*values, *problem.definitions.values(), *problem.equations.values())
        statements += problem.dynamics.statements if problem.dynamics else ()
        return spellings_in(" ".join(item.text for item in (*statements, *problem.constraints.values())))

    def state(self, name: str, tree: Node, source: Statement | None = None) -> Node:
        self.steps[name] = tree
        if source:
            self._spellings[name] = spellings_in(source.text)
        return symbol(name)

    def derived(self, roots: Sequence[Node], *, share: bool = True) -> list[Node]:
        """Simplified expressions as written trees."""
        roots = tidy(as_written(roots))
        return self._arrangement.expressions(self._sharing(roots) if share else roots)

    def _sharing(self, roots: Sequence[Node]) -> list[Node]:
        def step(part: Node) -> str:
            return str(self.state(self.names.letter(), self._arrangement.expression(part)).data)

        return with_shared_parts(roots, self._shared, step)

    def inlined(self, root: Node) -> Node:
        """A written tree with its steps substituted."""
        return inlined(((name, self.steps[name]) for name in self._needed([root])), root)

    def can_expand(self, tree: Node) -> bool:
        """Whether a written tree is small enough to print whole, and shallow enough to be read back."""
        depth = fold([tree], lambda part, depths: max(depths, default=0) + (part.op != "product"))[0]
        return tree_size(tree, MOST_EXPANDED) < MOST_EXPANDED and depth < limits.NESTING

    def negated(self, tree: Node) -> Node:
        """A lone margin is turned round, and needs no step."""
        if tree.op == "symbol" and (margin := self.steps[tree.data]).op not in ("min", "max"):
            return self.state(tree.data, difference(ZERO, margin))
        return total([(-1, tree)])

    def fitted(self, tree: Node, stem: str) -> Node:
        """A tree of maxima and minima. If it is too long for a line, its arguments become steps."""

        def is_extreme(part: Node) -> bool:
            return part.op in ("min", "max")

        def rule(part: Node, args: list[Node]) -> Node:
            if args:
                return node(part.op, *args)
            if len(text := self.text.written(part)) <= _SHORT_ARGUMENT:
                return part
            name = self.names.like(self.hints[part]) if part in self.hints else self.names.numbered(stem)
            if part.op == "divide" and len(f"{name} = {text}") > LINE:
                part = node("divide", self.state(self.names.letter(), part.args[0]), part.args[1])
            return self.state(name, part)

        if not is_extreme(tree) or len(f"{stem} = {self.text.written(tree)}") < LINE:
            return tree
        return fold([tree], rule, is_extreme)[0]

    def _needed(self, roots: Iterable[Node]) -> list[str]:
        uses: dict[str, list[str]] = {}
        pending = [name for root in roots for name in root.symbols if name in self.steps]
        while pending:
            if (name := pending.pop()) not in uses:
                uses[name] = [used for used in self.steps[name].symbols if used in self.steps]
                pending += uses[name]
        # Each step stays in its place, unless it must wait for one that it uses.
        position = {name: (i, 0) for i, name in enumerate(self.steps)}
        for name in TopologicalSorter(uses).static_order():
            latest, waited = max((position[used] for used in uses[name]), default=(-1, 0))
            position[name] = max(position[name], (latest, waited + 1))
        own = {name: i for i, name in enumerate(self.steps)}
        return sorted(uses, key=lambda name: (position[name], own[name]))

    def _conditions(self, parts: Sequence[Node], *, share: bool, plainly: bool) -> list[Node]:
        guards = leaves(*parts)
        sides = as_written(guard.args[0] for guard in guards)
        shaped = dict(zip(guards, self._sharing(sides) if share else sides, strict=True))
        shared = (map_leaves(part, lambda leaf: node(leaf.op, shaped[leaf])) for part in parts)
        return list(dict.fromkeys(self._arrangement.condition(part, plainly=plainly) for part in shared))

    def result(self, root: Node, condition: Node, laws: Mapping[str, Node], *, expanded: bool = False) -> FormulaResult:
        """`root` and `laws` are written trees. The domain is that of `condition`."""
        problem = self.model.problem
        spoken_for = self.declared.union(*(law.symbols for law in laws.values()))
        if root.op == "symbol" and root.data in self.steps and root.data not in spoken_for:
            self._spellings[self.title], root = self._spellings.get(root.data, {}), self.steps[root.data]
        condition = settled(condition)
        domain, assumed = domain_of(condition), conjuncts(self.kept.assumed)
        doubtful = unproven(domain, self.model)
        share = not expanded or tree_size(all_of(*domain), MOST_EXPANDED) == MOST_EXPANDED
        shown = self._conditions([*assumed, *doubtful], share=share, plainly=True)
        every = self._conditions([*assumed, *domain], share=share, plainly=False)
        equations = [node("relation", *problem.equations[n].tree.args, data="=") for n in self.reading.graphs.unsolved]
        beside = [*(_run_lines(problem.dynamics) if problem.dynamics else ()), *(("with", part) for part in equations)]
        equations = [part for _, part in beside]
        visible = self._needed([root, *laws.values(), *equations, *shown])
        steps = self._needed([root, *laws.values(), *equations, *shown, *every])
        trees = {name: self.steps[name] for name in steps} | {self.title: root}
        heads, bodies = {name: symbol(name) for name in trees}, dict(trees)
        for name in trees.keys() & problem.definitions.keys():
            if (arguments := problem.definitions[name].arguments) is not None:
                heads[name] = node("call", *map(symbol, (name, *arguments)))
                bodies[name] = with_arguments(trees[name], heads[name].args[1:])
        used = {
            part.data
            for part in walk([*heads.values(), *trees.values(), *laws.values(), *equations, *shown])
            if part.op == "symbol"
        }
        symbols = {name: self.latex.get(name, "") for name in sorted({*used, *trees, *laws})}
        latex = LatexPrinter(distinct_latex_names(symbols).__getitem__)

        def printed(printer: Printer, name: str) -> str:
            return printer.written(bodies[name], self._spellings.get(name, self._numbers))

        texts = {name: printed(self.text, name) for name in trees}
        law_texts = {name: self.text.written(law, self._numbers) for name, law in laws.items()}
        rows = [(latex.written(heads[name]), f"= {printed(latex, name)}") for name in (*visible, self.title)]
        lines = [Line("", heads[n], bodies[n], self._spellings.get(n, self._numbers)) for n in (*visible, self.title)]
        for name, law in laws.items():
            lines.append(Line("", symbol(f"{name}*"), law, self._numbers))
            rows.append((f"{{{latex.name(name)}}}^{{*}}", f"= {latex.written(law, self._numbers)}"))
        for word, part in (*beside, *(("where", part) for part in shown)):
            lines.append(Line(word, None, part, self._numbers))
            rows.append(("", rf"\text{{{word} }} {latex.written(part, self._numbers)}"))
        aligned = aligned_lines(rows)
        notes = self.model.notes
        if unproven(list(dict.fromkeys(domain).keys() - conjuncts(condition)), self.model):
            notes += (_BEYOND_DOMAIN,)
        if problem.zero_over_zero == "limit":
            notes += (_TAKES_LIMITS,)
        return FormulaResult(
            problem=problem,
            notes=notes,
            steps=tuple(Step(self.text.written(heads[name]), texts[name]) for name in steps),
            expression=texts[self.title],
            latex=aligned[0].replace("&=", "=", 1)
            if len(aligned) == 1
            else "\\begin{aligned}\n" + " \\\\\n".join(aligned) + "\n\\end{aligned}",
            domain=tuple(self.text.written(part, self._numbers) for part in every),
            equations=tuple(
                f"{word} " * (word == "until") + self.text.written(part, self._numbers) for word, part in beside
            ),
            kept=self.kept.names,
            title=self.title,
            lines=tuple("  " * bool(line.word) + line.written(self.text) for line in lines),
            statements=tuple(lines),
            latex_lines=tuple(aligned),
            trees=tuple(trees.items()),
            laws=law_texts,
        )
