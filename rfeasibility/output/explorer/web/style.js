// Colours and the marks that both kinds of picture share. Nothing is told by colour alone.

export const INK = "#1c2630";
export const MUTED = "#4a5866";
export const RULE = "#e3e9ee";
export const FRAME = "#8fa3b3";
export const FILL = "#c6dff0";
export const WINDOW = "#dfe5ea";
export const font = (size, weight = 400) => `${weight} ${size}px system-ui, sans-serif`;

// After Okabe and Ito, without the yellow and pale blue that would be lost on white and on the region.
const COLOURS = ["#d55e00", "#0072b2", "#009e73", "#b8508a", "#c68400", "#332288", "#8c564b", "#555555"];
const colours = new Map();

/** A boundary keeps its colour from one view to the next. */
export function colourOf(name) {
  if (!colours.has(name)) colours.set(name, COLOURS[colours.size % COLOURS.length]);
  return colours.get(name);
}

export const SPECKS = {
  feasible: { label: "Feasible, not to scale", colour: "#1565c0" },
  infeasible: { label: "Infeasible, not to scale", colour: "#c2185b" },
  undecided: { label: "Undecided, not to scale", colour: "#b07800" },
};

export function hatching(pen) {
  const tile = Object.assign(document.createElement("canvas"), { width: 6, height: 6 });
  const brush = tile.getContext("2d");
  brush.fillStyle = "#faf1d9";
  brush.fillRect(0, 0, 6, 6);
  brush.fillStyle = "#cfa650";
  for (let k = 0; k < 6; k++) brush.fillRect(k, 5 - k, 1, 1);
  return pen.createPattern(tile, "repeat");
}

export function trace(pen, lines, toScreen = (place) => place) {
  pen.beginPath();
  for (const line of lines) {
    pen.moveTo(...toScreen(line[0]));
    for (let k = 1; k < line.length; k++) pen.lineTo(...toScreen(line[k]));
  }
}

export function stroke(pen, colour, width, dashes = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: dashes.length ? "butt" : "round" });
  pen.lineJoin = "round";
  pen.setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

export function fill(pen, colour) {
  pen.fillStyle = colour;
  pen.fill();
}

export function shortened(pen, text, width) {
  if (pen.measureText(text).width <= width) return text;
  const letters = [...text].slice(0, 200);
  while (letters.length > 1 && pen.measureText(`${letters.join("")}…`).width > width) letters.pop();
  return `${letters.join("")}…`;
}

export function write(pen, text, [x, y], { align = "center", colour = MUTED, size = 12, weight, width = 400 } = {}) {
  Object.assign(pen, { font: font(size, weight), textAlign: align, textBaseline: "middle", fillStyle: colour });
  pen.fillText(shortened(pen, text, width), x, y);
}

export function drawRanges(pen, lines, toScreen) {
  trace(pen, lines, toScreen);
  stroke(pen, INK, 1.5, [6, 4]);
}

export function drawNominal(pen, [x, y]) {
  pen.beginPath();
  pen.arc(x, y, 4, 0, 2 * Math.PI);
  stroke(pen, "white", 2.5);
  fill(pen, INK);
}

export function drawCursor(pen, [x, y]) {
  pen.beginPath();
  pen.arc(x, y, 7, 0, 2 * Math.PI);
  for (let turn = 0; turn < 4; turn++) {
    const [dx, dy] = [Math.cos((turn * Math.PI) / 2), Math.sin((turn * Math.PI) / 2)];
    pen.moveTo(x + 7 * dx, y + 7 * dy);
    pen.lineTo(x + 11 * dx, y + 11 * dy);
  }
  stroke(pen, "white", 4);
  stroke(pen, INK, 1.5);
}

/** Names on plates. Each has candidate `spots` on the screen, best first, and takes the first that is clear. */
export function drawNames(pen, names, box, avoided) {
  const taken = avoided.map(([x, y]) => ({ x, y, half: 12 }));
  for (const { name, spots } of names) {
    pen.font = font(12, 600);
    const text = shortened(pen, name, box.width / 2.5);
    const half = pen.measureText(text).width / 2 + 6;
    const plate = spots
      .map(([x, y]) => ({
        x: Math.min(Math.max(x, box.left + half + 2), box.left + box.width - half - 2),
        y: Math.min(Math.max(y, box.top + 11), box.top + box.height - 11),
        half,
      }))
      .find(({ x, y }) =>
        taken.every((other) => Math.abs(other.x - x) > other.half + half || Math.abs(other.y - y) > 21),
      );
    if (!plate) continue;
    taken.push(plate);
    pen.beginPath();
    pen.roundRect(plate.x - half, plate.y - 9, 2 * half, 18, 4);
    fill(pen, "#fffffff0");
    stroke(pen, colourOf(name), 1);
    write(pen, text, [plate.x, plate.y + 0.5], { colour: INK, weight: 600 });
  }
}

/** Some of the spots, from the one nearest to their centre outward. */
export function centralFirst(spots) {
  const [x, y] = [0, 1].map((k) => spots.reduce((sum, spot) => sum + spot[k], 0) / spots.length);
  const distance = (spot) => Math.hypot(spot[0] - x, spot[1] - y);
  return spots.filter((_, k) => k % Math.ceil(spots.length / 60) === 0).sort((a, b) => distance(a) - distance(b));
}

export const SWATCH = { width: 24, height: 24 };

/** The picture beside an entry of the legend, with its top left corner at the origin. */
export function drawSwatch(pen, { shape, colour }) {
  const line = [
    [2, 12],
    [22, 12],
  ];
  if (shape === "nominal") return drawNominal(pen, [12, 12]);
  if (shape === "cursor") return drawCursor(pen, [12, 12]);
  if (shape === "ranges") return drawRanges(pen, [line]);
  if (shape === "line") {
    trace(pen, [line]);
    return stroke(pen, colour, 3);
  }
  pen.beginPath();
  if (shape === "speck") pen.arc(12, 12, 3, 0, 2 * Math.PI);
  else pen.rect(2.5, 5.5, 19, 13);
  fill(pen, colour ?? hatching(pen));
  return stroke(pen, FRAME, 1);
}
