"""Problem files that grow in one way each. In all of them x = y = 0.5 is feasible."""

SQUARE = """variables:
  x: {bounds: [0, 1], distribution: {type: normal, mean: 0.5, sd: 0.1}}
  y: {bounds: [0, 1], distribution: {type: normal, mean: 0.5, sd: 0.1}}
"""


def _file(constraints, definitions=(), head=""):
    named = "".join(f"  d{i}: {text}\n" for i, text in enumerate(definitions))
    return f"{SQUARE}{head}definitions:\n{named}constraints:\n" + "".join(f"  - {text}\n" for text in constraints)


def constraints(n):
    return _file(f"{i}*x + {n - i}*y <= {0.7 * n + (i - n / 2) ** 2 / (4 * n):.4f}" for i in range(n))


def linear_sum(n):
    return _file([" + ".join(f"{i % 7 + 1}*{'xy'[i % 2]}" for i in range(n)) + f" <= {3 * n}"])


def nonlinear_sum(n):
    return _file([" + ".join(f"sin(x + {i / n:.6f}*y)" for i in range(n)) + f" <= {0.8 * n}"])


def product(n):
    return _file(["*".join(f"(1 + {'xy'[i % 2]}/{n + i})" for i in range(n)) + " <= 1.7"])


def quotient(n):
    return _file(["1/" + "/".join(f"(1 + {'xy'[i % 2]}/{n + i})" for i in range(n)) + " >= 0.6"])


def _doubling(n, first):
    return [first, *(f"0.5*sin(d{i}) + 0.5*d{i}" for i in range(n))]


def doubling(n):
    return _file([f"d{n} + y <= 1.2"], _doubling(n, "x"))


def doubling_with_control(n):
    return _file([f"d{n} + y <= 1.2", "z >= x/2"], _doubling(n, "x + z"), "controls: {z: [0, 1]}\n")


def doubling_affine_in_control(n):
    steps = [f"d{i}*y/4 + d{i}*x/4 + 0.1" for i in range(n)]
    return _file([f"d{n} + y <= 1.2", "z >= x/2"], ["x + z", *steps], "controls: {z: [0, 1]}\n")


def doubling_constants(n):
    return _file([f"d{n}*x + y <= 1.2"], _doubling(n, "pi/4"))


def doubling_conditions(n):
    steps = [f"(d{i} and x <= {0.9 - i / (9 * n):.5f}) or (d{i} and y <= {0.6 + i / (9 * n):.5f})" for i in range(n)]
    return _file([f"d{n}"], ["x + y <= 1.5", *steps])


def doubling_guarded(n):
    return _file([f"d{n} + y <= 1.8 or log(x) >= 0"], ["x", *(f"sqrt(d{i})/2 + d{i}/2" for i in range(n))])


def chain(n):
    return _file([f"d{n} + y <= 1.2"], ["x", *(f"sin(d{i}) + {1 / n:.6f}*y/9" for i in range(n))])


USUAL_SIZES = {
    constraints: 2000,
    linear_sum: 5000,
    nonlinear_sum: 5000,
    product: 5000,
    quotient: 5000,
    doubling: 60,
    doubling_with_control: 60,
    doubling_affine_in_control: 60,
    doubling_constants: 60,
    doubling_conditions: 60,
    doubling_guarded: 60,
    chain: 2000,
}
