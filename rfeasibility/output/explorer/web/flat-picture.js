// A slice on flat axes. Over one axis, the margins are drawn against it.

import { VALUE } from "./region.js";
import * as style from "./style.js";
import { axisTitle, ticksOf } from "./text.js";

const GRAPH_NODES = 400;
const MOST_NAMES = 12;

/** The margin under each name, as segments of [share, margin], and a range that holds 0 and most of them. */
function graphsOf(frame) {
  const graphs = new Map();
  const least = [];
  let before = new Map();
  for (let k = 0; k <= GRAPH_NODES; k++) {
    const { place, sample } = frame.vertex([k / GRAPH_NODES]);
    const margins = new Map();
    for (const part of frame.region.parts.keys()) {
      const name = frame.region.nameAt(part, frame.pointAt(place));
      margins.set(name, Math.min(margins.get(name) ?? Infinity, -sample[3 * part + VALUE]));
    }
    for (const [name, margin] of margins) {
      if (!Number.isFinite(margin - before.get(name))) continue;
      if (!graphs.has(name)) graphs.set(name, []);
      graphs.get(name).push([
        [(k - 1) / GRAPH_NODES, before.get(name)],
        [place[0], margin],
      ]);
    }
    least.push(Math.min(...margins.values()));
    before = margins;
  }
  const sorted = least.filter(Number.isFinite).sort((a, b) => a - b);
  const tail = Math.floor(0.02 * sorted.length); // a pole must not flatten the rest
  const [low, high] = [Math.min(sorted[tail] ?? 0, 0), Math.max(sorted.at(-1 - tail) ?? 0, 0)];
  const span = high - low || 1;
  return { graphs, range: [low - 0.1 * span, high + 0.5 * span] };
}

export class FlatPicture {
  constructor(slice, quantities) {
    const { frame } = slice;
    Object.assign(this, { slice, frame, ranges: [...frame.ranges], lines: slice.boundaries });
    this.titles = frame.axes.map((i) => axisTitle(quantities[i]));
    if (!slice.boundaries.size) this.lines = slice.curves; // an empty view still shows what is in the way
    if (frame.axes.length > 1) return;
    const { graphs, range } = graphsOf(frame);
    const scaled = ([x, y]) => [x, Math.min(Math.max((y - range[0]) / (range[1] - range[0]), -9), 9)];
    const isSeen = (segment) => segment.every(([, y]) => y > -1 && y < 2) && segment.some(([, y]) => y > 0 && y < 1);
    const seen = [...graphs].map(([name, segments]) => [name, segments.map((ends) => ends.map(scaled)).filter(isSeen)]);
    this.lines = new Map(seen.filter(([, segments]) => segments.length));
    this.ranges.push(range);
    this.titles.push("Margin (feasible at or above 0)");
  }

