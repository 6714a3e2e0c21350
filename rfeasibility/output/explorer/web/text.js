// Numbers, names and commands as people read them.

import { middle } from "./intervals.js";

export function numberText(value, digits = 4) {
  if (!Number.isFinite(value)) return value < 0 ? "−∞" : "∞";
  const rounded = Number(value.toPrecision(digits));
  const isPlain = !rounded || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 10 ** Math.max(digits, 7));
  return (isPlain ? String(rounded) : rounded.toExponential().replace("e+", "e")).replace(/^-/, "−");
}

/** A value with only the digits that its bounds support, and with its error where that leaves fewer than two. */
export function boundsText(bounds) {
  const value = middle(bounds);
  const error = bounds[1] / 2 - bounds[0] / 2;
  if (bounds[0] === bounds[1]) return numberText(value);
  if (!Number.isFinite(error)) return "unknown";
  const digits = Math.floor(Math.log10(Math.abs(value) / error)) + 1;
  if (digits >= 2) return numberText(value, Math.min(digits, 4));
  return error < 1e-11 && digits < 1 ? "≈ 0" : `${numberText(value, 2)} ± ${numberText(error, 1)}`;
}

export const withUnit = (text, { unit }) => (unit ? `${text} ${unit}` : text);
export const valueText = (quantity, value) =>
  `${quantity.name}\u00a0=\u00a0${withUnit(numberText(value, 12), quantity)}`;

export function axisTitle({ name, label, unit }) {
  const text = label && label.toLowerCase() !== name.toLowerCase() ? `${label}, ${name}` : label || name;
  return unit ? `${text} (${unit})` : text;
}

/** The shortest decimal within about a thousandth of a range from a value, so that what is shown is what is judged. */
export function rounded(value, [from, to]) {
  const place = Math.floor(Math.log10((to - from) / 500));
  const digits = Math.floor(Math.log10(Math.abs(value))) - place + 1;
  const short = digits < 1 ? 0 : Number(value.toPrecision(Math.min(digits, 17)));
  return Math.min(Math.max(short, from), to);
}

/** Round numbers within a range, about `count` of them, each with its text. */
export function ticksOf([from, to], count) {
  const rough = (to - from) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.75 * rough);
  const first = Math.ceil(from / step - 1e-9);
  const values = Array.from({ length: Math.floor(to / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
  const digits = Math.ceil(Math.log10(Math.max(-from, to) / step)) + 2;
  return values.map((value) => ({ value, text: numberText(value, Math.min(digits, 17)) }));
}

function quoted(word) {
  if (/^[\p{L}\p{N}_.,=+/:-]+$/u.test(word)) return word;
  return /["$`\\!]/.test(word) ? `'${word.replaceAll("'", "'\\''")}'` : `"${word}"`;
}

/** The commands that check the point, and that measure the slice through it. */
export function commandsOf(data, point, axes) {
  const pairs = (isWanted) =>
    data.quantities.flatMap((quantity, i) => (isWanted(quantity, i) ? [`${quantity.name}=${point[i]}`] : []));
  const isMoved = ({ isParameter, start }, i) => isParameter && point[i] !== start;
  const moved = data.quantities.filter(isMoved).map(({ name }) => name);
  const kept = data.settings.filter(([name]) => !moved.includes(name)).map((pair) => pair.join("="));
  const option = (flag, items) => (items.length ? [flag, items.join(",")] : []);
  const line = (command, options, held = []) =>
    ["rfeas", command, data.file, ...options, ...option("--set", [...kept, ...pairs(isMoved), ...held])]
      .concat(data.joint ? ["--joint"] : [])
      .map(quoted)
      .join(" ");
  const variables = pairs(({ isParameter }) => !isParameter);
  const held = pairs(({ isParameter }, i) => !isParameter && !axes.includes(i));
  const hasSlice = held.length < variables.length;
  return {
    point: line("check", option("--point", variables)),
    volume: hasSlice ? line("volume", [], held) : "",
    ranges: hasSlice ? line("box", ["--inner"], held) : "",
  };
}
