// What the reader has chosen, and the picture that follows from it.

import { FlatPicture } from "./flat-picture.js";
import { Frame } from "./frame.js";
import { caseOf, Region } from "./region.js";
import { Slice } from "./slice.js";
import { Solid } from "./solid.js";
import { SolidPicture } from "./solid-picture.js";
import { colourOf } from "./style.js";
import { valueText } from "./text.js";

// Cells along each axis, from the coarsest to the finest. A draft takes the finest that keeps up with a slider.
const FLAT_SIZES = [16, 32, 64, 128, 256];
const SIZES = { 1: FLAT_SIZES.map((size) => 8 * size), 2: FLAT_SIZES, 3: [8, 12, 18, 28, 40] };
const DRAFT_TIME = 14; // ms, for tracing; painting takes about as long again
const MOST_NAMES = 16; // in the legend

export class View {
  constructor(data, functions) {
    Object.assign(this, { data, functions });
    this.reset();
  }

  reset() {
    this.point = this.data.quantities.map(({ start }) => start);
    this.off = new Set();
    this.region = new Region(this.data, this.functions, this.off);
    this.setAxes(this.data.axes);
  }

  /** `newest` is the axis that the reader has just chosen. */
  setAxes(axes, newest = -1) {
    Object.assign(this, { axes, zoom: undefined, turn: undefined, level: axes.length > 2 ? 1 : 2, picture: undefined });
    this.#makeRoomFor(newest);
  }

  spareAxis() {
    const found = this.data.quantities.findIndex((q, i) => !(q.isFixed || q.isSingle || this.axes.includes(i)));
    return found < 0 ? undefined : found;
  }

  setValue(index, value) {
    this.point = this.point.with(index, value);
    if (value !== this.data.quantities[index].start) this.#makeRoomFor(index);
  }

  /** A grid may hold some parameters only one at a time. The others then go back to their values, and off the axes. */
  #makeRoomFor(index) {
    const { quantities } = this.data;
    if (!quantities[index]?.isSingle) return;
    const yields = (i) => i !== index && quantities[i].isSingle;
    this.point = this.point.map((value, i) => (yields(i) ? quantities[i].start : value));
    if (!this.axes.some(yields)) return;
    this.setAxes(this.axes.map((i) => (yields(i) ? this.spareAxis() : i)).filter((i) => i !== undefined));
  }

  /** Where the page carries no block for the new choice, the other coupled constraints come back on. */
  switchConstraint(name, isOn) {
    if (isOn) this.off.delete(name);
    else this.off.add(name);
    if (!caseOf(this.data, this.off)) {
      for (const other of this.data.coupled) if (other !== name) this.off.delete(other);
    }
    this.region = new Region(this.data, this.functions, this.off);
  }

  get ranges() {
    return this.zoom ?? this.axes.map((i) => [this.data.quantities[i].min, this.data.quantities[i].max]);
  }

  toggleZoom() {
    const places = this.zoom ? [] : this.shape.outline();
    const fitted = ([from, to], k) => {
      const low = places.reduce((least, place) => Math.min(least, place[k]), 1);
      const high = places.reduce((most, place) => Math.max(most, place[k]), 0);
      const room = Math.max(0.12 * (high - low), 0.004);
      return [Math.max(from + (to - from) * (low - room), from), Math.min(from + (to - from) * (high + room), to)];
    };
    this.zoom = places.length ? this.ranges.map(fitted) : undefined;
  }

  trace(isDraft) {
    const sizes = SIZES[this.axes.length];
    const size = sizes[isDraft ? this.level : Math.min(this.level + 3, sizes.length - 1)];
    const frame = new Frame(this.region, this.point, this.axes, this.ranges);
    const start = performance.now();
    if (this.axes.length > 2) {
      this.shape = new Solid(frame, size);
      this.picture = new SolidPicture(this.shape, this.data.quantities);
      this.turn ??= this.picture.bestTurn();
    } else {
      this.shape = new Slice(frame, size);
      if (!isDraft) this.shape.search();
      this.picture = new FlatPicture(this.shape, this.data.quantities);
    }
    const time = performance.now() - start;
    if (isDraft && time > DRAFT_TIME) this.level = Math.max(this.level - 1, 0);
    if (isDraft && time < DRAFT_TIME / 4) this.level = Math.min(this.level + 1, 3);
  }

  /** The quantities that are held outside a box, which then says nothing of this view. */
  #strays(sides) {
    const isStray = (_, i) => !this.axes.includes(i) && (this.point[i] < sides[i][0] || this.point[i] > sides[i][1]);
    return this.data.quantities.filter(isStray);
  }

  /** The marks that are true of this view, and a sentence on each that is not. */
  marks() {
    const { quantities, ranges } = this.data;
    const marks = { cursor: this.point, turn: this.turn, withdrawn: [] };
    const names = (strays) => strays.map(({ name }) => name).join(", ");
    const offNominal = this.#strays(
      quantities.map((q) => (q.isParameter ? [-Infinity, Infinity] : [q.nominal, q.nominal])),
    );
    if (offNominal.length) marks.withdrawn.push(`The nominal point lies in another slice of ${names(offNominal)}.`);
    else marks.nominal = quantities.map(({ nominal }) => nominal);
    // A constraint that is switched off only adds to the region, so the ranges stay inside it.
    const strays = ranges ? this.#strays(ranges.sides) : [];
    if (strays.length)
      marks.withdrawn.push(`The operating ranges are withdrawn: they do not cover the present ${names(strays)}.`);
    else marks.ranges = ranges?.sides;
    return marks;
  }

  legend({ nominal, ranges, cursor }) {
    const entries = this.picture.legend();
    const named = entries.filter(({ name }) => name !== undefined).slice(0, MOST_NAMES);
    named.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    return [
      ...entries.filter(({ name }) => name === undefined),
      ...named.map((entry) => ({ ...entry, label: entry.name, colour: colourOf(entry.name) })),
      ...(ranges ? [{ shape: "ranges", label: this.data.ranges.label }] : []),
      ...(nominal ? [{ shape: "nominal", label: "Nominal point" }] : []),
      ...(cursor ? [{ shape: "cursor", label: "Chosen point" }] : []),
    ];
  }

  /** What is held, adjusted and switched off. */
  caption() {
    const { quantities, controls, settings } = this.data;
    const isNews = (q, i) => !this.axes.includes(i) && !(q.isParameter && this.point[i] === q.start);
    const held = quantities.flatMap((q, i) => (isNews(q, i) ? [valueText(q, this.point[i])] : []));
    const isSaid = (name) => quantities.some((q, i) => q.name === name && (this.axes.includes(i) || isNews(q, i)));
    held.push(...settings.filter(([name]) => !isSaid(name)).map((pair) => pair.join(" = ")));
    return [
      held.length && `With ${held.join(", ")}.`,
      controls.length && `Adjusted at each point: ${controls.map(({ name }) => name).join(", ")}.`,
      this.off.size && `Switched off: ${[...this.off].join(", ")}.`,
      !this.shape.outline().length && "No feasible point was found in this view.",
    ]
      .filter(Boolean)
      .join(" ");
  }
}
