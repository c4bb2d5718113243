// The Leaflet map, and canvases that lie on it. Nothing that scales with the city is a DOM node.

import { city, fromLatLng, toLatLng } from "./city.js";
import { $, document, el, getComputedStyle, iconButton, ResizeObserver } from "./dom.js";
import * as L from "./leaflet.js";

const MARGIN = 0.08; // of the view on each side, so that a short drag shows no blank edge
const HALO = 35; // pixels around a place, for its ring and its letter
const WORLD = 2 * Math.PI * 6378137;
const [home, everything] = [city.busiest, city.extent].map((corners) =>
  L.latLngBounds(corners.map(([x, y]) => toLatLng(x, y)))
);

export const map = L.map("map", {
  zoomControl: false,
  attributionControl: false,
  doubleClickZoom: false,
  boxZoom: false,
  zoomSnap: 0.1,
  minZoom: 8,
  maxZoom: 20,
  trackResize: false,
});
// The tools and their hint lie over the top of the map.
const clear = (margin) => ({
  paddingTopLeft: [margin, $("#toolbar [role=group]").offsetHeight * 2 + 12],
  paddingBottomRight: [margin, margin],
});
map.fitBounds(home, { ...clear(16), maxZoom: 17 });
try {
  // A reload comes back to the part of the city that this tab showed.
  const last = JSON.parse(sessionStorage.getItem(city.session));
  if (last) map.setView(last.centre, last.zoom, { animate: false });
  map.on("moveend", () => {
    const now = { centre: map.getCenter(), zoom: map.getZoom() };
    sessionStorage.setItem(city.session, JSON.stringify(now));
  });
} catch (error) {
  console.warn(error); // the browser allows no storage
}
new ResizeObserver(() => map.invalidateSize({ animate: false })).observe($("#map"));

const credit = el("a", {
  href: "https://www.openstreetmap.org/copyright",
  target: "_blank",
  rel: "noopener",
}, city.credit);
L.control.attribution({ prefix: false }).addAttribution(credit.outerHTML).addTo(map);
L.control.scale({ imperial: false, maxWidth: 140, position: "bottomleft" }).addTo(map);
const zoom = L.control.zoom({ position: "bottomleft" }).addTo(map).getContainer();
zoom.append(iconButton("fit", "Show the whole city", () => map.fitBounds(everything, clear(0))));
if (city.tiles) L.tileLayer(city.tiles, { maxNativeZoom: 19, maxZoom: 20 }).addTo(map);

/** How the city's positions fall on a canvas: at x * scale + left, and top - y * scale. */
function frameNow() {
  const size = map.getSize();
  const pad = size.multiplyBy(MARGIN).round();
  const corners = [pad.multiplyBy(-1), size.add(pad)].map((point) =>
    map.containerPointToLatLng(point)
  );
  const scale = (256 * 2 ** map.getZoom()) / WORLD;
  const [west, north] = fromLatLng(corners[0]);
  return {
    bounds: L.latLngBounds(corners),
    width: size.x + 2 * pad.x,
    height: size.y + 2 * pad.y,
    scale,
    left: -west * scale,
    top: north * scale,
    metre: scale / Math.cos((map.getCenter().lat * Math.PI) / 180),
    rem: parseFloat(getComputedStyle(document.documentElement).fontSize),
  };
}

/** The pixel of a candidate. */
export const pixelOf = (frame, row) => [
  city.candidates[2 * row] * frame.scale + frame.left,
  frame.top - city.candidates[2 * row + 1] * frame.scale,
];

/** Lay a canvas on the map at a height, and return the function that paints it again.
 *  While it is not `needed` it is hidden, since even an empty one costs time in every frame. */
export function surface(zIndex, paint, needed = () => true) {
  const pane = map.createPane(`surface-${zIndex}`);
  Object.assign(pane.style, { zIndex, pointerEvents: "none" });
  const canvas = el("canvas");
  // An overlay of any element: Leaflet then stretches it while the map zooms.
  const overlay = L.svgOverlay(canvas, map.getBounds(), { pane: `surface-${zIndex}` }).addTo(map);
  const repaint = () => {
    const frame = frameNow();
    const density = Math.min(globalThis.devicePixelRatio, 2);
    canvas.hidden = !(frame.width && frame.height && needed());
    if (canvas.hidden) return;
    canvas.width = Math.round(frame.width * density);
    canvas.height = Math.round(frame.height * density);
    overlay.setBounds(frame.bounds);
    const pen = canvas.getContext("2d");
    pen.scale(density, density);
    paint(pen, frame);
  };
  map.on("moveend", repaint);
  return repaint;
}

/** Bring places into view, unless they are in it. */
export function reveal(places) {
  const bounds = L.latLngBounds(places);
  if (!bounds.isValid() || map.getBounds().pad(-0.05).contains(bounds)) return;
  map.fitBounds(bounds, { ...clear(60), maxZoom: map.getZoom() });
}

/** If a box on the map hides places, move the map until they lie "left" of it, or "below" it. */
export function uncover(places, box, side) {
  const { left, top, right, bottom } = box.getBoundingClientRect();
  const corner = $("#map").getBoundingClientRect();
  const hidden = places
    .map((place) => map.latLngToContainerPoint(place).add([corner.x, corner.y]))
    .filter(({ x, y }) => x > left - HALO && x < right + HALO && y > top && y < bottom + HALO);
  if (!hidden.length) return;
  const { min, max } = L.bounds(hidden);
  const gap = Math.min(100, (side === "left" ? left - corner.left : corner.bottom - bottom) / 2);
  const shift = side === "left" ? [max.x - left + gap, 0] : [0, min.y - bottom - gap];
  map.panBy(shift, { animate: false });
}
