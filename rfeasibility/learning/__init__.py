"""`learn`: finds a region from few runs of a simulator, by active learning with kriging.

`learn` is the entry point. `campaign` makes the runs that `planning` chooses, as `calls` on the workers of `verify` or
on `threads`. `printed` reads a simulator's results, and `log` keeps every run on disk.
"""
