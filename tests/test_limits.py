"""Input past a limit is refused at once, and large input below the limits works."""

import os
import subprocess
import sys
from fractions import Fraction

import large_problems
import pytest
from building import problem
from commands import COMMANDS, SQUARE, line
from reference import holds

import rfeasibility
import rfeasibility as api
from rfeasibility.base import deadline, limits
from rfeasibility.problem.problem_file import read_problem
from rfeasibility.solvers.optimisation.branch_and_bound import Frontier


def constraint(text):
    return f"{SQUARE}constraints:\n  c: {text}\n"


def repeated(row, count):
    return "".join(row.format(i=i, next=i + 1) + "\n" for i in range(count))


TOO_MUCH = {
    "file size": (lambda: SQUARE + "#" * limits.FILE_BYTES, "larger than"),
    "aliases": (lambda: "a0: &a0 [x, x]\n" + repeated("a{next}: &a{next} [*a{i}, *a{i}]", 60), "expands"),
    "merges": (lambda: "a0: &a0 {x: 1}\n" + repeated("a{next}: &a{next} {{<<: [*a{i}, *a{i}]}}", 60), "expands"),
    "aliased text": (lambda: f"a: &a {'x' * 100_000}\n" + repeated("b{i}: *a", 100), "expands"),
    "YAML nesting": (lambda: "a: " + "[" * 1_000_000, "nested"),
    "brackets": (lambda: constraint("(" * 1_000_000), "nested"),
    "calls": (lambda: constraint("sin(" * 100_000), "nested"),
    "signs": (lambda: constraint("-" * 1_000_000 + "x <= 1"), "nested"),
    "negations": (lambda: constraint("not " * 100_000 + "x <= 1"), "nested"),
    "towers": (lambda: constraint("x^" * 100_000 + "x <= 1"), "nested"),
    "exponent": (lambda: constraint("x^10001 <= 1"), "exponent"),
    "power of powers": (lambda: constraint("((9^9999)^9999)^9999 <= x"), "larger than"),
    "magnitude": (lambda: constraint("x <= 1e999999999"), "out of range"),
    "digits": (lambda: constraint("x <= 0." + "1" * 1_000_000), "out of range"),
    "long name": (lambda: constraint("x" * 1_000_000 + " <= 1"), "not declared"),
    "squared constants": (lambda: SQUARE + "definitions:\n  d0: 3\n" + repeated("  d{next}: d{i}*d{i}", 60), "larger"),
    "variables": (lambda: "variables:\n" + repeated("  x{i}: [0, 1]", limits.VARIABLES + 1), "more than"),
    "controls": (lambda: SQUARE + "controls:\n" + repeated("  z{i}: free", limits.UNKNOWNS + 1), "more than"),
    "constraints": (lambda: SQUARE + "constraints:\n" + repeated("- x <= {i}", limits.CONSTRAINTS + 1), "more than"),
}


@pytest.mark.parametrize("kind", TOO_MUCH)
def test_a_file_past_a_limit_is_refused(rfeas, write, kind):
    text, phrase = TOO_MUCH[kind]
    ran = rfeas("check", write(text()), "--json")
    assert (ran.code, ran.json["error"]["line"] > 0) == (2, True)
    assert phrase in ran.err
    assert len(ran.err) < 1500


@pytest.mark.skipif(sys.platform != "linux", reason="needs limits on address space")
def test_refusals_need_little_memory_and_time(write):
    script = """if True:
        import resource, sys
        resource.setrlimit(resource.RLIMIT_AS, (600 << 20, 600 << 20))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
        from rfeasibility.cli.main import run
        print({run(["check", file]) for file in sys.argv[1:]})
    """
    files = [write(text(), f"{kind}.yaml") for kind, (text, _) in TOO_MUCH.items()]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    ran = subprocess.run([sys.executable, "-c", script, *files, "/dev/zero"], capture_output=True, env=environment)
    assert ran.stdout == b"{2}\n"


@pytest.mark.parametrize(
    "args",
    [
        "psi --grid 2001",
        "psi --grid 1",
        "psi --grid " + "9" * 400,
        "volume --samples 1000000001",
        "box --method mc --samples 1000000001",
        "sample --samples 10000001",
        "sample --samples 0",
    ],
    ids=lambda args: args[:40],
)
def test_an_option_past_a_limit_is_refused(rfeas, write, args):
    name, *options = args.split()
    ran = rfeas(name, write(constraint("x <= 1")), *options)
    assert ran.code == 2
    assert "Give " in ran.err


