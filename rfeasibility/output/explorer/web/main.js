// The page: it builds the panels, and ties them and the picture to the view.

import { byId, constraintRowOf, element, STEPS, setText, showLegend, showReadout, sliderOf } from "./panels.js";
import { caseOf } from "./region.js";
import { savePicture } from "./saving.js";
import { colourOf } from "./style.js";
import { commandsOf, rounded } from "./text.js";
import { View } from "./view.js";

const SETTLE_TIME = 150; // ms without a change, after which a draft is redrawn in full
const AXIS_IDS = ["first-axis", "second-axis", "third-axis"];
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };

class Page {
  constructor(data, functions) {
    Object.assign(this, { data, view: new View(data, functions), canvas: byId("picture"), isStale: true });
    for (const { name } of [...data.alone.parts, ...data.cases[0].block.parts]) if (name) colourOf(name);
    this.#buildSliders();
    this.#buildConstraints();
    this.#buildToolbar();
    this.#buildNotes();
    this.#listenToPicture();
    this.#showAll();
    this.#draw();
    new ResizeObserver(() => this.#changed(false)).observe(this.canvas);
  }

  #buildSliders() {
    this.sliders = new Map();
    for (const [i, quantity] of this.data.quantities.entries()) {
      if (quantity.isFixed) continue;
      const slider = sliderOf(quantity, (value) => this.#move([[i, value]]));
      const group = byId(quantity.isParameter ? "parameters" : "variables");
      group.append(slider.row);
      group.hidden = false;
      this.sliders.set(i, slider);
    }
  }

  #buildConstraints() {
    const { data, view } = this;
    this.rows = data.constraints.map((constraint) => {
      const made = constraintRowOf(constraint, (isOn) => {
        view.switchConstraint(constraint.name, isOn);
        this.#showAll();
      });
      made.box.disabled = !caseOf(data, new Set([constraint.name]));
      return made;
    });
    byId("constraints").append(...this.rows.map(({ row }) => row));
  }

  #buildToolbar() {
    const { data, view } = this;
    for (const [k, id] of AXIS_IDS.entries()) {
      const options = [...this.sliders.keys()].map((i) => new Option(data.quantities[i].name, i));
      byId(id).append(...(k ? [new Option(k === 1 ? "(margins)" : "(2-D)", -1)] : []), ...options);
      byId(id).addEventListener("change", () => this.#chooseAxis(k, Number(byId(id).value)));
    }
    byId("third-axis").hidden = this.sliders.size < 3;
    const onClick = (id, action) => byId(id).addEventListener("click", action);
    onClick("reset", () => {
      view.reset();
      this.#showAll();
    });
    onClick("zoom", () => {
      this.#finish();
      view.toggleZoom();
      this.#showAll();
    });
    onClick("save", () => this.#save());
    onClick("centre", () => this.#move(data.ranges.centre.map((value, i) => [i, value])));
  }

  #buildNotes() {
    const { ranges, notes, description } = this.data;
    setText("description", description);
    const singles = this.data.quantities.filter(({ isSingle }) => isSingle).map(({ name }) => name);
    setText("singles", singles.length > 1 ? `The grid lets one of these move at a time: ${singles.join(", ")}.` : "");
    setText("method", this.data.method);
    setText("switching", this.data.switching);
    setText("proving", this.data.proving);
    byId("notes").append(...notes.map((note) => element("li", {}, note)));
    byId("ranges").hidden = !ranges;
    if (!ranges) return;
    setText("ranges-title", ranges.label);
    byId("spans").append(...ranges.spans.flatMap(([name, span]) => [element("dt", {}, name), element("dd", {}, span)]));
    byId("centre").hidden = !ranges.centre;
  }

  /** A quantity that is another axis already changes places with this one. */
  #chooseAxis(k, index) {
    const { axes } = this.view;
    let chosen = axes.slice(0, k);
    if (index >= 0) {
      const spare = this.view.spareAxis();
      chosen = axes.map((i) => (i === index ? (axes[k] ?? spare) : i));
      chosen[k] = index;
    }
    this.view.setAxes(chosen.includes(undefined) ? axes : chosen, index);
    this.#showAll();
  }

