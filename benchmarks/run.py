"""Print the rows of docs/performance.md. Name benchmarks to run only those. Exit code 1 if a target is missed."""

import compileall
import importlib
import multiprocessing
import sys
from pathlib import Path

BENCHMARKS = {
    "regions": ("volumes", "boxes", "evaluation"),
    "larger": ("larger_boxes", "wide_indices", "nearly_best", "slow_cases"),
    "networks": ("psi_at_points", "flexibility"),
    "balances": ("implicit_areas", "reactor_chain"),
    "dynamics": ("runs",),
    "reliability": ("rare_failures",),
    "hard_shapes": ("small_and_rare",),
    "design_space": ("design_space",),
    "learning": ("learning",),
    "explorer": ("redraws",),
    "commands": ("designs", "start_up", "library", "growth"),
}


def _print_rows(module, name):
    missed = False
    for row in getattr(importlib.import_module(module), name)():
        print(row, flush=True)
        missed |= not row.met
    sys.exit(missed)


if __name__ == "__main__":
    # An installed copy is compiled already. Without this, a whole command might compile the package every time.
    compileall.compile_dir(Path(__file__).parent.parent / "rfeasibility", quiet=1)
    print("| Work | rfeas | Peer | Ratio | Target |\n| --- | --- | --- | --- | --- |", flush=True)
    codes = []
    for module, names in BENCHMARKS.items():
        for name in (name for name in names if name in sys.argv[1:] or not sys.argv[1:]):
            # Each has a process of its own: after Codac has run, SCIP takes over twice as long in the same one.
            process = multiprocessing.get_context("spawn").Process(target=_print_rows, args=(module, name))
            process.start()
            process.join()
            codes.append(process.exitcode)
    sys.exit(any(codes))
