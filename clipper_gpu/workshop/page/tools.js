// The four tools of the map, by mouse, finger or keyboard.

import { view } from "./api.js";
import { everyRow, nearest, placeOf } from "./city.js";
import { $, $$, whole } from "./dom.js";
import { closeInspector, inspect } from "./inspector.js";
import * as L from "./leaflet.js";
import { map } from "./map.js";
import { attempt, dismiss, notify } from "./notice.js";
import { point, siteAt } from "./plan.js";
import {
  circleOf,
  isDrawn,
  onSelection,
  polygonOf,
  select,
  selected,
  zoneNamed,
  zoneOf,
} from "./zones.js";

const SLIP = 6; // pixels that a click may move
const REACH = 50; // metres from a click to the candidate that it locks
const area = $("#map");
const sketch = L.layerGroup().addTo(map);
let tool = "inspect";
let corners = [];
let press = null;

const pixels = (a, b) => map.latLngToContainerPoint(a).distanceTo(map.latLngToContainerPoint(b));
const isDrawing = () => tool === "zone" || tool === "circle";
const box = (a, b) => [a, L.latLng(a.lat, b.lng), b, L.latLng(b.lat, a.lng)];

function hint() {
  if (tool === "lock") {
    return "Click a site to lock or unlock it, or a free place to lock a new one there.";
  }
  if (tool === "circle") {
    return corners.length
      ? "Click on the circle’s edge. Esc cancels."
      : "Drag from the centre of a no-parking zone to its edge.";
  }
  if (tool === "zone" && !corners.length) {
    return "Click the corners of a no-parking zone, or drag a box.";
  }
  if (tool === "zone") {
    return corners.length < 3
      ? "Click the next corner. Esc cancels."
      : "To finish, click the first corner or press Enter.";
  }
  if (view && isDrawn(zoneNamed(selected))) {
    return `Drag the handles to reshape “${selected}”. The Delete key removes it.`;
  }
  return "Click a site for its catchment, or any other spot for why it has none.";
}

/** Draw the unfinished shape as far as the pointer. */
function redraw(pointer) {
  sketch.clearLayers();
  const style = { className: "sketch", interactive: false };
  const dragged = press && !corners.length;
  const start = dragged ? press.place : corners[0];
  let text = hint();
  if (tool === "circle" && start && pointer) {
    L.circle(start, { ...style, radius: start.distanceTo(pointer) }).addTo(sketch);
    text = `Radius ${whole(start.distanceTo(pointer))} m`;
  } else if (tool === "zone" && start) {
    L.polygon(dragged ? box(start, pointer ?? start) : [...corners, pointer ?? start], style).addTo(
      sketch,
    );
  }
  corners.forEach((corner, i) => {
    const icon = L.divIcon({
      className: i ? "handle" : "handle whole",
      iconSize: i ? [11, 11] : [15, 15],
    });
    L.marker(corner, { icon, interactive: false, keyboard: false }).addTo(sketch);
  });
  if ($("#hint").textContent !== text) $("#hint").textContent = text;
  // Before the first corner a drag draws. After it, a drag moves the map again.
  map.dragging[isDrawing() && !corners.length ? "disable" : "enable"]();
}

function choose(name) {
  [tool, corners, press] = [name, [], null];
  area.dataset.tool = name;
  for (const button of $$("#toolbar [data-tool]")) {
    button.setAttribute("aria-pressed", button.dataset.tool === name);
  }
  if (name !== "inspect") {
    select(null);
    closeInspector();
  }
  point({ candidates: name === "lock" });
  redraw();
}

async function finish(shape) {
  const before = view.revision;
  choose("inspect");
  await attempt("edit", { edit: "draw", ...shape });
  const drawn = view.rules.findLast((rule) => rule.section === "exclude");
  if (view.revision > before && tool === "inspect" && drawn) select(drawn.name);
}

