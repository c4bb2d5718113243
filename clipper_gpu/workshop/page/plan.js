// What each edit paints again: the uncovered demand and the sites. And what a click points out.

import { onView, outlines, view } from "./api.js";
import { city, everyRow, nearest, placeOf, unpack } from "./city.js";
import { $, colour, isMissing } from "./dom.js";
import { map, pixelOf, surface } from "./map.js";
import { drawLabel, drawMark } from "./marks.js";

const FEW_CANDIDATES = city.candidates.length / 2 <= 2000; // so few can be shown at any zoom
const markRadius = ({ metre, rem }) => (rem / 14) * Math.min(8.5, Math.max(3, 10 * metre ** 0.35));

/** The rows of each kind of site, the kinds in the order in which they are painted. */
export function siteKinds() {
  const free = view.sites.slice(view.locked);
  const locked = view.sites.slice(0, view.locked);
  if (!view.changes) return { site: free, locked };
  const added = new Set(view.changes.added);
  const retained = free.filter((row) => !added.has(row));
  return {
    retained,
    removed: view.changes.removed,
    added: free.filter((row) => added.has(row)),
    locked,
  };
}

/** The site under the pointer. A removed one counts, since people ask why it went. */
export function siteAt(latlng) {
  const row = nearest(latlng, [...view.sites, ...(view.changes?.removed ?? [])]);
  if (row === undefined) return undefined;
  const [a, b] = [latlng, placeOf(row)].map((place) => map.latLngToContainerPoint(place));
  return a.distanceTo(b) <= 11 ? row : undefined;
}

/** Demand gathered in squares of the screen: three sums per square, for its weight and centre. */
function gather({ width, height, scale, left, top }, size, skipped) {
  const across = Math.ceil(width / size) + 1;
  const sums = new Float64Array(3 * across * (Math.ceil(height / size) + 1));
  // The squares are fixed to the city, so that they do not shift as the map is dragged.
  const [dx, dy] = [left, top].map((offset) => size - (((offset % size) + size) % size));
  const { xy, weights } = city.demand;
  for (let i = 0; i < weights.length; i++) {
    if (skipped && (skipped[i >> 3] >> (i & 7)) & 1) continue;
    const x = xy[2 * i] * scale + left;
    const y = top - xy[2 * i + 1] * scale;
    if (x < 0 || y < 0 || x >= width || y >= height) continue;
    const at = 3 * (Math.floor((y + dy) / size) * across + Math.floor((x + dx) / size));
    sums[at] += weights[i];
    sums[at + 1] += weights[i] * x;
    sums[at + 2] += weights[i] * y;
  }
  return sums;
}

function paintUncovered(pen, frame) {
  const size = 1.1 * frame.rem;
  // Sizes go by all demand, so that they mean the same before and after an edit.
  const all = gather(frame, size).filter((sum, i) => i % 3 === 0 && sum > 0).sort();
  const heavy = all[Math.floor(all.length * 0.9)];
  const sums = gather(frame, size, unpack(view.covered));
  for (let at = 0; at < sums.length; at += 3) {
    if (!sums[at]) continue;
    const radius = size * Math.min(0.36, Math.max(0.09, 0.32 * Math.sqrt(sums[at] / heavy)));
    drawMark(pen, "uncovered", sums[at + 1] / sums[at], sums[at + 2] / sums[at], radius);
  }
}

function paintDots(pen, frame, rows, radius, fill) {
  pen.fillStyle = fill;
  for (const row of rows) {
    const [x, y] = pixelOf(frame, row);
    if (x < 0 || y < 0 || x > frame.width || y > frame.height) continue;
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fill();
  }
}

// One canvas for both, because handing a canvas to the screen costs more than painting it.
const repaintPlan = surface(450, (pen, frame) => {
  if ($("#show-uncovered").checked) paintUncovered(pen, frame);
  for (const { key } of view.rules) {
    paintDots(pen, frame, outlines.get(key)?.rows ?? [], 2, colour("exclusion"));
  }
  const radius = markRadius(frame);
  for (const [kind, rows] of Object.entries(siteKinds())) {
    for (const row of rows) drawMark(pen, kind, ...pixelOf(frame, row), radius);
  }
}, () => view);

function paintCatchment(pen, { scale, left, top, metre }, ends) {
  pen.beginPath();
  for (let i = 0; i < ends.length; i += 2) {
    const x = (ends[i] - city.origin[0]) * scale + left;
    const y = top - (ends[i + 1] - city.origin[1]) * scale;
    if (i % 4) pen.lineTo(x + 0.01, y); // a line of no length would not be drawn
    else pen.moveTo(x, y);
  }
  const width = Math.max(6, 22 * metre);
  for (const [lineWidth, strokeStyle] of [[width + 4, colour("ink")], [width, "#3d9be0"]]) {
    Object.assign(pen, { lineWidth, strokeStyle, lineCap: "round" }).stroke();
  }
}

const pointed = { answer: null, letters: {}, candidates: false };

const repaintReach = surface(410, (pen, frame) => {
  if (pointed.candidates && (FEW_CANDIDATES || frame.metre > 0.7)) {
    paintDots(pen, frame, everyRow(), FEW_CANDIDATES ? 3 : 1.8, colour("ink"));
  }
  // The paint is opaque and the canvas is not, so the streets merge into one outlined area.
  pen.canvas.style.opacity = 0.5;
  paintCatchment(pen, frame, unpack(pointed.answer?.reach ?? "", Float64Array));
}, () => pointed.candidates || pointed.answer);

const repaintRings = surface(460, (pen, frame) => {
  const radius = markRadius(frame) + 6;
  const ring = (row, stroke) => {
    pen.beginPath();
    pen.arc(...pixelOf(frame, row), radius, 0, 2 * Math.PI);
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 6 }).stroke();
    Object.assign(pen, { strokeStyle: stroke, lineWidth: 2.5 }).stroke();
  };
  if (!isMissing(pointed.answer?.row)) ring(pointed.answer.row, colour("ink"));
  pen.font = `700 ${1.15 * frame.rem}px sans-serif`;
  const letters = Object.keys(pointed.letters).length
    ? pointed.letters
    : (pointed.answer?.letters ?? {});
  Object.entries(letters).forEach(([letter, row], number) => {
    const [x, y] = pixelOf(frame, row);
    ring(row, colour("loss-text"));
    // Named sites are often neighbours, so their letters take turns above and below.
    drawLabel(
      pen,
      letter,
      x,
      y + (number % 2 ? 1 : -1) * (radius + 0.8 * frame.rem),
      colour("loss-text"),
    );
  });
}, () => pointed.answer || Object.keys(pointed.letters).length);

/** Point out an `answer` to a click, the `letters` of a message, or all `candidates`. */
export function point(what) {
  const same = Object.entries(what).every(([key, value]) =>
    JSON.stringify(pointed[key]) === JSON.stringify(value)
  );
  if (same) return;
  Object.assign(pointed, what);
  repaintReach();
  repaintRings();
}

$("#show-uncovered").addEventListener("change", repaintPlan);
onView(repaintPlan);
