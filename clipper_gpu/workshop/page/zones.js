// No-parking zones on the map, and the handles with which a drawn one is reshaped.

import { onView, outlines, view } from "./api.js";
import * as L from "./leaflet.js";
import { map, reveal } from "./map.js";
import { attempt } from "./notice.js";

const MOST_HANDLES = 200;
const layers = new Map();
const handles = L.layerGroup().addTo(map);
const selectionListeners = [];
let dragging = false;

export let selected = null;
export const onSelection = (listener) => selectionListeners.push(listener);
export const zoneNamed = (name) =>
  view.rules.find((rule) => rule.section === "exclude" && rule.name === name);
export const isDrawn = (rule) => Boolean(rule?.circle || rule?.polygon?.length <= MOST_HANDLES);

const rounded = (degrees) => Number(degrees.toFixed(7));
export const polygonOf = (corners) => ({
  polygon: corners.map(({ lng, lat }) => [rounded(lng), rounded(lat)]),
});
export const circleOf = (centre, rim) => ({
  circle: {
    lon: rounded(centre.lng),
    lat: rounded(centre.lat),
    radius: Math.max(1, Math.round(centre.distanceTo(rim))),
  },
});

/** The zone that an element of the map draws. */
export const zoneOf = (element) =>
  view.rules.find((rule) => layers.get(rule.key)?.getElement() === element);

export function select(name) {
  if (selected === name) return;
  selected = name;
  placeHandles();
  for (const listener of selectionListeners) listener();
}

export function goToZone(rule) {
  select(rule.name);
  const bounds = layers.get(rule.key)?.getBounds();
  if (bounds?.isValid()) reveal([bounds.getSouthWest(), bounds.getNorthEast()]);
}

function handle(place, kind, title, sketch, move, shape) {
  const size = kind === "middle" ? 9 : 14;
  const icon = L.divIcon({ className: `handle ${kind}`, iconSize: [size, size] });
  const marker = L.marker(place, { icon, title, draggable: true, keyboard: false }).addTo(handles);
  marker.on("dragstart", () => {
    dragging = true;
    handles.eachLayer((other) => other !== marker && other !== sketch && other.setOpacity(0));
  });
  marker.on("drag", () => move(marker.getLatLng()));
  marker.on("dragend", () => {
    dragging = false;
    reshape(shape());
  });
  return marker;
}

const reshape = (shape) =>
  attempt("edit", { edit: "reshape", name: selected, ...shape }).then(placeHandles);

function polygonHandles(polygon) {
  const corners = polygon.map(([lon, lat]) => L.latLng(lat, lon));
  const sketch = L.polygon(corners, { className: "sketch", interactive: false }).addTo(handles);
  const add = (place, kind, title, moved) =>
    handle(
      place,
      kind,
      title,
      sketch,
      (to) => sketch.setLatLngs(moved(to)),
      () => polygonOf(sketch.getLatLngs()[0]),
    );
  const spliced = (at, count, ...places) =>
    [...corners.slice(0, at), ...places, ...corners.slice(at + count)];
  corners.forEach((corner, i) => {
    const between = L.latLngBounds(corner, corners[(i + 1) % corners.length]).getCenter();
    add(between, "middle", "Drag to add a corner", (to) => spliced(i + 1, 0, to));
    add(
      corner,
      "corner",
      "Drag to move this corner. Double-click to remove it.",
      (to) => spliced(i, 1, to),
    )
      .setZIndexOffset(500)
      .on("dblclick", () => corners.length > 3 && reshape(polygonOf(spliced(i, 1))));
  });
  const centre = sketch.getCenter();
  add(
    centre,
    "whole",
    "Drag to move the zone",
    (to) =>
      corners.map(({ lat, lng }) => L.latLng(lat + to.lat - centre.lat, lng + to.lng - centre.lng)),
  );
}

function circleHandles({ lon, lat, radius }) {
  const centre = L.latLng(lat, lon);
  const rim = L.latLng(lat, centre.toBounds(2 * radius).getEast());
  const sketch = L.circle(centre, { radius, className: "sketch", interactive: false }).addTo(
    handles,
  );
  const shape = () => ({
    circle: {
      lon: rounded(sketch.getLatLng().lng),
      lat: rounded(sketch.getLatLng().lat),
      radius: sketch.getRadius(),
    },
  });
  handle(centre, "whole", "Drag to move the zone", sketch, (to) => sketch.setLatLng(to), shape);
  handle(
    rim,
    "corner",
    "Drag to change the radius",
    sketch,
    (to) => sketch.setRadius(circleOf(centre, to).circle.radius),
    shape,
  );
}

function placeHandles() {
  if (dragging) return;
  handles.clearLayers();
  const rule = zoneNamed(selected);
  if (!isDrawn(rule)) return;
  if (rule.circle) circleHandles(rule.circle);
  else polygonHandles(rule.polygon);
}

onView(({ rules }) => {
  const keys = new Set(rules.map((rule) => rule.key).filter((key) => outlines.has(key)));
  for (const [key, layer] of layers) if (!keys.has(key) && layers.delete(key)) layer.remove();
  for (const key of keys) {
    if (layers.has(key)) continue;
    const rings = L.GeoJSON.coordsToLatLngs(outlines.get(key).outline, 2);
    layers.set(key, L.polygon(rings, { className: "zone" }).addTo(map));
  }
  if (zoneNamed(selected)) placeHandles();
  else select(null);
});
