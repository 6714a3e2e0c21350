"""The report's opening: the answer in plain words. Is it flexible, within which ranges, and what limits it?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rfeasibility.analysis.box.inner import InnerResult
from rfeasibility.analysis.design.command import DesignResult
from rfeasibility.analysis.flex.command import FlexResult
from rfeasibility.analysis.probability.command import ProbabilityResult
from rfeasibility.analysis.volume import VolumeResult
from rfeasibility.base.results import Figure
from rfeasibility.output.numbers import brief_text, figure_words, span_text
from rfeasibility.output.report.findings import Wording
from rfeasibility.output.report.html import Html, paragraph

_MOST_NAMED, _MOST_RANGES = 4, 6  # in a sentence


@dataclass
class Answers:
    """What the analyses found. One that does not apply, or was refused, is None."""

    volume: VolumeResult | None = None
    inner: InnerResult | None = None
    flex: FlexResult | None = None
    design: DesignResult | None = None
    probability: ProbabilityResult | None = None
    culprits: tuple[str, ...] = ()  # the constraints that limit at infeasible points, the most frequent first

    @property
    def is_empty(self) -> bool:
        return bool(self.inner and self.inner.empty)


def _with_share(sentence: str, figure: Figure) -> str:
    return f"{sentence.format(figure_words(figure, 100, '%'))} ({figure.guarantee})."


def _joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _named(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return _joined([*names[:_MOST_NAMED], *[f"{more} more"] * (more > 0)])


def _headline(found: Answers) -> str:
    if found.is_empty:
        return "No point within the stated bounds meets all the constraints."
    if found.flex:
        return {
            True: "The process is flexible: it can meet every constraint anywhere within the stated bounds",
            False: "The process is not flexible: somewhere within the stated bounds it cannot meet its constraints",
            None: "It is undecided whether the process can meet its constraints everywhere within the stated bounds",
        }[found.flex.flexible] + ("." if found.flex.flexible is None else f" ({found.flex.chi.guarantee}).")
    if found.inner and found.inner.inner:
        if found.culprits:
            return "The process meets its constraints in only part of the stated bounds."
        return "The process meets its constraints within the ranges below."
    return "No ranges were found within which the constraints are always met."


def _size(found: Answers) -> Iterator[str]:
    if found.volume and found.volume.fraction and not found.is_empty:
        yield _with_share("The feasible share of the stated bounds is {}", found.volume.fraction)
    if chance := found.probability:
        if chance.level is not None and chance.fraction:
            sure = f"Under the stated distributions, the share that is {100 * chance.level:g}% sure to be feasible"
            yield _with_share(sure + " is {}", chance.fraction)
        elif chance.failure:
            yield _with_share("Under the stated distributions, the chance of failure is {}", chance.failure)


def _limits(words: Wording, found: Answers) -> Iterator[str]:
    flex = found.flex
    if found.inner and found.inner.conflict:
        yield f"It cannot meet {_named(found.inner.conflict)}{' together' * (len(found.inner.conflict) > 1)}."
    elif flex and flex.index.lower == math.inf:
        yield "No deviation from the nominal point, however large, makes it fail."
    elif flex and flex.index.value == 0:
        at = f", because of {_named(flex.limiting)}" if flex.limiting else ""
        yield f"The nominal point, {words.point(flex.nominal)}, fails or has no margin{at}."
    elif flex:
        yield _with_share("From the nominal point it can take {} of the stated deviations", flex.index)
        if flex.limiting and flex.index_point:
            yield f"It is limited by {_named(flex.limiting)}, at {words.point(flex.index_point)}."
    if found.culprits and not (flex and flex.limiting) and not found.is_empty:
        first, *rest = found.culprits
        yield f"It is limited mostly by {first}, and also by {_named(rest)}." if rest else f"It is limited by {first}."
    if (sized := found.design) and sized.feasible:
        cost = brief_text(sized.cost.value)
        which = "design" if sized.is_cheapest else "design found"
        yield f"The cheapest {which} that is flexible costs {cost}: see “Cheapest design”."


def _ranges(words: Wording, found: Answers) -> Iterator[str]:
    if not (found.inner and (spans := found.inner.inner)):
        return
    ranges = _joined([f"{name} from {span_text(s, 3)} {words.unit(name)}".strip() for name, s in spans.items()])
    ranges = f"of {ranges}" if len(spans) <= _MOST_RANGES else "within the ranges under “Operating ranges”"
    start = "Every combination" if len(spans) > 1 else "Every value"
    adjusted = [name for name in words.problem.controls if name not in spans]
    end = f", with {_named(adjusted)} adjusted" if adjusted else ""
    yield f"{start} {ranges} is feasible{end} ({found.inner.guarantee})."


def summary_parts(words: Wording, found: Answers) -> Iterator[Html]:
    yield paragraph(_headline(found), "answer")
    if words.problem.fitted:
        yield paragraph("This is about models fitted to runs, and is no better than they are.")
    for sentences in (_ranges(words, found), _limits(words, found), _size(found)):
        if text := " ".join(sentences):
            yield paragraph(text)
