// A slice of the region as polygons and named segments in the unit square.
// A formula settles whole blocks at once by interval arithmetic. The cells that are left are sampled at their corners.

import { clip, clipByAll } from "./clipping.js";
import { holds, max, middle } from "./intervals.js";
import { LOWER, UPPER, VALUE, verdictOf } from "./region.js";

const MOST_CURVES = 16; // with more parts, only the region's own boundary is traced
const DEPTH = 24; // halvings of a cell, in the search for what is thinner than one
const SEARCH_TIME = 250; // ms

const placesOf = (polygon) => polygon.map(({ place }) => place);
const rectangle = ([x0, y0], [x1, y1]) => [
  [x0, y0],
  [x1, y0],
  [x1, y1],
  [x0, y1],
];

function areaOf(places) {
  return places.reduce((sum, [x, y], k) => sum + (x + places.at(k - 1)[0]) * (y - places.at(k - 1)[1]), 0) / 2;
}

export class Slice {
  /** `size` is a power of 2: the cells along each axis. A frame of one axis has a single row of them. */
  constructor(frame, size) {
    Object.assign(this, { frame, columns: size, rows: frame.axes.length > 1 ? size : 1 });
    this.feasible = [];
    this.undecided = []; // drawn beneath the feasible polygons, which they hold
    this.doubt = 0; // the share of the picture that is undecided
    this.boundaries = new Map(); // segments by name
    this.curves = new Map(); // the same beyond the region too
    this.specks = []; // what `search` finds
    this.vertices = new Map();
    this.crossed = new Set();
    this.plain = []; // the cells whose corners agree
    this.hasCurves = frame.region.parts.length <= MOST_CURVES && this.rows > 1;
    this.#fill(this.#visit(0, 0, this.columns, this.rows), 0, 0, this.columns, this.rows);
  }

  #place(i, j) {
    return [i / this.columns, j / this.rows];
  }

  #key(i, j) {
    return j * (this.columns + 3) + i;
  }

  #vertex(i, j) {
    const key = this.#key(i, j);
    if (!this.vertices.has(key)) this.vertices.set(key, this.frame.vertex(this.#place(i, j)));
    return this.vertices.get(key);
  }

  #fill(verdict, i, j, width, height) {
    if (verdict === "feasible" || verdict === "undecided") {
      this[verdict].push(rectangle(this.#place(i, j), this.#place(i + width, j + height)));
    }
  }

  /** The verdict on a block if it is the same throughout, so that the caller can fill a larger one. */
  #visit(i, j, width, height) {
    if (width === 1) return this.#cell(i, j);
    if (this.frame.region.isFormula) {
      const bounds = this.frame.over(this.#place(i, j), this.#place(i + width, j + height));
      const verdict = verdictOf(bounds.reduce(max, holds));
      const isCrossed = this.hasCurves && bounds.some((found) => verdictOf(found) === "undecided");
      if (verdict !== "undecided" && !isCrossed) return verdict;
    }
    const half = [width / 2, Math.ceil(height / 2)];
    const blocks = (height > 1 ? [j, j + half[1]] : [j]).flatMap((row) => [
      [i, row, ...half],
      [i + half[0], row, ...half],
    ]);
    const verdicts = blocks.map((block) => this.#visit(...block));
    if (verdicts.every((verdict) => verdict === verdicts[0])) return verdicts[0];
    for (const [k, block] of blocks.entries()) this.#fill(verdicts[k], ...block);
    return "mixed";
  }

  #cell(i, j) {
    const { frame } = this;
    const cell = [this.#vertex(i, j), this.#vertex(i + 1, j), this.#vertex(i + 1, j + 1), this.#vertex(i, j + 1)];
    for (let part = 0; this.hasCurves && part < frame.region.parts.length; part++) {
      this.#collect(this.curves, clip(frame, cell, part, VALUE));
    }
    const possible = clipByAll(frame, cell, LOWER);
    const sure = possible.length ? clipByAll(frame, cell, UPPER) : [];
    if (sure === cell || !possible.length) {
      const verdict = sure === cell ? "feasible" : "infeasible";
      this.plain.push({ i, j, verdict });
      return verdict;
    }
    this.crossed.add(this.#key(i, j));
    this.#collect(this.boundaries, clipByAll(frame, cell, VALUE));
    const [outer, inner] = [placesOf(possible), placesOf(sure)];
    const doubt = areaOf(outer) - areaOf(inner);
    const isVisible = doubt * this.columns * this.rows > 0.02;
    if (isVisible) this.doubt += doubt;
    if (possible === cell && !sure.length) return "undecided";
    if (isVisible) this.undecided.push(outer);
    if (sure.length) this.feasible.push(inner);
    return "mixed";
  }

  #collect(segments, polygon) {
    for (const [k, { edge, place }] of polygon.entries()) {
      if (edge < 0) continue;
      const name = this.frame.region.nameAt(edge, this.frame.pointAt(place));
      if (!segments.has(name)) segments.set(name, []);
      segments.get(name).push([place, polygon[(k + 1) % polygon.length].place]);
    }
  }

  /** Look inside the cells whose corners agree for a part or a gap that is thinner than they are. */
  search() {
    if (!this.frame.region.isFormula) return;
    const steps = [-1, 0, 1];
    const isApart = ({ i, j }) => !steps.some((a) => steps.some((b) => this.crossed.has(this.#key(i + a, j + b))));
    const cells = this.plain.filter(isApart);
    const deadline = performance.now() + SEARCH_TIME;
    for (let k = 0; k < cells.length && performance.now() < deadline; k++) {
      const { i, j, verdict } = cells[(k * 1000003) % cells.length]; // a prime stride spreads an unfinished search
      const speck = this.#descend([[this.#place(i, j), this.#place(i + 1, j + 1)]], verdict);
      if (speck) this.specks.push(speck);
    }
  }

  /** Halve a cell again and again, keeping the piece that comes nearest to another verdict. */
  #descend(start, expected) {
    const { frame } = this;
    let boxes = start;
    let best;
    for (let depth = 0; depth < DEPTH; depth++) {
      best = undefined;
      for (const [first, last] of boxes) {
        if (verdictOf(frame.over(first, last).reduce(max, holds)) === expected) continue;
        const place = [(first[0] + last[0]) / 2, (first[1] + last[1]) / 2];
        const psi = frame.region.at(frame.pointAt(place)).reduce(max, holds);
        if (verdictOf(psi) !== expected) return { place, verdict: verdictOf(psi) };
        const distance = Math.abs(middle(psi));
        if (!best || distance < best.distance) best = { first, last, place, distance };
      }
      if (!best) return undefined;
      const { place } = best;
      boxes = rectangle(best.first, best.last).map(([x, y]) => [
        [Math.min(x, place[0]), Math.min(y, place[1])],
        [Math.max(x, place[0]), Math.max(y, place[1])],
      ]);
    }
    return { place: best.place, verdict: "undecided" };
  }

  /** The places that may be feasible. */
  outline() {
    const specks = this.specks.filter(({ verdict }) => verdict === "feasible");
    return [...this.feasible.flat(), ...this.undecided.flat(), ...specks.map(({ place }) => place)];
  }
}
