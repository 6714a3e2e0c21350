// A block of the model that has a closed form: generated functions from intervals to intervals.

import { around, middle } from "./intervals.js";

/** A control in the middle of the range that rows `slope * z + rest <= weight * height` leave it. */
function middleOfRange(rows, height) {
  const count = rows.length / 3;
  const ends = [undefined, undefined];
  for (let i = 0; i < count; i++) {
    const [slope, rest, weight] = [0, 1, 2].map((k) => middle(rows[k * count + i]));
    const root = (weight * height - rest) / slope;
    const error = (4e-15 * (Math.abs(weight * height) + Math.abs(rest))) / Math.abs(slope);
    // Rows are compared with their rounding error, so that one with a slope of nearly 0 does not bind.
    const reach = Math.sign(slope) * root + error;
    const side = slope > 0 ? 1 : 0;
    if (reach < (ends[side]?.reach ?? Infinity)) ends[side] = { root, error, reach };
  }
  const [low, high] = ends;
  if (!(low && high)) return (low ?? high)?.root ?? 0;
  if (high.root - low.root > low.error + high.error) return (low.root + high.root) / 2;
  return low.error <= high.error ? low.root : high.root;
}

export class Formula {
  constructor(block, functions) {
    this.block = block;
    this.parts = block.parts;
    this.functions = functions;
    this.over = functions[block.bounds];
  }

  at(point) {
    return this.over(point.map(around));
  }

  nameAt(part) {
    return this.parts[part].name;
  }

  /** The best controls, by back substitution, and the constraints' values there. Both are maps from names. */
  details(point, psi, controls) {
    const found = { controls: new Map(), values: new Map() };
    if (this.block.values === undefined || !(psi < Infinity)) return found;
    const inputs = point.map(around);
    for (const [index, rows] of this.block.stages) {
      const { name, min, max } = controls[index];
      const best = middleOfRange(this.functions[rows](inputs), psi === -Infinity ? -1 : psi);
      const setting = Math.min(Math.max(best, min ?? -Infinity), max ?? Infinity);
      inputs[point.length + index] = [setting, setting];
      found.controls.set(name, [setting, setting]);
    }
    for (const [i, value] of this.functions[this.block.values](inputs).entries()) {
      found.values.set(this.block.constraints[i], value);
    }
    return found;
  }
}