function addCorner(place) {
  const closes = corners.length &&
    [corners[0], corners.at(-1)].some((corner) => pixels(corner, place) <= 9);
  if (tool === "circle" && corners.length && !closes) return finish(circleOf(corners[0], place));
  if (closes && corners.length >= 3) return finish(polygonOf(corners));
  if (!closes) corners.push(place);
  return redraw(place);
}

function toggleLock(place) {
  const site = siteAt(place);
  const row = site ?? nearest(place, everyRow());
  if (site === undefined && place.distanceTo(placeOf(row)) > REACH) {
    const metres = whole(place.distanceTo(placeOf(row)));
    return notify("No site can stand here.", `The nearest possible place is ${metres} m away.`);
  }
  return attempt("edit", {
    edit: view.sites.slice(0, view.locked).includes(row) ? "unlock" : "lock",
    row,
  });
}

function click(place, target) {
  dismiss();
  if (isDrawing()) return addCorner(place);
  if (tool === "lock") return toggleLock(place);
  const row = siteAt(place);
  select(zoneOf(target)?.name ?? null);
  return inspect(row === undefined ? { lon: place.wrap().lng, lat: place.lat } : { row });
}

area.addEventListener("pointerdown", (event) => {
  area.classList.remove("by-keyboard");
  const ours = view && event.isPrimary && event.button === 0 &&
    !event.target.closest(".leaflet-control, .leaflet-marker-draggable");
  press = ours ? { place: map.mouseEventToLatLng(event), event } : null;
});

addEventListener("pointermove", (event) => {
  if (!view || !(press || area.contains(event.target))) return;
  const place = map.mouseEventToLatLng(event);
  if (isDrawing()) redraw(place);
  else if (!event.buttons) area.classList.toggle("over-site", siteAt(place) !== undefined);
});

addEventListener("pointerup", (event) => {
  if (!press) return;
  const [start, place] = [press, map.mouseEventToLatLng(event)];
  const [dx, dy] = ["clientX", "clientY"].map((axis) => Math.abs(event[axis] - start.event[axis]));
  press = null;
  if (Math.hypot(dx, dy) <= SLIP) click(start.place, start.event.target);
  else if (tool === "circle" && !corners.length) finish(circleOf(start.place, place));
  else if (tool === "zone" && !corners.length && Math.min(dx, dy) > 1) {
    finish(polygonOf(box(start.place, place)));
  } else redraw();
});

addEventListener("pointercancel", () => {
  press = null;
  redraw();
});

area.addEventListener(
  "keyup",
  (event) => /^(Tab|Arrow)/.test(event.key) && area.classList.add("by-keyboard"),
);
area.addEventListener("keydown", (event) => {
  if (event.target !== area || !view) return;
  if (event.key === "Enter" && corners.length >= 3) finish(polygonOf(corners));
  else if (event.key === " " || (event.key === "Enter" && area.classList.contains("by-keyboard"))) {
    click(map.getCenter());
  } else return;
  event.preventDefault();
});

addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (target.closest("input, select, dialog")) return;
  if (key === "Escape") {
    choose("inspect");
    select(null);
    closeInspector();
    dismiss();
  } else if (key === "z" && (event.ctrlKey || event.metaKey) && corners.pop()) {
    // It takes back a corner: not the edit before, nor what was last typed into a field.
    event.stopImmediatePropagation();
    event.preventDefault();
    redraw();
  } else if (key === "Backspace" || key === "Delete") {
    if (corners.pop()) redraw();
    else if (selected) attempt("edit", { edit: "delete", section: "exclude", name: selected });
  }
});

for (const button of $$("#toolbar [data-tool]")) {
  button.addEventListener("click", (event) => {
    choose(button.dataset.tool);
    area.classList.toggle("by-keyboard", event.detail === 0);
    area.focus();
  });
}
onSelection(() => (selected && tool !== "inspect" ? choose("inspect") : redraw()));
choose("inspect");