def test_the_deepest_nesting_works():
    deep = problem({"x": [0, 1]}, ["abs(" * limits.NESTING + "x" + ")" * limits.NESTING + " <= 1"])
    assert api.check(deep, [[0.25]]).points[0].psi == -0.75


LARGE = {make.__name__: (make, size) for make, size in large_problems.USUAL_SIZES.items()}


@pytest.mark.parametrize(("kind", "psi"), [("constraints", -400), ("linear_sum", -5002.5)])
def test_the_usual_large_sizes(kind, psi):
    make, size = LARGE[kind]
    assert api.check(read_problem(make(size).encode(), "p.yaml"), [[0.5, 0.5]]).points[0].psi == pytest.approx(psi)


def work_for(rfeas, file):
    """Function calls stand in for time, since they do not depend on the machine's load."""
    calls = 0

    def count(*_):
        nonlocal calls
        calls += 1

    sys.settrace(count)
    try:
        runs = [rfeas("check", file, "--point", "0.5,0.5"), rfeas("simplify", file), rfeas("psi", file)]
    finally:
        sys.settrace(None)
    assert [ran.code for ran in runs] == [0, 0, 0]
    return calls


@pytest.mark.parametrize("kind", ["nonlinear_sum", "quotient", "chain"])
def test_work_grows_in_step(rfeas, write, kind):
    small, large = (work_for(rfeas, write(LARGE[kind][0](size))) for size in (61, 183))
    assert large < 3.6 * small


@pytest.mark.parametrize("kind", [kind for kind in LARGE if kind.startswith("doubling")])
def test_definitions_that_use_the_last_twice_are_not_expanded(rfeas, write, kind):
    file = write(LARGE[kind][0](60))
    assert rfeas("check", file, "--point", "0.5,0.5").code == 0
    for args in (["simplify"], ["psi"], ["simplify", "--format", "latex"], ["simplify", "--format", "c"]):
        ran = rfeas(args[0], file, *args[1:])
        assert ran.code == 0
        assert len(ran.out) < 200_000


@pytest.mark.parametrize("command", ["volume", "box", "flex", "probability", "sample", "plot"])
def test_every_command_takes_sixty_such_definitions(rfeas, write, command):
    ran = rfeas(*line(command, write(large_problems.doubling_conditions(60))))
    assert ran.code in (0, 3) or (command, ran.code) == ("flex", 1), ran.err


def test_the_limit_on_correlation_counts_every_random_quantity():
    law = "  k{i}: {{distribution: {{type: normal, mean: 0, sd: 1}}}}"
    at_limit, past = (f"{SQUARE}parameters:\n{repeated(law, count)}" for count in (1000, 1001))
    correlated = "correlations: [[k0, k1, 0.5]]\n"
    assert read_problem((at_limit + correlated).encode(), "p.yaml").correlations
    assert len(read_problem(past.encode(), "p.yaml").parameters) == 1001
    with pytest.raises(api.InputError, match="more than 1000 random quantities"):
        read_problem((past + correlated).encode(), "p.yaml")


@pytest.mark.parametrize("command", [name for name in COMMANDS if name != "check"])
def test_a_pass_over_a_huge_model_is_abandoned_after_the_timeout(rfeas, write, monkeypatch, command):
    monkeypatch.setattr(deadline, "_GRACE", 0.0)
    monkeypatch.setattr(deadline, "_LAST_STEPS", 100)
    name, *options = line(command, write(large_problems.nonlinear_sum(60)))
    ran = rfeas(name, *options, "--timeout", "1e-9", "--json")
    assert ran.code == 3 and "the time ran out" in ran.json["notes"][-1]
    assert '"proven"' not in ran.out and not ran.json.get("files")


def test_the_box_of_a_polytope_takes_one_program_and_no_search(monkeypatch):
    monkeypatch.setattr(Frontier, "branch", None)
    weights = [1 + i % 7 for i in range(200)]
    row = " + ".join(f"{weight}*x{i}" for i, weight in enumerate(weights))
    ends = rfeasibility.box(problem({f"x{i}": [0, 1] for i in range(200)}, [f"{row} <= 2.5", "x0 + x1 >= 1.5"])).box
    assert holds(ends["x0"].min, 0.5) and holds(ends["x1"].max, 1) and holds(ends["x1"].min, 0.5)
    assert all(holds(ends[f"x{i}"].max, Fraction(1, 2 * weights[i])) for i in range(2, 200))
