// The view as a PNG file that stands alone: with its title, what is held, and its legend.

import * as style from "./style.js";

const WIDTH = 840;
const HEIGHT = 640; // of the picture itself
const MARGIN = 24;
const LINE = 22;
const SHARPNESS = 2;

/** Items in rows no wider than the picture, each with its offset. */
function rowsOf(items, widthOf) {
  const rows = [[]];
  let x = 0;
  for (const item of items) {
    if (x && x + widthOf(item) > WIDTH) {
      rows.push([]);
      x = 0;
    }
    rows.at(-1).push({ item, x });
    x += widthOf(item);
  }
  return rows;
}

export function savePicture({ picture, marks, legend, title, caption, file }) {
  const canvas = document.createElement("canvas");
  const pen = canvas.getContext("2d");
  pen.font = style.font(13);
  const words = rowsOf(caption.split(" "), (word) => pen.measureText(`${word} `).width);
  const entries = rowsOf(legend, ({ label }) => pen.measureText(label).width + style.SWATCH.width + 22);
  canvas.width = SHARPNESS * (WIDTH + 2 * MARGIN);
  canvas.height = SHARPNESS * (HEIGHT + 2 * MARGIN + LINE * (words.length + entries.length + 2));
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.scale(SHARPNESS, SHARPNESS);
  pen.translate(MARGIN, MARGIN);
  const plain = { align: "left", size: 13, width: WIDTH };
  style.write(pen, title, [0, 8], { ...plain, size: 19, weight: 600, colour: style.INK });
  for (const row of words) {
    pen.translate(0, LINE);
    style.write(pen, row.map(({ item }) => item).join(" "), [0, 12], plain);
  }
  pen.translate(0, LINE + 8);
  picture.draw(pen, WIDTH, HEIGHT, marks);
  pen.translate(0, HEIGHT + 10);
  for (const [line, row] of entries.entries()) {
    for (const { item, x } of row) {
      pen.save();
      pen.translate(x, line * LINE);
      style.drawSwatch(pen, item);
      style.write(pen, item.label, [style.SWATCH.width + 5, style.SWATCH.height / 2], plain);
      pen.restore();
    }
  }
  Object.assign(document.createElement("a"), { href: canvas.toDataURL("image/png"), download: file }).click();
}