  #listenToPicture() {
    const { canvas } = this;
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.last = event;
      this.#point(event, true);
    });
    canvas.addEventListener("pointermove", (event) => this.#point(event, canvas.hasPointerCapture(event.pointerId)));
    canvas.addEventListener("pointerleave", () => this.#showPoint());
    canvas.addEventListener("keydown", (event) => {
      if (!Object.hasOwn(ARROWS, event.key)) return;
      event.preventDefault();
      const steps = ARROWS[event.key].map((step) => step * (event.shiftKey ? 10 : 2));
      const { axes, ranges, point } = this.view;
      if (axes.length > 2) return this.#turn(5 * steps[0], -5 * steps[1]);
      const stepped = (i, k) => rounded(point[i] + (steps[k] * (ranges[k][1] - ranges[k][0])) / STEPS, ranges[k]);
      return this.#move(axes.flatMap((i, k) => (steps[k] ? [[i, stepped(i, k)]] : [])));
    });
  }

  /** Pointing reads a spot, and pressing chooses it. In three dimensions, dragging turns the region. */
  #point(event, isPressed) {
    const { axes, ranges, picture, point } = this.view;
    if (axes.length > 2) {
      if (isPressed) this.#turn(event.clientX - this.last.clientX, event.clientY - this.last.clientY);
      this.last = event;
      return;
    }
    if (!picture?.box) return;
    const place = picture.placeAt(event.offsetX, event.offsetY);
    const values = axes.map((i, k) => [i, rounded(ranges[k][0] + place[k] * (ranges[k][1] - ranges[k][0]), ranges[k])]);
    if (isPressed) this.#move(values);
    else if (place.some((share) => share < 0 || share > 1)) this.#showPoint();
    else {
      const pointed = values.reduce((moved, [i, value]) => moved.with(i, value), point);
      setText("tip", showReadout(this.view.region, pointed, axes, this.rows));
      const tip = byId("tip");
      const left = Math.min(event.offsetX + 14, this.canvas.clientWidth - tip.offsetWidth);
      const top = event.offsetY + (place[1] < 0.2 ? -14 - tip.offsetHeight : 18);
      tip.style.translate = `${left}px ${top}px`;
    }
  }

  #turn(across, down) {
    const { turn } = this.view;
    if (!turn) return;
    turn.azimuth -= across / 100;
    turn.elevation = Math.min(Math.max(turn.elevation + down / 100, -1.4), 1.4);
    this.#changed(false);
  }

  #move(values) {
    const { view } = this;
    const { point, axes } = view;
    for (const [i, value] of values) view.setValue(i, value);
    if (view.axes !== axes) return this.#showAll();
    const moved = [...point.keys()].filter((i) => view.point[i] !== point[i]);
    for (const i of [...moved, ...values.map(([i]) => i)]) this.sliders.get(i)?.show(view.point[i]);
    this.#showPoint();
    return this.#changed(moved.some((i) => !axes.includes(i)));
  }

  #showPoint() {
    const { region, point, axes, off } = this.view;
    setText("tip", "");
    showReadout(region, point, axes, this.rows);
    for (const [name, line] of Object.entries(commandsOf(this.data, point, axes))) {
      setText(`command-${name}`, line);
      byId(`command-${name}`).parentElement.hidden = !line;
    }
    const isVoid = this.data.quantities.some(({ isParameter, start }, i) => isParameter && point[i] !== start);
    byId("void").hidden = !isVoid;
    byId("spans").classList.toggle("void", isVoid);
    const moving = axes.map((i) => this.data.quantities[i]).filter(({ isParameter }) => isParameter);
    const cautions = [
      off.size && `First delete from the file what is switched off here: ${[...off].join(", ")}.`,
      moving.length && `These commands hold ${moving.map(({ name }) => name).join(", ")} at the chosen point.`,
    ];
    setText("caution", cautions.filter(Boolean).join(" "));
  }

  #showAll() {
    const { axes, point, off, zoom } = this.view;
    for (const [k, id] of AXIS_IDS.entries()) byId(id).value = axes[k] ?? -1;
    byId("third-axis").disabled = axes.length < 2;
    byId("zoom").textContent = zoom ? "Zoom out" : "Zoom to region";
    for (const [i, { show, role }] of this.sliders) {
      show(point[i]);
      role.textContent = axes.includes(i) ? "axis" : "";
    }
    for (const { name, box } of this.rows) box.checked = !off.has(name);
    this.canvas.classList.toggle("solid", axes.length > 2);
    const isSolid = axes.length > 2;
    byId("hint-flat").hidden = isSolid;
    byId("hint-solid").hidden = !isSolid;
    this.#showPoint();
    this.#changed(true);
  }

  #changed(isStale) {
    this.isStale ||= isStale;
    this.canvas.ariaBusy = "true";
    this.request ??= requestAnimationFrame(() => this.#draw());
  }

  #draw() {
    const start = performance.now();
    this.request = undefined;
    if (this.isStale) {
      this.view.trace(true);
      Object.assign(this, { isStale: false, isDraft: true });
      clearTimeout(this.timer);
      this.timer = setTimeout(() => this.#finish(), SETTLE_TIME);
    }
    this.#paint();
    performance.clearMeasures("redraw");
    performance.measure("redraw", { start });
  }

  #finish() {
    if (!(this.isDraft || this.isStale)) return;
    this.view.trace(false);
    Object.assign(this, { isStale: false, isDraft: false });
    this.#paint();
  }

  #paint() {
    const { canvas, view } = this;
    const { clientWidth, clientHeight } = canvas;
    const marks = view.marks();
    const [width, height] = [clientWidth, clientHeight].map((length) => Math.round(length * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const pen = canvas.getContext("2d");
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, clientWidth, clientHeight);
    view.picture.draw(pen, clientWidth, clientHeight, marks);
    const legend = view.legend(marks);
    if (JSON.stringify(legend) !== this.legend) showLegend(legend);
    this.legend = JSON.stringify(legend);
    setText("caption", view.caption());
    setText("withdrawn", marks.withdrawn.join(" "));
    canvas.ariaBusy = String(this.isDraft);
  }

  #save() {
    const { view, data } = this;
    this.#finish();
    const marks = { ...view.marks(), cursor: undefined };
    const source = view.region.isFormula ? "A picture" : "A picture from a grid of values";
    savePicture({
      picture: view.picture,
      marks,
      legend: view.legend(marks),
      title: document.title,
      caption: `${view.caption()} ${source}, not a proof.`.trim(),
      file: `${data.file.replace(/^\.\/|\.\w*$/g, "")}.png`,
    });
    this.#paint();
  }
}

export function start(functions) {
  return new Page(JSON.parse(byId("data").textContent), functions);
}
