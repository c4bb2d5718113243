// The shapes of sites, the same on the map and in the legend. Their colours are the report's.

import { city } from "./city.js";
import { el } from "./dom.js";

const ARM = 0.4;
const CORNERS = {
  square: [[-0.9, -0.9], [0.9, -0.9], [0.9, 0.9], [-0.9, 0.9]],
  triangle: [[0, -1.15], [1.1, 0.8], [-1.1, 0.8]],
  diamond: [[0, -1], [1, 0], [0, 1], [-1, 0]],
  cross: [[1, 0], [0, 1], [-1, 0], [0, -1]].flatMap(([c, s]) =>
    [[ARM, 0], [1, 1 - ARM], [1 - ARM, 1]].map(([x, y]) => [x * c - y * s, x * s + y * c])
  ),
};

export function drawMark(pen, kind, x, y, radius) {
  const { shape, fill, edge, scale } = city.marks[kind];
  const size = radius * scale;
  pen.beginPath();
  if (shape === "circle") pen.arc(x, y, size, 0, 2 * Math.PI);
  else for (const [dx, dy] of CORNERS[shape]) pen.lineTo(x + dx * size, y + dy * size);
  pen.closePath();
  pen.lineJoin = "round";
  pen.lineWidth = kind === "uncovered" ? radius / 4 : Math.max(2.4, radius / 2);
  pen.strokeStyle = edge;
  pen.fillStyle = fill;
  if (radius > 2.5) pen.stroke(); // on thousands of specks, an edge costs much and shows nothing
  pen.fill();
}

/** A mark on a small canvas of its own. */
export function swatch(kind) {
  // Much more, and shrinking it would leave jagged edges.
  const density = globalThis.devicePixelRatio + 1;
  const canvas = el("canvas", { width: 20 * density, height: 20 * density });
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  drawMark(pen, kind, 10, 10, 6);
  return canvas;
}

export function drawLabel(pen, text, x, y, fill) {
  Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  Object.assign(pen, { lineWidth: 4, strokeStyle: "#fff", fillStyle: fill });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
