"""A stand-in for the laboratory: fill in a design of the batch reactor with noisy results.

Usage: python simulate_reactor.py design.csv runs.csv
"""

import sys

import numpy as np

T, t = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1).round(1).T
k1, k2 = 4e7 * np.exp(-60000 / (8.314 * T)), 2e9 * np.exp(-80000 / (8.314 * T))
product = k1 / (k2 - k1) * (np.exp(-k1 * t) - np.exp(-k2 * t))
impurity = 1 - np.exp(-k1 * t) - product
measured = np.array([product, impurity]) + np.random.default_rng(0).normal(0, [[0.005], [0.002]], (2, len(T)))
header = "T (K),t (min),yield,impurity"
np.savetxt(sys.argv[2], np.column_stack([T, t, *measured]), "%.4g", ",", header=header, comments="")
