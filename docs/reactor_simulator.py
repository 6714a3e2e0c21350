"""A batch reactor with A -> B -> C, integrated in time. It reads points on standard input, and prints their results."""

import csv
import math
import sys

STEPS = 2000

print("yield,impurity")
for row in csv.DictReader(sys.stdin):
    T, step = float(row["T"]), float(row["t"]) / STEPS
    k1, k2 = 4e7 * math.exp(-60000 / (8.314 * T)), 2e9 * math.exp(-80000 / (8.314 * T))
    a, b = 1.0, 0.0
    for _ in range(STEPS):
        a, b = a - step * k1 * a, b + step * (k1 * a - k2 * b)
    print(b, 1 - a - b, sep=",")
