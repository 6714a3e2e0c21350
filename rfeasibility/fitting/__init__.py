"""From a table of runs to a problem: a model for each response, and the specs as constraints on them.

`fit` drives it. `runs` reads the table, and `factors` and `mixtures` say what its inputs are. `responses` gives each
response a `surface`, by `regression` on the `terms` that `selection` picks, or by `kriging`. `anova` and `cautions`
judge the fit, `boundary` picks further runs, and `problem_text` writes the file.
"""
