"""The rules for the `dynamics` section: the time of a run, and each state's initial value and rate."""

from collections.abc import Callable, Collection, Mapping

from rfeasibility.base import limits
from rfeasibility.expressions.meaning import Scope, Truth, interpret_statement
from rfeasibility.problem.entries import Entry
from rfeasibility.problem.quantities import LABELS, read_labels, read_name
from rfeasibility.problem.records import Dynamics, Quantity, Statement

DYNAMICS_KEYS = ("time", "states")
TIME_KEYS = ("name", "from", "to", "until", *LABELS)
STATE_KEYS = ("initial", "rate", *LABELS)
_TIME_NAMES = ("t", "time")  # the first that is free is the default
_TIME_EXAMPLE = "'time: {name: t, from: 0, to: 60}'"
_STATE_EXAMPLE = "{initial: 1, rate: -k*%s}"

_Fields = dict[str, Entry]


def _fields(entry: Entry, what: str, allowed: Collection[str]) -> _Fields:
    for key, value in entry.pairs(what):
        if entry.style == "flow" and value.text.count("(") > value.text.count(")"):
            fix = (
                f"Close it. Within {{ }}, YAML cuts a formula at a comma, so quote one that has any: {key.text}: '...'."
            )
            raise value.error(f"a bracket is not closed in '{key.text}' of {what}", fix, in_python="Close it.")
    return entry.fields(what, allowed)


class DynamicsSection:
    """Read in two passes, since formulas can be parsed only once all names are known."""

    def __init__(self, entry: Entry, taken: Collection[str]) -> None:
        parts = entry.fields("'dynamics'", DYNAMICS_KEYS)
        if "time" not in parts:
            raise entry.error("'dynamics' has no 'time'", f"Add {_TIME_EXAMPLE}.")
        if "states" not in parts or not parts["states"].pairs("'states'"):
            raise entry.error("'dynamics' has no 'states'", f"Add 'states:', and under it 'A: {_STATE_EXAMPLE % 'A'}'.")
        self._time = parts["time"]
        if self._time.kind != "mapping":
            raise self._time.error("'time' must be a mapping", f"Write {_TIME_EXAMPLE}.")
        self._time_fields = _fields(self._time, "'time'", TIME_KEYS)
        if "to" not in self._time_fields:
            fix = f"Add 'to', as in {_TIME_EXAMPLE}. With 'until', it is the latest time at which the run may end."
            raise self._time.error("the run has no end", fix)
        self._states = [(key, self._state_fields(key, value)) for key, value in parts["states"].pairs("'states'")]
        if len(self._states) > limits.DYNAMIC_STATES:
            cause = f"there are more than {limits.DYNAMIC_STATES} dynamic states"
            raise self._states[limits.DYNAMIC_STATES][0].error(cause, "Use a coarser model.")
        taken = {*taken, *(read_name(key) for key, _ in self._states)}
        default = next((name for name in _TIME_NAMES if name not in taken), _TIME_NAMES[0])
        self._time_key = self._time_fields.get("name", Entry("scalar", self._time.place, default))
        self._time_key.scalar("the name of time")

    @staticmethod
    def _state_fields(key: Entry, entry: Entry) -> _Fields:
        name = read_name(key)
        example = f"'{name}: {_STATE_EXAMPLE % name}'"
        if entry.kind != "mapping":
            raise key.error(f"the state '{name}' needs an 'initial' value and a 'rate'", f"Write {example}.")
        fields = _fields(entry, f"the state '{name}'", STATE_KEYS)
        if "rate" not in fields:
            fix = f"Add the right side of d{name}/dt, as in {example}. If it never changes, write 'rate: 0'."
            raise key.error(f"the state '{name}' has no rate", fix)
        if "initial" not in fields:
            raise key.error(f"the state '{name}' has no initial value", f"Add its value at the start, as in {example}.")
        return fields

    @property
    def declared(self) -> list[tuple[Entry, Entry]]:
        """The key of time and of each state, with all its formulas."""
        entries = [(self._time_key, self._time_fields), *self._states]
        formulas = ([v for k, v in fields.items() if k not in (*LABELS, "name")] for _, fields in entries)
        return [(key, Entry("list", key.place, children=own)) for (key, _), own in zip(entries, formulas, strict=True)]

    def read(self, statement: Callable[[str, Entry], Statement]) -> Dynamics:
        def quantity(key: Entry, fields: Mapping[str, Entry]) -> Quantity:
            unit, label, latex = read_labels(fields)
            return Quantity(read_name(key), key.place, unit=unit, label=label, latex=latex)

        time, states = self._time_fields, {read_name(key): fields for key, fields in self._states}
        return Dynamics(
            time=quantity(self._time_key, time),
            start=statement("'from'", time.get("from", Entry("scalar", self._time.place, "0"))),
            end=statement("'to'", time["to"]),
            until=statement("'until'", time["until"]) if "until" in time else None,
            states={read_name(key): quantity(key, fields) for key, fields in self._states},
            initial={name: statement(f"the initial value of '{name}'", f["initial"]) for name, f in states.items()},
            rates={name: statement(f"the rate of '{name}'", fields["rate"]) for name, fields in states.items()},
        )


def check_meanings(dynamics: Dynamics, scope: Scope) -> None:
    for statement in (*dynamics.fixed, *dynamics.rates.values()):
        if isinstance(interpret_statement(statement, scope), Truth):
            fix = "To choose between two values, write 'if(condition, a, b)'."
            raise statement.error(f"{statement.name} is a condition, not a number", fix)
    if (until := dynamics.until) and not isinstance(interpret_statement(until, scope), Truth):
        fix = "Write the condition that ends the run, such as 'until: A <= 10'. A fixed end goes under 'to'."
        raise until.error("'until' has no comparison", fix)
