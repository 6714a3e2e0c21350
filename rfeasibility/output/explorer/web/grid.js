// A block of the model that is known only on a grid. Values are interpolated, with an allowance for the error of that.

const STORED_ERROR = 1e-6; // relative: the values have single precision
const LEAST_ERROR = 1e-37; // so that a stored 0, which stands for "undecided", decides nothing

function decoded(text, Type) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Type(bytes.buffer);
}

/**
 * The second difference along one axis, at each node. It is eight times the error of interpolating a smooth function,
 * and still covers a kink or a jump between two nodes.
 */
function roughness(values, ticks, stride) {
  const found = new Float32Array(values.length);
  for (let node = 0; node < values.length; node++) {
    const place = Math.floor(node / stride) % ticks.length;
    const k = Math.min(Math.max(place, 1), ticks.length - 2);
    const centre = node + (k - place) * stride;
    const before = values[centre - stride] - values[centre];
    const after = values[centre + stride] - values[centre];
    const share = (ticks[k] - ticks[k - 1]) / (ticks[k + 1] - ticks[k - 1]);
    const bend = Math.abs((1 - share) * before + share * after) / Math.min(share, 1 - share);
    found[node] = Math.abs([bend, before, after].find(Number.isFinite) ?? 0);
  }
  return found;
}

class Lattice {
  constructor({ axes, ticks, fields, labels, names }) {
    Object.assign(this, { axes, ticks, names });
    this.fields = fields.map((text) => decoded(text, Float32Array));
    this.labels = labels && decoded(labels, Uint16Array);
    this.strides = ticks.map((_, k) => ticks.slice(k + 1).reduce((count, later) => count * later.length, 1));
    this.rough = this.fields.map(() => []);
  }

  /** The nodes round a point, their weights, and the axes along which it lies between nodes. */
  cell(point) {
    const cell = { nodes: [0], weights: [1], between: [] };
    const { nodes, weights } = cell;
    for (let k = 0; k < this.axes.length; k++) {
      const ticks = this.ticks[k];
      const x = point[this.axes[k]];
      let i = Math.floor(((x - ticks[0]) / (ticks.at(-1) - ticks[0])) * (ticks.length - 1));
      i = Math.min(Math.max(i, 0), ticks.length - 1);
      while (i > 0 && ticks[i] > x) i--;
      while (ticks[i + 1] <= x) i++;
      const share = x > ticks[i] && i + 1 < ticks.length ? (x - ticks[i]) / (ticks[i + 1] - ticks[i]) : 0;
      if (share) cell.between.push(k);
      for (let c = nodes.length - 1; c >= 0; c--) {
        nodes[c] += i * this.strides[k];
        if (!share) continue;
        nodes.push(nodes[c] + this.strides[k]);
        weights.push(weights[c] * share);
        weights[c] *= 1 - share;
      }
    }
    return cell;
  }

  bounds(field, { nodes, weights, between }) {
    const values = this.fields[field];
    let value = 0;
    for (let c = 0; c < nodes.length; c++) value += weights[c] * values[nodes[c]];
    if (!Number.isFinite(value)) {
      if (nodes.every((node) => values[node] === value)) return [value, value];
      // Somewhere in the cell the model is undefined, or failed. Only corners that all agree say anything.
      const least = Math.min(...nodes.map((node) => values[node]));
      const most = Math.max(...nodes.map((node) => values[node]));
      return [least > 0 ? least : -Infinity, most < 0 ? most : Infinity];
    }
    let error = STORED_ERROR * Math.abs(value) + LEAST_ERROR;
    for (const k of between) {
      this.rough[field][k] ??= roughness(values, this.ticks[k], this.strides[k]);
      const rough = this.rough[field][k];
      for (let c = 0; c < nodes.length; c++) error += weights[c] * rough[nodes[c]];
    }
    return [value - error, value + error];
  }
}

export class Grid {
  constructor(block, quantities) {
    this.block = block;
    this.parts = block.parts;
    this.starts = quantities.map(({ start }) => start);
    this.lattices = block.grids.map((grid) => new Lattice(grid));
  }

  /** The finest lattice that holds the point. Each holds the quantities that it lacks at their starting values. */
  latticeAt(point) {
    return this.lattices.find(({ axes }) => point.every((x, i) => x === this.starts[i] || axes.includes(i)));
  }

  at(point) {
    const lattice = this.latticeAt(point);
    const cell = lattice.cell(point);
    return this.parts.map((_, field) => lattice.bounds(field, cell));
  }

  /** Where controls are adjusted, what limits changes from node to node. */
  nameAt(part, point) {
    const lattice = this.latticeAt(point);
    if (!lattice.labels) return this.parts[part].name;
    const { nodes, weights } = lattice.cell(point);
    const votes = new Map();
    for (const [c, node] of nodes.entries()) {
      votes.set(lattice.labels[node], (votes.get(lattice.labels[node]) ?? 0) + weights[c]);
    }
    return lattice.names[[...votes].reduce((best, vote) => (vote[1] > best[1] ? vote : best))[0]];
  }

  details(point) {
    const lattice = this.latticeAt(point);
    const cell = lattice.cell(point);
    let field = this.parts.length;
    const read = (names = []) => new Map(names.map((name) => [name, lattice.bounds(field++, cell)]));
    return { values: read(this.block.constraints), controls: read(this.block.controls) };
  }
}
