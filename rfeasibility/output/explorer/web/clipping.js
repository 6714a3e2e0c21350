// Sutherland-Hodgman clipping of small polygons by the region's parts, which keeps its corners and creases sharp.
// A vertex has a `place`, a `sample`, and the part that made the `edge` which starts at it, or -1.

const HALVINGS = 6;

const blend = (a, b, share) => a.map((x, i) => (x === b[i] ? x : x + (b[i] - x) * share));

/** Where entry `index` of the samples passes 0. Bisection finds the edge of a domain, where the values are infinite. */
export function crossing(frame, inside, outside, index) {
  let inner = inside;
  let outer = outside;
  for (let turn = 0; !Number.isFinite(outer.sample[index] - inner.sample[index]); turn++) {
    if (turn === HALVINGS) return inner;
    const half = frame.vertex(blend(inner.place, outer.place, 0.5));
    if (half.sample[index] <= 0) inner = half;
    else outer = half;
  }
  const share = inner.sample[index] / (inner.sample[index] - outer.sample[index]);
  const place = blend(inner.place, outer.place, share);
  const isSmooth = inner.sample.every((x, i) => x === outer.sample[i] || Number.isFinite(x - outer.sample[i]));
  return isSmooth ? { place, sample: blend(inner.sample, outer.sample, share), edge: -1 } : frame.vertex(place);
}

/** The piece of a polygon where one part's lower bound, value or upper bound (the `channel`) is at most 0. */
export function clip(frame, polygon, part, channel) {
  const index = 3 * part + channel;
  if (polygon.every((vertex) => vertex.sample[index] <= 0)) return polygon;
  const kept = [];
  for (const [k, from] of polygon.entries()) {
    const to = polygon[(k + 1) % polygon.length];
    if (from.sample[index] <= 0) {
      kept.push(from);
      if (!(to.sample[index] <= 0)) kept.push({ ...crossing(frame, from, to, index), edge: part });
    } else if (to.sample[index] <= 0) {
      kept.push({ ...crossing(frame, to, from, index), edge: from.edge });
    }
  }
  return kept;
}

export function clipByAll(frame, polygon, channel, except = -1) {
  const { parts } = frame.region;
  const excludes = (_, part) => part !== except && !polygon.some(({ sample }) => sample[3 * part + channel] <= 0);
  if (parts.some(excludes)) return [];
  return parts.reduce((left, _, part) => (part === except ? left : clip(frame, left, part, channel)), polygon);
}
