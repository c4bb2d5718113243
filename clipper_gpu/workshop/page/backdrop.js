// What no edit changes: demand, streets and borders. It is painted only when the map moves.

import { onView, view } from "./api.js";
import { city } from "./city.js";
import { $, colour, document, el, getComputedStyle } from "./dom.js";
import { surface } from "./map.js";
import { drawLabel } from "./marks.js";

const CELL = 3; // pixels
const SMEAR = 9; // metres
const bordersShown = () =>
  city.names.length > 0 &&
  (city.noun === "district" || (view !== null && view.settings.caps !== "none"));

/** Average each cell with its neighbours along one axis. */
function blur(cells, lines, length, lineStep, step, reach) {
  const out = new Float32Array(cells.length);
  for (let line = 0; line < lines; line++) {
    const start = line * lineStep;
    for (let i = -reach, sum = 0; i < length; i++) {
      if (i + reach < length) sum += cells[start + (i + reach) * step];
      if (i - reach > 0) sum -= cells[start + (i - reach - 1) * step];
      if (i >= 0) out[start + i * step] = sum;
    }
  }
  return out;
}

function paintDemand(pen, { width, height, scale, left, top, metre }) {
  const [across, down] = [Math.ceil(width / CELL), Math.ceil(height / CELL)];
  const { xy, weights } = city.demand;
  let cells = new Float32Array(across * down);
  for (let i = 0; i < weights.length; i++) {
    const x = Math.floor((xy[2 * i] * scale + left) / CELL);
    const y = Math.floor((top - xy[2 * i + 1] * scale) / CELL);
    if (x >= 0 && x < across && y >= 0 && y < down) cells[y * across + x] += weights[i];
  }
  const reach = Math.max(1, Math.round((SMEAR * metre) / CELL));
  for (let pass = reach > 1 ? 3 : 2; pass > 0; pass--) {
    cells = blur(blur(cells, down, across, across, 1, reach), across, down, 1, across, reach);
  }
  const most = cells.reduce((a, b) => Math.max(a, b), 0);
  const sample = cells.filter((value, i) => i % 7 === 0 && value > most * 1e-5).sort();
  const full = sample[Math.floor(sample.length * 0.97)] ?? most;
  const image = new ImageData(across, down);
  for (let i = 0; i < cells.length; i++) {
    image.data[4 * i + 3] = 200 * Math.min(1, Math.max(0, cells[i]) / full) ** 0.75;
  }
  const stencil = el("canvas", { width: across, height: down });
  const small = stencil.getContext("2d");
  small.putImageData(image, 0, 0);
  Object.assign(small, { globalCompositeOperation: "source-in", fillStyle: colour("reach") });
  small.fillRect(0, 0, across, down);
  pen.drawImage(stencil, 0, 0, across * CELL, down * CELL);
}

function strokeLines(pen, { width, height, scale, left, top }, { xy, ends }) {
  const side = (x, y) => (x < 0) | ((x > width) << 1) | ((y < 0) << 2) | ((y > height) << 3);
  pen.beginPath();
  for (let line = 0, point = 0; line < ends.length; line++) {
    let x0, y0, side0 = -1, drawing = false;
    for (; point < ends[line]; point++) {
      const [x, y] = [xy[2 * point] * scale + left, top - xy[2 * point + 1] * scale];
      const side1 = side(x, y);
      const seen = side0 >= 0 && !(side0 & side1);
      if (seen && !drawing) pen.moveTo(x0, y0);
      if (seen) pen.lineTo(x, y);
      [x0, y0, side0, drawing] = [x, y, side1, seen];
    }
    // One huge path takes far longer to rasterise than many small ones.
    if (line % 200 === 199) {
      pen.stroke();
      pen.beginPath();
    }
  }
  pen.stroke();
}

const repaint = surface(250, (pen, frame) => {
  if ($("#show-demand").checked) paintDemand(pen, frame);
  Object.assign(pen, {
    strokeStyle: "#a0a9b3",
    lineWidth: Math.min(2, Math.max(Math.min(0.55, 7 * frame.metre), 1.1 * frame.metre)),
  });
  strokeLines(pen, frame, city.streets);
  if (!bordersShown()) return;
  Object.assign(pen, { strokeStyle: colour("district"), lineWidth: 1.2 });
  pen.setLineDash([7, 5]);
  strokeLines(pen, frame, city.borders);
  pen.setLineDash([]);
});

const repaintNames = surface(440, (pen, { scale, left, top, rem }) => {
  pen.font = `600 ${0.85 * rem}px ${getComputedStyle(document.body).fontFamily}`;
  const ink = colour("muted");
  const placed = [];
  for (const [name, east, north] of city.names) {
    const [x, y, half] = [
      east * scale + left,
      top - north * scale,
      pen.measureText(name).width / 2 + 4,
    ];
    if (
      placed.some((other) =>
        Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 1.3 * rem
      )
    ) continue;
    placed.push({ x, y, half });
    drawLabel(pen, name, x, y, ink);
  }
}, bordersShown);

let borders;
$("#show-demand").addEventListener("change", repaint);
onView(() => {
  if (borders === (borders = bordersShown())) return;
  $("#border-key").hidden = !borders;
  repaint();
  repaintNames();
});
