// Interval arithmetic, rounded outward, for generated code. An interval is [lower, upper], and never holds NaN.
// The rules are those of expressions/intervals.py: each encloses its function where that is defined, and guards say
// where that is. A condition holds where its value is at most 0.

const EPS = 2 ** -52;
const TINY = 2 ** -1000; // more than any error from underflow
const HUGE = 1e308; // stands in for a lower bound that overflows
const LIBRARY_ERROR = 16 * EPS; // browsers' Math functions are good to an ulp or two
const SERIES_ERROR = 1024 * EPS;
const ANYTHING = [-Infinity, Infinity];

export const holds = [-Infinity, -Infinity];
export const fails = [Infinity, Infinity];
export const pi = [Math.PI, Math.PI + 4 * EPS];
export const unknown = [-1, 1];

function down(x, error) {
  const lower = x - (Math.abs(x) * error + TINY);
  if (!Number.isNaN(lower)) return lower;
  return x > 0 ? HUGE : -Infinity;
}

const up = (x, error) => -down(-x, error);

function enclose(lower, upper, error, least, most) {
  return [Math.max(down(lower, error), least), Math.min(up(upper, error), most)];
}

/** The interval that holds the decimal which a float is printed as. */
export function around(x) {
  const isExact = Math.abs(x) < 1e5 ? Number.isInteger(x * 1024) : Number.isSafeInteger(x);
  return isExact ? [x, x] : [down(x, EPS), up(x, EPS)];
}

export const middle = (a) => (a[0] === a[1] ? a[0] : a[0] / 2 + a[1] / 2);

/** Knuth's two-sum gives the rounding error, so that an exact sum stays exact. */
function sumDown(a, b) {
  const sum = a + b;
  const part = sum - a;
  return a - (sum - part) + (b - part) >= 0 ? sum : down(sum, EPS);
}

export const add = (a, b) => [sumDown(a[0], b[0]), -sumDown(-a[1], -b[1])];
export const subtract = (a, b) => [sumDown(a[0], -b[1]), -sumDown(-a[1], b[0])];
export const negate = (a) => [-a[1], -a[0]];

const common = (a, b) => [Math.max(a[0], b[0]), Math.min(a[1], b[1])];
const times = (a, b) => (a === 0 || b === 0 ? 0 : a * b);

export function product(a, b) {
  const p = times(a[0], b[0]);
  const q = times(a[0], b[1]);
  const r = times(a[1], b[0]);
  const s = times(a[1], b[1]);
  const least = (a[0] >= 0 && b[0] >= 0) || (a[1] <= 0 && b[1] <= 0) ? 0 : -Infinity;
  const most = (a[0] >= 0 && b[1] <= 0) || (a[1] <= 0 && b[0] >= 0) ? 0 : Infinity;
  return enclose(Math.min(p, q, r, s), Math.max(p, q, r, s), EPS, least, most);
}

export function reciprocal(a) {
  if (a[0] >= 0 && a[1] > 0) return enclose(1 / a[1], 1 / Math.abs(a[0]), EPS, 0, Infinity);
  if (a[1] <= 0 && a[0] < 0) return negate(reciprocal(negate(a)));
  return ANYTHING;
}

/** part/(part + rest). For positive values it is also 1/(1 + rest/part), which stays narrow where one overflows. */
export function share(part, rest) {
  const direct = product(part, reciprocal(add(part, rest)));
  if (!(part[0] > 0 && rest[0] > 0)) return direct;
  return common(direct, reciprocal(add([1, 1], product(rest, reciprocal(part)))));
}

export const abs = (a) => [Math.max(a[0], -a[1], 0), Math.max(-a[0], a[1])];

export function square(a) {
  const size = abs(a);
  return product(size, size);
}

/** For a whole exponent. */
export function power(a, n) {
  if (n < 0) return reciprocal(power(a, -n));
  if (n === 1) return a;
  if (n === 2) return square(a);
  const base = n % 2 ? a : abs(a);
  return enclose(base[0] ** n, base[1] ** n, LIBRARY_ERROR, base[0] >= 0 ? 0 : -Infinity, base[1] <= 0 ? 0 : Infinity);
}

export function pow(a, b) {
  const corners = a.flatMap((base) => b.map((exponent) => (base === 1 ? 1 : Math.max(base, 0) ** exponent)));
  return enclose(Math.min(...corners), Math.max(...corners), LIBRARY_ERROR, 0, Infinity);
}

/** The rule for a rising function, continued flat beyond its domain. One that is 0 at 0 keeps its argument's sign. */
function rising(
  f,
  { from = -Infinity, to = Infinity, least = -Infinity, most = Infinity, error = LIBRARY_ERROR } = {},
) {
  const keepsSign = f(0) === 0;
  const at = (x) => f(Math.min(Math.max(x, from), to));
  return (a) =>
    enclose(at(a[0]), at(a[1]), error, keepsSign && a[0] >= 0 ? 0 : least, keepsSign && a[1] <= 0 ? 0 : most);
}

/** A series of positive terms, so that nothing cancels. */
function errorFunction(x) {
  if (Math.abs(x) > 6) return Math.sign(x);
  let sum = 0;
  for (let n = 3, term = x; sum + term !== sum; term *= (2 * x * x) / n, n += 2) sum += term;
  return (2 / Math.sqrt(Math.PI)) * Math.exp(-x * x) * sum;
}

