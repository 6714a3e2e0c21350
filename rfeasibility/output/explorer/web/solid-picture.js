// A region of three axes, seen from any side. Faces are painted from the back to the front.

import { dot } from "./solid.js";
import * as style from "./style.js";
import { axisTitle, ticksOf } from "./text.js";

const AXES = [0, 1, 2];
const LIGHT = [-0.35, 0.5, 0.79]; // rightward, upward and towards the viewer
const CELLS = 24; // along the picture, to tell which faces can be seen

const withAt = (place, axis, share) => place.with(axis, share);

/** The twelve edges of a box, given a [from, to] for each axis. */
function edgesOf(sides) {
  const corners = [0, 1, 2, 3, 4, 5, 6, 7].map((c) => ({ c, place: AXES.map((k) => sides[k][(c >> k) & 1]) }));
  return AXES.flatMap((k) =>
    corners.filter(({ c }) => !((c >> k) & 1)).map(({ place }) => [place, withAt(place, k, sides[k][1])]),
  );
}

function shaded(colour, light) {
  const channels = [1, 3, 5].map((at) => Number.parseInt(colour.slice(at, at + 2), 16));
  return `rgb(${channels.map((channel) => Math.round((55 + 0.785 * channel) * (0.6 + 0.4 * light)))})`;
}

export class SolidPicture {
  constructor(solid, quantities) {
    Object.assign(this, { solid, frame: solid.frame });
    this.titles = solid.frame.axes.map((i) => axisTitle(quantities[i]));
  }

  /** The turn that faces the constraints, and not the window's own sides. */
  bestTurn() {
    const named = this.solid.faces.filter(({ name }) => name !== undefined);
    const [x, y] = [0, 1].map((k) => named.reduce((sum, { normal }) => sum + normal[k], 0) / (named.length || 1));
    const quarter = Math.hypot(x, y) < 0.1 ? -1 : Math.floor(Math.atan2(y, x) / (Math.PI / 2));
    return { azimuth: (quarter * Math.PI) / 2 + 0.6, elevation: 0.42 };
  }

  legend() {
    const names = [...new Set(this.solid.faces.map(({ name }) => name))];
    const entries = names.filter((name) => name !== undefined).map((name) => ({ name }));
    return names.includes(undefined) ? [...entries, { label: "Edge of the window", colour: style.WINDOW }] : entries;
  }

  draw(pen, width, height, { nominal, ranges, cursor, turn: { azimuth, elevation } }) {
    const { frame } = this;
    const [cos, sin] = [Math.cos(azimuth), Math.sin(azimuth)];
    const right = [-sin, cos, 0];
    const upward = [-cos * Math.sin(elevation), -sin * Math.sin(elevation), Math.cos(elevation)];
    const toViewer = [cos * Math.cos(elevation), sin * Math.cos(elevation), Math.sin(elevation)];
    const scale = Math.min((width - 110) / 1.42, (height - 70) / 1.6);
    const toScreen = (place) => {
      const offset = [place[0] - 0.5, place[1] - 0.5, place[2] - 0.5];
      return [width / 2 + 14 + scale * dot(offset, right), height / 2 - 14 - scale * dot(offset, upward)];
    };
    const far = toViewer.map((towards) => (towards > 0 ? 0 : 1));
    this.#drawWalls(pen, toScreen, far);
    const light = AXES.map((k) => dot(LIGHT, [right[k], upward[k], toViewer[k]]));
    const faces = this.solid.faces.filter(({ normal }) => dot(normal, toViewer) > -0.35);
    faces.sort((a, b) => dot(a.centre, toViewer) - dot(b.centre, toViewer));
    const nearest = new Map();
    for (const { places, normal, name, centre } of faces) {
      const colour = shaded(name === undefined ? style.WINDOW : style.colourOf(name), Math.max(dot(normal, light), 0));
      style.trace(pen, [places], toScreen);
      pen.closePath();
      style.fill(pen, colour);
      style.stroke(pen, colour, 0.8); // hides the seams
      const spot = toScreen(centre);
      nearest.set(String(spot.map((x) => Math.round((x / scale) * CELLS))), { name, spot });
    }
    const placeOf = (point) => frame.axes.map((i, k) => frame.shareOf(k, point[i]));
    const isWithin = (point) => point && placeOf(point).every((share) => share >= 0 && share <= 1);
    if (ranges) {
      const sides = frame.axes.map((i, k) => ranges[i].map((end) => Math.min(Math.max(frame.shareOf(k, end), 0), 1)));
      style.drawRanges(pen, edgesOf(sides), toScreen);
    }
    const [home, here] = [nominal, cursor].map((point) => isWithin(point) && toScreen(placeOf(point)));
    const visible = [...nearest.values()];
    const seen = [...new Set(visible.map(({ name }) => name))].map((name) => [
      name,
      visible.filter((face) => face.name === name),
    ]);
    const names = seen
      .filter(([name, spots]) => name !== undefined && spots.length > 5)
      .map(([name, spots]) => ({ name, spots: style.centralFirst(spots.map(({ spot }) => spot)) }));
    style.drawNames(pen, names, { left: 0, top: 0, width, height }, [home, here].filter(Boolean));
    if (home) style.drawNominal(pen, home);
    if (here) style.drawCursor(pen, here);
  }

