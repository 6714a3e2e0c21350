// What a picture looks at: ranges of a few quantities, with the others held. Its places lie in the unit cube.

import { around } from "./intervals.js";

const INSET = 1e-9; // keeps samples off round numbers, where poles and a grid's own nodes lie

export class Frame {
  /** `axes` are indices of quantities, with a [from, to] for each in `ranges`. */
  constructor(region, point, axes, ranges) {
    Object.assign(this, { region, point, axes, ranges });
  }

  #valueAt(k, share) {
    const [from, to] = this.ranges[k];
    return from + (to - from) * (INSET * (k + 1) + share * (1 - 7 * INSET));
  }

  pointAt(place) {
    const point = this.point.slice();
    for (let k = 0; k < this.axes.length; k++) point[this.axes[k]] = this.#valueAt(k, place[k]);
    return point;
  }

  shareOf(k, value) {
    const [from, to] = this.ranges[k];
    return (value - from) / (to - from);
  }

  vertex(place) {
    return { place, sample: this.region.sample(this.pointAt(place)), edge: -1 };
  }

  /** Bounds on each part between two corners. */
  over(first, last) {
    const box = this.point.map(around);
    for (let k = 0; k < this.axes.length; k++) {
      box[this.axes[k]] = [this.#valueAt(k, first[k]), this.#valueAt(k, last[k])];
    }
    return this.region.over(box);
  }
}
