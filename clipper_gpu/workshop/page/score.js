// Coverage beside the changed sites; undo, redo and the baseline; and the list of sites.

import { onView, view } from "./api.js";
import { city, placeOf } from "./city.js";
import { $, $$, counted, el, fill, percent, points, whole } from "./dom.js";
import { inspect } from "./inspector.js";
import { reveal } from "./map.js";
import { attempt } from "./notice.js";
import { siteKinds } from "./plan.js";

function whyShort({ stop, groups }) {
  if (stop === "truncated") return "the shortlist ran out";
  const heldBack = ({ cap, sites, coverage }) =>
    cap !== null && sites >= cap && (coverage ?? 100) < 100;
  return groups.some(heldBack) ? "caps are reached" : "no allowed place helps";
}

function sitesLine({ sites, settings, stop }) {
  if (stop === "budget") {
    return `by ${counted(sites.length, "site")}, within a walk of ${city.radius} m`;
  }
  return `by ${whole(sites.length)} of ${counted(settings.budget, "site")}: ${whyShort(view)}`;
}

function listSites() {
  if (!$("#site-list").open) return;
  const items = Object.entries(siteKinds()).reverse().flatMap(([kind, rows]) =>
    rows.map((row) => {
      const place = placeOf(row);
      const onclick = () => {
        reveal([place]);
        inspect({ row });
      };
      const text = `${city.marks[kind].label} at ${place.lat.toFixed(5)}, ${place.lng.toFixed(5)}`;
      return el("li", {}, el("button", { className: "plain", onclick }, text));
    })
  );
  fill($("#site-list ul"), items);
}

onView(({ changes, coverage, against, pinned }) => {
  $("#coverage").textContent = percent(coverage);
  Object.assign($("#delta"), changes ? points(coverage - changes.before) : { textContent: "" });
  $("#site-count").textContent = sitesLine(view);
  $("#changes").classList.toggle("idle", !changes);
  $("#removed").textContent = changes ? whole(changes.removed.length) : "0";
  $("#added").textContent = changes ? whole(changes.added.length) : "0";
  $("#retained").textContent = changes ? whole(changes.retained) : "0";
  const banned = changes?.forbidden
    ? ` ${whole(changes.forbidden)} of the removed stood in no-parking zones.`
    : "";
  const line = changes
    ? `Against ${against}.${banned}`
    : "Make an edit to see which sites it changes.";
  Object.assign($("#against"), { textContent: line, title: line });
  $("#pin").textContent = pinned === null ? "Pin as baseline" : "Unpin the baseline";
  for (const name of ["undo", "redo"]) {
    Object.assign($(`#${name}`), {
      disabled: !view[name],
      title: view[name] ? `${name === "undo" ? "Undo" : "Redo"}: ${view[name]}` : "",
    });
  }
  for (const key of $$("[data-when]")) {
    key.hidden = (key.dataset.when === "compared") !== Boolean(changes);
  }
  listSites();
});

$("#site-list").addEventListener("toggle", listSites);
$("#pin").addEventListener("click", () => attempt(view.pinned === null ? "pin" : "unpin"));
for (const name of ["undo", "redo"]) $(`#${name}`).addEventListener("click", () => attempt(name));

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  const typing = event.target.closest("dialog, input:not([data-setting]), input[data-typing]");
  if (!(event.ctrlKey || event.metaKey) || typing || !["z", "y"].includes(key)) return;
  event.preventDefault();
  attempt(key === "y" || event.shiftKey ? "redo" : "undo");
});
