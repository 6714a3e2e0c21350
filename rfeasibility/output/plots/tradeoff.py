"""The least cost against the flexibility index."""

from rfeasibility.analysis.design.command import DesignResult
from rfeasibility.output.plots.canvas import COLOURS, EDGE, FILL, Canvas, house_style


def draw_tradeoff(result: DesignResult) -> Canvas:
    assert result.problem is not None and result.tradeoff
    indices, costs = zip(*((row.index, row.cost.value) for row in result.tradeoff), strict=True)
    with house_style():
        canvas = Canvas(height=3.6)
        axes = canvas.figure.add_axes((0, 0, 1, 1))
        canvas.name("Cheapest design", axes.plot(indices, costs, "o-", color=EDGE, lw=1.6, mfc=FILL, zorder=3)[0])
        if result.present_cost is not None:
            canvas.name("Present cost", axes.axhline(result.present_cost, color=COLOURS[0], lw=1.2, ls="--"))
        axes.set(xlabel="Flexibility index", ylabel="Cost")
        axes.grid(color="0.92")
        canvas.finish(result.problem.name, "Each dot is a design. An index of 1 just covers the stated deviations.")
    return canvas
