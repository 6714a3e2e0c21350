"""Print the table of docs/performance.md. Name benchmarks to run only those. Exit code 1 if a target is missed."""

import sys

import balances
import commands
import design_space
import dynamics
import explorer
import hard_shapes
import larger
import learning
import networks
import regions
import reliability

BENCHMARKS = (
    regions.volumes,
    reliability.rare_failures,
    hard_shapes.small_and_rare,
    regions.boxes,
    larger.larger_boxes,
    regions.evaluation,
    networks.psi_at_points,
    networks.flexibility,
    larger.wide_indices,
    larger.nearly_best,
    larger.slow_cases,
    design_space.design_space,
    balances.implicit_areas,
    balances.reactor_chain,
    dynamics.runs,
    learning.learning,
    commands.designs,
    explorer.redraws,
    commands.start_up,
    commands.library,
    commands.growth,
)

if __name__ == "__main__":
    print("| Work | rfeas | Peer | Ratio | Target |\n| --- | --- | --- | --- | --- |")
    missed = False
    for benchmark in BENCHMARKS:
        if benchmark.__name__ in sys.argv[1:] or not sys.argv[1:]:
            for row in benchmark():
                print(row, flush=True)
                missed |= not row.met
    sys.exit(missed)
