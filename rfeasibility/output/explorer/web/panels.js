// The sliders, the constraints and the readout. Users' text enters the page only as text nodes.

import { middle, negate } from "./intervals.js";
import { verdictOf } from "./region.js";
import { drawSwatch, SWATCH } from "./style.js";
import { boundsText, numberText, rounded, valueText, withUnit } from "./text.js";

export const STEPS = 200; // of a slider
export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function setText(id, text) {
  const target = byId(id);
  if (target.textContent !== text) target.textContent = text;
  target.hidden = !text;
}

/** A slider with a box to type in. `onChange` gets each valid value, and the result's `show` displays one. */
export function sliderOf(quantity, onChange) {
  const { name, label, unit, min, max, isUnbounded } = quantity;
  const range = element("input", { type: "range", min: 0, max: STEPS, ariaLabel: `${name}, slider` });
  const box = element("input", { type: "text", name, ariaLabel: name, autocomplete: "off", spellcheck: false });
  const problem = element("p", { className: "problem", role: "alert", hidden: true });
  const role = element("span", { className: "role" });
  const ends = [min, max].map((end) => element("span", {}, numberText(end, 12)));
  const title = element("span", { className: "name" }, element("b", {}, name), " ", role, element("small", {}, label));
  const head = element("div", { className: "head" }, title, box, element("span", { className: "unit" }, unit));
  const row = element(
    "div",
    { className: "slider" },
    head,
    range,
    element("div", { className: "ends" }, ...ends),
    problem,
  );
  const complain = (text) => {
    Object.assign(problem, { textContent: text, hidden: !text });
    box.ariaInvalid = String(Boolean(text));
  };
  range.addEventListener("input", () => {
    const share = range.valueAsNumber / STEPS;
    onChange([min, max][share] ?? rounded(min + (max - min) * share, [min, max]));
  });
  box.addEventListener("change", () => {
    const text = box.value.trim().replaceAll("−", "-");
    const value = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) ? Number(text) : Number.NaN;
    if (!Number.isFinite(value)) complain("Not used. Type a number, with a point for decimals.");
    else if (isUnbounded || (value >= min && value <= max)) onChange(value);
    else complain(`Not used. This page covers ${numberText(min, 12)} to ${numberText(max, 12)}.`);
  });
  const show = (value) => {
    range.value = (STEPS * (value - min)) / (max - min);
    range.ariaValueText = withUnit(String(value), quantity);
    box.value = value;
    complain("");
  };
  return { row, role, show };
}

export function constraintRowOf({ name, text }, onSwitch) {
  const box = element("input", { type: "checkbox", checked: true, value: name });
  box.addEventListener("change", () => onSwitch(box.checked));
  const words = element(
    "span",
    {},
    element("b", {}, name),
    element("code", { title: text }, text === name ? "" : text),
  );
  const margin = element("td");
  const row = element("tr", {}, element("th", { scope: "row" }, element("label", {}, box, words)), margin);
  return { name, row, box, margin };
}

const SIGNS = { feasible: "✓", infeasible: "✕", undecided: "?" };

/** A grid can miss what lies between its nodes, so its verdicts are only likely. */
export function verdictText({ verdict }, isFormula) {
  if (verdict === "undecided") return "Undecided";
  if (!isFormula) return `Likely ${verdict}`;
  return verdict === "feasible" ? "Feasible" : "Infeasible";
}

export function reasonText({ verdict, psi, limiting }, isFormula) {
  const names = limiting.slice(0, 5).join(", ") + (limiting.length > 5 ? " and more" : "");
  if (verdict === "feasible") return names ? `Least margin: ${names}.` : "Nothing limits it.";
  if (psi[0] === Infinity) return `Undefined, or beyond a hard limit: ${names}.`;
  if (verdict === "infeasible") return `Limited by ${names}.`;
  return `${isFormula ? "The page's arithmetic" : "The grid"} cannot settle ${names} here.`;
}

function marginText(bounds) {
  if (!bounds) return "–";
  if (bounds[0] === Infinity) return "undefined ✕";
  return bounds[1] === -Infinity ? "holds ✓" : `${boundsText(negate(bounds))} ${SIGNS[verdictOf(bounds)]}`;
}

export function showReadout(region, point, axes, rows) {
  const { data, isFormula } = region;
  const judged = region.judge(point);
  const where = axes.map((i) => valueText(data.quantities[i], point[i])).join(", ");
  byId("readout").dataset.verdict = judged.verdict;
  setText("sign", SIGNS[judged.verdict]);
  setText("verdict", verdictText(judged, isFormula));
  setText("where", `At ${where}`);
  setText("reason", reasonText(judged, isFormula));
  setText("brief", `${SIGNS[judged.verdict]} ${verdictText(judged, isFormula)}. ${reasonText(judged, isFormula)}`);
  const settings = data.controls
    .filter(({ name }) => Number.isFinite(middle(judged.controls.get(name) ?? [Infinity, Infinity])))
    .map((control) => `${control.name} = ${withUnit(boundsText(judged.controls.get(control.name)), control)}`);
  setText("controls", settings.length ? `With the controls at ${settings.join(", ")}.` : "");
  for (const { name, box, row, margin } of rows) {
    const bounds = judged.values.get(name);
    margin.textContent = box.checked ? marginText(bounds) : "off";
    row.className = box.checked ? bounds && verdictOf(bounds) : "off";
  }
  return `${where}\n${verdictText(judged, isFormula)}. ${reasonText(judged, isFormula)}`;
}

export function showLegend(entries) {
  const items = entries.map((entry) => {
    const swatch = element("canvas", { width: 2 * SWATCH.width, height: 2 * SWATCH.height, ariaHidden: "true" });
    const pen = swatch.getContext("2d");
    pen.scale(2, 2);
    drawSwatch(pen, entry);
    return element("li", {}, swatch, entry.label);
  });
  byId("legend").replaceChildren(...items);
}
