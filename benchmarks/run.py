"""Print the table of docs/performance.md. Name benchmarks to run only those. Exit code 1 if a target is missed."""

import sys

import balances
import commands
import design_space
import dynamics
import learning
import networks
import regions

BENCHMARKS = (
    regions.volumes,
    regions.boxes,
    regions.evaluation,
    networks.psi_at_points,
    networks.flexibility,
    design_space.design_space,
    balances.implicit_areas,
    balances.reactor_chain,
    dynamics.runs,
    learning.learning,
    commands.designs,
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