  #share(k, value) {
    return (value - this.ranges[k][0]) / (this.ranges[k][1] - this.ranges[k][0]);
  }

  /** Where a point of the problem lies in the unit square. */
  #placeOf(point) {
    return [0, 1].map((k) => this.#share(k, k < this.frame.axes.length ? point[this.frame.axes[k]] : 0));
  }

  /** The place under a spot of the screen, as last drawn. */
  placeAt(x, y) {
    const { left, top, width, height } = this.box;
    return [(x - left) / width, 1 - (y - top) / height];
  }

  #longestFirst() {
    return [...this.lines].sort((a, b) => b[1].length - a[1].length);
  }

  legend() {
    const { slice } = this;
    const entries = [];
    const label = this.frame.region.isFormula ? "Feasible" : "Likely feasible";
    if (slice.feasible.length) entries.push({ label, colour: style.FILL });
    if (slice.doubt) entries.push({ label: "Undecided" });
    for (const verdict of new Set(slice.specks.map((speck) => speck.verdict))) {
      entries.push({ shape: "speck", ...style.SPECKS[verdict] });
    }
    return [...entries, ...this.#longestFirst().map(([name]) => ({ name, shape: "line" }))];
  }

  draw(pen, width, height, { nominal, ranges, cursor }) {
    const upright = ticksOf(this.ranges[1], Math.max(3, height / 80));
    pen.font = style.font(12);
    const left = 36 + Math.ceil(Math.max(...upright.map(({ text }) => pen.measureText(text).width)));
    const box = { left, top: 12, width: width - left - 18, height: height - 60 };
    const toScreen = ([x, y]) => [box.left + x * box.width, box.top + (1 - y) * box.height];
    this.box = box;
    this.#drawAxes(pen, toScreen, upright);
    pen.save();
    pen.beginPath();
    pen.rect(box.left, box.top, box.width, box.height);
    pen.clip();
    this.#drawRegion(pen, toScreen);
    if (ranges) style.drawRanges(pen, [this.#outlineOf(ranges)], toScreen);
    pen.restore();
    pen.beginPath();
    pen.rect(box.left, box.top, box.width, box.height);
    style.stroke(pen, style.FRAME, 1);
    const spotOf = (point) => {
      const place = point && this.#placeOf(point);
      return place?.every((share) => share >= 0 && share <= 1) ? toScreen(place) : undefined;
    };
    const [home, here] = [spotOf(nominal), spotOf(cursor)];
    const longest = this.#longestFirst().slice(0, MOST_NAMES);
    const names = longest.map(([name, lines]) => ({
      name,
      spots: style.centralFirst(lines.map(([a]) => toScreen(a))),
    }));
    style.drawNames(pen, names, box, [home, here].filter(Boolean));
    if (home) style.drawNominal(pen, home);
    if (here) style.drawCursor(pen, here);
  }

  #outlineOf(sides) {
    const [[x0, y0], [x1, y1]] = [0, 1].map((end) => this.#placeOf(sides.map((side) => side[end])));
    const [bottom, top] = this.frame.axes.length > 1 ? [y0, y1] : [-1, 2];
    const corners = [x0, x1, x1, x0, x0].map((x, k) => [x, k === 2 || k === 3 ? top : bottom]);
    return x0 === x1 || bottom === top ? [corners[0], corners[2]] : corners;
  }

  #drawAxes(pen, toScreen, upright) {
    const { box } = this;
    const room = 50 + 7 * Math.max(...ticksOf(this.ranges[0], 5).map(({ text }) => text.length));
    for (const [k, ticks] of [ticksOf(this.ranges[0], Math.max(2, box.width / room)), upright].entries()) {
      for (const { value, text } of ticks) {
        const share = this.#share(k, value);
        const ends = [0, 1].map((end) => toScreen(k ? [end, share] : [share, end]));
        style.trace(pen, [ends]);
        style.stroke(pen, style.RULE, 1);
        const [x, y] = ends[0];
        style.write(pen, text, k ? [x - 7, y] : [x, y + 15], { align: k ? "right" : "center" });
      }
    }
    const title = { colour: style.INK, size: 14 };
    const below = [box.left + box.width / 2, box.top + box.height + 37];
    style.write(pen, this.titles[0], below, { ...title, width: box.width });
    pen.save();
    pen.translate(12, box.top + box.height / 2);
    pen.rotate(-Math.PI / 2);
    style.write(pen, this.titles[1], [0, 0], { ...title, width: box.height });
    pen.restore();
  }

  #drawRegion(pen, toScreen) {
    const { slice } = this;
    style.trace(pen, slice.undecided, toScreen);
    if (slice.undecided.length) style.fill(pen, style.hatching(pen));
    style.trace(pen, slice.feasible, toScreen);
    style.fill(pen, style.FILL);
    if (this.frame.axes.length === 1) {
      style.trace(pen, [[0, 1].map((x) => [x, this.#share(1, 0)])], toScreen);
      style.stroke(pen, style.MUTED, 1);
    }
    for (const [segments, thickness] of [
      [slice.curves, 0.8],
      [this.lines, this.lines === slice.curves ? 1.2 : 2.6],
    ]) {
      for (const [name, lines] of segments) {
        style.trace(pen, lines, toScreen);
        style.stroke(pen, this.lines.has(name) ? style.colourOf(name) : style.FRAME, thickness);
      }
    }
    for (const { place, verdict } of slice.specks) {
      const dot = slice.rows > 1 ? [place, [place[0] + 1e-6, place[1]]] : [0, 1].map((y) => [place[0], y]);
      style.trace(pen, [dot], toScreen);
      style.stroke(pen, style.SPECKS[verdict].colour, slice.specks.length < 20 && slice.rows > 1 ? 8 : 3.5);
    }
  }
}
