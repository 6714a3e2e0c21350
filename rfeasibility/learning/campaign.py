"""The loop of a study: choose a batch of points, run them, and log each, until the runs are used up."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from rfeasibility.base.errors import InputError
from rfeasibility.learning.calls import LINE_BREAK, Call, Program, PythonFunction
from rfeasibility.learning.log import Log, Run
from rfeasibility.learning.planning import Planner
from rfeasibility.learning.printed import Outcome
from rfeasibility.solvers.budget import report_progress
from rfeasibility.verification.records import Runner

Points = Sequence[tuple[float, ...]]

# Failures in a row that stop a study. The first runs are the centre and points in different parts of the window, so a
# simulator that only fails in places rarely fails them all.
_AT_THE_START, _LATER = 4, 12
_SHOWN = 80  # characters of an error's last line, beside the progress


@dataclass
class Campaign:
    simulator: Program | PythonFunction
    runner: Runner
    planner: Planner
    log: Log
    batch: int
    _latest_failures: list[Run] = field(default_factory=list)  # since the last success

    @property
    def _has_worked(self) -> bool:
        return any(not run.outcome.error for run in self.log.runs)

    def complete(self, retry_failed: bool) -> None:
        failed = [run.point for run in self.log.runs if run.outcome.error]
        if failed and not self._has_worked and not retry_failed:
            # If the first point works now, the simulator was at fault, and its failures say nothing about the points.
            self._run([failed.pop(0)])
            retry_failed = self._has_worked
        for start in range(0, len(failed) * retry_failed, self.batch):
            self._run(failed[start : start + self.batch])
        while (left := self.planner.total - len(self.log.runs)) > 0:
            self._report()
            # Until a run has worked, few are risked at a time.
            count = self.batch if self._has_worked else min(self.batch, self.runner.size)
            self._run(self.planner.points(self.log.runs, min(count, left)))

    def _run(self, points: Points) -> None:
        """Share the points among the workers. A function's calls cost nothing to start, so each has one point."""
        shares = len(points) if isinstance(self.simulator, PythonFunction) else min(len(points), self.runner.size)
        again = self._call([points[first::shares] for first in range(shares)])
        self._call([[point] for point in again])
        if len(self._latest_failures) >= (_LATER if self._has_worked else min(_AT_THE_START, self.planner.total)):
            raise self._breakdown()

    def _call(self, groups: Sequence[Points]) -> Points:
        """Gives the points of the calls that failed as a whole. Only alone does each show whether it was the cause."""
        names, responses = self.planner.factors.names, tuple(self.planner.choices)
        calls = [Call(self.simulator, tuple(dict(zip(names, p, strict=True)) for p in g), responses) for g in groups]
        again: list[tuple[float, ...]] = []
        for position, reply in self.runner.run(calls) if calls else ():
            points, message = groups[position], " ".join(reply.messages)
            if not reply.began:
                raise InputError(message.rstrip("."))
            if reply.status != "passed" and len(points) > 1:
                again += points
                continue
            for point, outcome in zip(points, reply.content or [Outcome(error=message)], strict=True):
                self.log.add(run := Run(point, outcome), reply.seconds / len(points))
                self._latest_failures = [*self._latest_failures, run] if outcome.error else []
                self._report()
        return again

    def _report(self) -> None:
        runs, total = self.log.runs, self.planner.total
        failed = sum(bool(run.outcome.error) for run in runs)
        label = f"{len(runs)} of {total} runs" + f", {failed} failed" * bool(failed)
        if self._latest_failures:  # a slow simulator that is broken would otherwise take long to say why
            label += f": {self._latest_failures[-1].outcome.error.split(LINE_BREAK)[-1][:_SHOWN]}"
        report_progress(label, len(runs) / total)

    def _breakdown(self) -> InputError:
        run, count = self._latest_failures[-1], len(self._latest_failures)
        where = ", ".join(f"{n} = {x:g}" for n, x in zip(self.planner.factors.names[:6], run.point, strict=False))
        if self._has_worked:
            cause = f"the simulator failed {count} times in a row, last at {where}: {run.outcome.error}"
            return InputError(cause, "Repeat the command to go on. If it has been repaired, add --retry-failed.")
        cause = f"the simulator failed in each of its first {count} runs, last at {where}: {run.outcome.error}"
        fix = "Give a longer --timeout if it needs one." if "timed out" in run.outcome.error else self.simulator.advice
        return InputError(cause, f"{fix} If it only fails in places, repeat the command to try others.")
