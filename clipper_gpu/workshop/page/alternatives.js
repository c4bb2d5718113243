// The table of named alternatives.

import { change, onView, view } from "./api.js";
import { city, methodNamed } from "./city.js";
import { $, counted, el, fill, iconButton, percent, points, whole } from "./dom.js";

const panel = $("#alternatives");
const form = $("form", panel);
const CAPS = { balanced: "equal caps", prioritized: "caps by size", table: "own caps" };

/** The first method is the usual one, and goes without saying. */
function methodOf(name) {
  if (name === "keep") return "few changes";
  return name !== city.methods[0].name && methodNamed(name).title.toLowerCase();
}

async function act(verb, name) {
  $(".error", panel).textContent = "";
  try {
    await change(`alternative/${verb}`, { name });
    if (verb === "save") form.reset();
  } catch (error) {
    $(".error", panel).textContent = error.message;
  }
}

const rulesOf = ({ budget, spacing, caps, zones, locked, method, improved }) =>
  [
    `Budget ${whole(budget)}`,
    spacing && `spacing ${spacing} m`,
    CAPS[caps],
    zones && counted(zones, "zone"),
    locked && `${whole(locked)} locked`,
    methodOf(method),
    improved && "improved",
  ].filter(Boolean).join(", ");

function rowOf(each) {
  const { name, state } = each;
  const [open, pinned] = [state === view.state, state === view.pinned];
  const button = (verb, text, disabled) =>
    el(
      "button",
      { disabled, onclick: () => act(verb, name), "aria-label": `${text}: ${name}` },
      text,
    );
  return el(
    "tr",
    { "aria-current": open ? "true" : null },
    el("th", { scope: "row", title: each.folder }, name),
    el("td", {}, el("b", {}, percent(each.coverage))),
    el("td", open ? { textContent: "on the map" } : points(each.coverage - view.coverage)),
    el("td", {}, whole(each.sites)),
    el("td", {}, whole(each.shared)),
    el("td", {}, each.walk === null ? "–" : `${whole(each.walk)} m`),
    el("td", { className: "words" }, rulesOf(each)),
    el(
      "td",
      {},
      button("open", "Open", open),
      button("pin", pinned ? "Pinned" : "Pin", pinned),
      iconButton(
        "close",
        `Take ${name} out of the table. Its files stay.`,
        () => act("remove", name),
      ),
    ),
  );
}

onView(({ alternatives }) => {
  $("#alternative-count").textContent = alternatives.length || "";
  $(".scrolls", panel).hidden = !alternatives.length;
  $("#alternatives-home").textContent = alternatives.length
    ? `Each is a policy file and a run, under alternatives in ${city.folder}`
    : "Save this plan under a name, change the rules, and save again to compare them here.";
  fill($("tbody", panel), alternatives.map(rowOf));
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  act("save", form.elements.alternative.value);
});

export function showAlternatives(open) {
  panel.hidden = !open;
  $("#show-alternatives").setAttribute("aria-expanded", open);
  if (open) form.elements.alternative.focus();
}

$("#show-alternatives").addEventListener("click", () => showAlternatives(panel.hidden));
