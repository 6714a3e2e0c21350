// The region with some constraints switched off: the points at which every part is at most 0.
// One block holds the constraints that stand alone. Those that share controls have a block for each choice of them.

import { Formula } from "./formula.js";
import { Grid } from "./grid.js";
import { around, holds, max, middle } from "./intervals.js";

// A sample lists these three for each part in turn.
export const LOWER = 0;
export const VALUE = 1;
export const UPPER = 2;

const built = new WeakMap();

function blockOf(block, data, functions) {
  if (!built.has(block))
    built.set(block, block.grids ? new Grid(block, data.quantities) : new Formula(block, functions));
  return built.get(block);
}

/** The block for this choice of the coupled constraints, if the page carries one. */
export function caseOf(data, off) {
  const wanted = data.coupled.filter((name) => off.has(name));
  return data.cases.find((found) => found.off.length === wanted.length && found.off.every((name) => off.has(name)));
}

export class Region {
  constructor(data, functions, off) {
    this.data = data;
    this.blocks = [data.alone, caseOf(data, off).block].map((block) => blockOf(block, data, functions));
    this.isFormula = this.blocks.every((block) => block.over);
    this.parts = this.blocks.flatMap((block, source) =>
      block.parts.map(({ name }, index) => ({ name, source, index })).filter(({ name }) => source || !off.has(name)),
    );
  }

  #ofParts(found) {
    return this.parts.map(({ source, index }) => found[source][index]);
  }

  /** Bounds on each part. */
  at(point) {
    if (this.isFormula) return this.over(point.map(around));
    return this.#ofParts(this.blocks.map((block) => block.at(point)));
  }

  /** The same over a box of intervals, which only a formula can give. */
  over(box) {
    return this.#ofParts([this.blocks[0].over(box), this.blocks[1].over(box)]);
  }

  sample(point) {
    const found = [];
    for (const bounds of this.at(point)) found.push(bounds[0], middle(bounds), bounds[1]);
    return found;
  }

  nameAt(part, point) {
    const { source, index } = this.parts[part];
    return this.blocks[source].nameAt(index, point);
  }

  /** All that the page says of one point. */
  judge(point) {
    const bounds = this.at(point);
    const psi = bounds.reduce(max, holds);
    const { controls, values } = this.blocks[1].details(point, middle(psi), this.data.controls);
    for (const [index, found] of this.blocks[0].at(point).entries()) {
      const { name } = this.blocks[0].parts[index];
      values.set(name, max(values.get(name) ?? holds, found));
    }
    // Where the verdict is open, a part counts only if it is open too.
    const reaches = ([, upper]) => upper >= psi[0] && upper > (psi[1] > 0 ? 0 : -Infinity);
    const limiting = new Set(bounds.flatMap((found, part) => (reaches(found) ? [this.nameAt(part, point)] : [])));
    return { verdict: verdictOf(psi), psi, controls, values, limiting: [...limiting] };
  }
}

export function verdictOf([lower, upper]) {
  if (upper <= 0) return "feasible";
  return lower > 0 ? "infeasible" : "undecided";
}
