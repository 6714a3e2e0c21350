"""How soon the explorer follows a slider, in headless Chromium with no graphics card."""

import statistics
import sys
import tempfile
from pathlib import Path

from timing import PROBLEMS, Row, seconds

import rfeasibility as rf

sys.path.append(str(Path(__file__).parent.parent / "tests"))

LIMIT = 0.05  # seconds

# The last slider holds a quantity, if any is held. Otherwise a constraint is switched off and on.
# Reading a pixel back makes the browser finish painting.
DRAG = """
const done = arguments[0];
const row = [...document.querySelectorAll(".slider")].findLast((found) => !found.querySelector(".role").textContent);
const times = [];
for (let step = 0; step < 20; step++) {
  const start = performance.now();
  const slider = row?.querySelector("[type=range]");
  if (slider) Object.assign(slider, { value: 60 + 4 * step }).dispatchEvent(new Event("input"));
  else document.querySelector("#constraints input").click();
  const handled = performance.now() - start;
  await new Promise(requestAnimationFrame);
  const drawn = performance.now();
  document.getElementById("picture").getContext("2d").getImageData(0, 0, 1, 1);
  times.push(handled + performance.getEntriesByName("redraw")[0].duration + performance.now() - drawn);
}
done(times);
"""


def redraws():
    from browsing import Explorer, start_browser

    views = [(path, None) for path in sorted(PROBLEMS.glob("paper/*.yaml"))]
    medians = []
    with start_browser() as browser, tempfile.TemporaryDirectory() as folder:
        for path, kind in [*views, (views[-1][0], "surface")]:
            (file,) = rf.plot(rf.load(path), output=Path(folder) / "region.html", kind=kind).files
            Explorer(browser, file).settle()
            medians.append(statistics.median(browser.execute_async_script(DRAG)) / 1000)
    for work, time in (("the slowest of the paper's examples", max(medians[:-1])), ("example 7 in 3-D", medians[-1])):
        yield Row(f"Explorer, median redraw, {work}", seconds(time), f"{seconds(LIMIT)} allowed", time / LIMIT, 1, True)