  /** The three far walls with their rulings, and each axis's numbers along an outer edge. */
  #drawWalls(pen, toScreen, far) {
    const { frame } = this;
    const isBehind = ([a, b]) => AXES.some((k) => a[k] === far[k] && b[k] === far[k]);
    const centre = toScreen([0.5, 0.5, 0.5]);
    const sideways = [withAt(far, 0, 1 - far[0]), withAt(far, 1, 1 - far[1])];
    const leftmost = sideways.reduce((a, b) => (toScreen(a)[0] < toScreen(b)[0] ? a : b));
    for (const axis of AXES) {
      const edge =
        axis === 2 ? leftmost : [1 - far[0], 1 - far[1], 0].with(1 - axis, far[2] ? far[1 - axis] : 1 - far[1 - axis]);
      const [first, half, last] = [0, 0.5, 1].map((share) => toScreen(withAt(edge, axis, share)));
      const length = Math.hypot(last[0] - first[0], last[1] - first[1]);
      const across = [(last[1] - first[1]) / (length || 1), (first[0] - last[0]) / (length || 1)];
      const side = Math.sign((half[0] - centre[0]) * across[0] + (half[1] - centre[1]) * across[1]);
      const beside = ([x, y], gap) => [x + side * gap * across[0], y + side * gap * across[1]];
      const ticks = ticksOf(frame.ranges[axis], Math.max(2, length / 80));
      const reach = 3.3 * Math.abs(across[0]) * Math.max(...ticks.map(({ text }) => text.length));
      for (const { value, text } of ticks) {
        const share = frame.shareOf(axis, value);
        const corner = withAt(far, axis, share);
        const rulings = AXES.filter((k) => k !== axis).map((k) => [corner, withAt(corner, k, 1 - far[k])]);
        style.trace(pen, rulings, toScreen);
        style.stroke(pen, style.RULE, 1);
        const isInCorner = axis === 1 && Math.abs(share - (far[2] ? far[1] : 1 - far[1])) < 0.05; // where the first axis ends
        if (length > 60 && !isInCorner) style.write(pen, text, beside(toScreen(withAt(edge, axis, share)), 13 + reach));
      }
      if (length <= 60) continue;
      pen.save();
      pen.translate(...beside(half, 32 + 2 * reach));
      pen.rotate(axis === 2 ? -Math.PI / 2 : Math.atan((last[1] - first[1]) / (last[0] - first[0])));
      style.write(pen, this.titles[axis], [0, 0], { colour: style.INK, size: 14, width: length + 60 });
      pen.restore();
    }
    style.trace(pen, edgesOf(AXES.map(() => [0, 1])).filter(isBehind), toScreen);
    style.stroke(pen, style.FRAME, 1);
  }
}
