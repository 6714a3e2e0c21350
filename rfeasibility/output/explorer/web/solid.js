// The region's surface in the unit cube. Each part's own surface is clipped by the others, so creases are sharp.

import { clipByAll, crossing } from "./clipping.js";
import { UPPER, VALUE } from "./region.js";

// Corner c of a cell lies one step along axis k if bit k of c is set.
const CORNERS = [0, 1, 2, 3, 4, 5, 6, 7];
const AXES = [0, 1, 2];
const EDGES = AXES.flatMap((k) => CORNERS.filter((c) => !(c & (1 << k))).map((c) => [c, c | (1 << k)]));

export const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const minus = (a, b) => [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
const centreOf = (places) => AXES.map((k) => places.reduce((sum, place) => sum + place[k], 0) / places.length);

/** The corners of one side of a cell, in order round it. */
function sideOf(axis, end) {
  const [u, v] = [1 << ((axis + 1) % 3), 1 << ((axis + 2) % 3)];
  return [0, u, u | v, v].map((c) => c | (end << axis));
}

/** The direction in which a sample's entry rises across a cell. Only its sign is used where it is not finite. */
function slopeOf(corners, index) {
  const isSmooth = corners.every(({ sample }) => Number.isFinite(sample[index]));
  const heights = corners.map(({ sample }) => (isSmooth ? sample[index] : Number(!(sample[index] <= 0))));
  const slope = AXES.map((k) => heights.reduce((sum, height, c) => sum + (c & (1 << k) ? height : -height), 0));
  const length = Math.hypot(...slope);
  return length ? slope.map((x) => x / length) : [0, 0, 1];
}

/** Where one part's surface cuts a cell's edges, in order round its normal. */
function cut(frame, corners, index, normal) {
  const found = [];
  for (const [a, b] of EDGES) {
    const isInside = corners[a].sample[index] <= 0;
    if (isInside === corners[b].sample[index] <= 0) continue;
    found.push(crossing(frame, corners[isInside ? a : b], corners[isInside ? b : a], index));
  }
  const centre = centreOf(found.map(({ place }) => place));
  const u = cross(normal, Math.abs(normal[0]) < 0.7 ? [1, 0, 0] : [0, 1, 0]);
  const v = cross(normal, u);
  const angle = ({ place }) => Math.atan2(dot(minus(place, centre), v), dot(minus(place, centre), u));
  return found.sort((a, b) => angle(a) - angle(b));
}

export class Solid {
  /** `size` cells along each axis. A face has no name where the window, and no constraint, makes it. */
  constructor(frame, size) {
    Object.assign(this, { frame, size, faces: [] });
    this.channel = frame.region.isFormula ? UPPER : VALUE;
    const count = size + 1;
    const indices = (n, side) => [n % side, Math.floor(n / side) % side, Math.floor(n / side ** 2)];
    const nodes = Array.from({ length: count ** 3 }, (_, n) => frame.vertex(indices(n, count).map((i) => i / size)));
    const offsets = CORNERS.map((c) => dot(indices(c, 2), [1, count, count ** 2]));
    for (let n = 0; n < size ** 3; n++) {
      const cell = indices(n, size);
      const first = dot(cell, [1, count, count ** 2]);
      this.#cell(
        cell,
        offsets.map((offset) => nodes[first + offset]),
      );
    }
  }

  #cell(cell, corners) {
    const { frame, channel } = this;
    const crossed = [];
    for (let part = 0; part < frame.region.parts.length; part++) {
      let inside = 0;
      for (const { sample } of corners) if (sample[3 * part + channel] <= 0) inside++;
      if (!inside) return;
      if (inside < corners.length) crossed.push(part);
    }
    for (const part of crossed) {
      const normal = slopeOf(corners, 3 * part + channel);
      this.#add(cut(frame, corners, 3 * part + channel, normal), normal, part);
    }
    for (const axis of AXES) {
      if (cell[axis] > 0 && cell[axis] < this.size - 1) continue;
      const end = cell[axis] ? 1 : 0;
      const side = sideOf(axis, end).map((c) => corners[c]);
      const normal = AXES.map((k) => (k === axis ? 2 * end - 1 : 0));
      this.#add(side, normal, -1);
    }
  }

  #add(polygon, normal, part) {
    const { frame } = this;
    const places = clipByAll(frame, polygon, this.channel, part).map(({ place }) => place);
    if (places.length < 3) return;
    const centre = centreOf(places);
    const name = part < 0 ? undefined : frame.region.nameAt(part, frame.pointAt(centre));
    this.faces.push({ places, centre, normal, name });
  }

  outline() {
    return this.faces.flatMap(({ places }) => places);
  }
}