export const sqrt = rising(Math.sqrt, { from: 0, least: 0, error: EPS });
export const cbrt = rising(Math.cbrt);
export const exp = rising(Math.exp, { least: 0 });
export const expm1 = rising(Math.expm1, { least: -1 });
export const log = rising(Math.log, { from: 0 });
export const log10 = rising(Math.log10, { from: 0 });
export const log2 = rising(Math.log2, { from: 0 });
export const log1p = rising(Math.log1p, { from: -1 });
export const asin = rising(Math.asin, { from: -1, to: 1 });
export const atan = rising(Math.atan);
export const sinh = rising(Math.sinh);
export const tanh = rising(Math.tanh, { least: -1, most: 1 });
export const asinh = rising(Math.asinh);
export const acosh = rising(Math.acosh, { from: 1, least: 0 });
export const atanh = rising(Math.atanh, { from: -1, to: 1 });
export const erf = rising(errorFunction, { least: -1, most: 1, error: SERIES_ERROR });

const mirroredAcos = rising((x) => Math.acos(-x), { from: -1, to: 1, least: 0 });
const risingCosh = rising(Math.cosh, { least: 1 });
export const acos = (a) => mirroredAcos(negate(a));
export const cosh = (a) => risingCosh(abs(a));

/** Whether the interval may hold (k + phase) * period for a whole k. */
function mayReach(a, period, phase) {
  const first = a[0] / period;
  const last = a[1] / period;
  const slack = (Math.abs(first) + Math.abs(last) + 1) * 8 * EPS;
  return !(Math.floor(last - phase + slack) < Math.ceil(first - phase - slack));
}

const periodic = (f, peak) => (a) => {
  const lower = mayReach(a, 2 * Math.PI, peak + 0.5) ? -1 : Math.min(f(a[0]), f(a[1]));
  const upper = mayReach(a, 2 * Math.PI, peak) ? 1 : Math.max(f(a[0]), f(a[1]));
  return enclose(lower, upper, LIBRARY_ERROR, -1, 1);
};

export const sin = periodic(Math.sin, 0.25);
export const cos = periodic(Math.cos, 0);

export function tan(a) {
  if (mayReach(a, Math.PI, 0.5)) return ANYTHING;
  return enclose(Math.tan(a[0]), Math.tan(a[1]), LIBRARY_ERROR, -Infinity, Infinity);
}

function logmeanAt(a, b) {
  const small = Math.min(a, b);
  const large = Math.max(a, b);
  if (small <= 0) return 0;
  if (small === large || large === Infinity) return large;
  const excess = (large - small) / small;
  return (large - small) / (excess < 1e300 ? Math.log1p(excess) : Math.log(large) - Math.log(small));
}

export const logmean = (a, b) => enclose(logmeanAt(a[0], b[0]), logmeanAt(a[1], b[1]), SERIES_ERROR, 0, Infinity);
export const sign = (a) => [Math.sign(a[0]), Math.sign(a[1])];
export const step = (a) => [a[0] > 0 ? 1 : 0, a[1] >= 0 ? 1 : 0];
export const impulse = (a) => (a[0] > 0 || a[1] < 0 ? [0, 0] : ANYTHING);
export const min = (a, b) => [Math.min(a[0], b[0]), Math.min(a[1], b[1])];
export const max = (a, b) => [Math.max(a[0], b[0]), Math.max(a[1], b[1])];

const hull = (a, b) => [Math.min(a[0], b[0]), Math.max(a[1], b[1])];

/** a where g <= 0, and b elsewhere. */
export function choose(g, a, b) {
  if (g[1] <= 0) return a;
  return g[0] > 0 ? b : hull(a, b);
}

/** Each line is [x, y, slope], as intervals. The first and last lines go on beyond the table. */
export function interp(a, lines) {
  let first = 0;
  for (let stride = 2 ** Math.floor(Math.log2(lines.length)); stride >= 1; stride /= 2) {
    if (first + stride < lines.length && lines[first + stride][0][1] < a[0]) first += stride;
  }
  let found = [Infinity, -Infinity];
  for (let i = first; i === first || (i < lines.length && lines[i][0][0] <= a[1]); i++) {
    const [x, y, slope] = lines[i];
    const part = [i ? Math.max(a[0], x[0]) : a[0], Math.min(a[1], lines[i + 1]?.[0][1] ?? Infinity)];
    found = hull(found, add(y, product(slope, subtract(part, x))));
  }
  return found;
}

// The nodes that carry a quotient across a 0/0: see expressions/removable.py.
export function removable(direct, other, divisor) {
  return divisor[0] > 0 || divisor[1] < 0 ? common(direct, other) : other;
}

export const deflated = removable;
export const mean = (integrand, margin) => (margin[0] > 0 ? integrand : ANYTHING);
export const along = () => [0, 1];

function guard(surelyHolds, surelyFails) {
  if (surelyHolds) return holds;
  return surelyFails ? fails : ANYTHING;
}

export const nonpositive = (a) => guard(a[1] <= 0, a[0] > 0);
export const negative = (a) => guard(a[1] < 0, a[0] >= 0);
export const nonzero = (a) => guard(a[0] > 0 || a[1] < 0, a[0] === 0 && a[1] === 0);
