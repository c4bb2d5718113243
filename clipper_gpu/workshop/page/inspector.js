// The card that says what a site does, or why there is none.

import { ask, onView, view } from "./api.js";
import { city, placeOf } from "./city.js";
import { $, el, fill, iconButton } from "./dom.js";
import { uncover } from "./map.js";
import { attempt, refuse } from "./notice.js";
import { point } from "./plan.js";

const card = $("#inspector");
let question = null;

export function closeInspector() {
  question = null;
  card.hidden = true;
  point({ answer: null });
}

/** Explain `{row}` or `{lon, lat}`. Only the answer to the latest question is shown. */
export async function inspect(place, { refresh = false } = {}) {
  const asked = (question = { ...place });
  try {
    const answer = await ask("explain", asked);
    if (question !== asked) return;
    show(answer);
    if (!refresh && answer.row !== null) uncover([placeOf(answer.row)], card, "left");
  } catch (error) {
    if (question === asked) refuse(error);
  }
}

function show(answer) {
  const { row, locked, status } = answer;
  const removed = view.changes?.removed.includes(row);
  const close = iconButton("close", "Close", closeInspector);
  close.classList.add("close");
  const lock = locked
    ? "Unlock this site"
    : status === "site"
    ? "Lock this site"
    : "Lock a site here";
  const toggle = () => attempt("edit", { edit: locked ? "unlock" : "lock", row });
  const group = city.noun === "district" ? answer.group : `Group ${answer.group}`;
  fill(
    card,
    el("h2", {}, answer.headline),
    row !== null &&
      el(
        "p",
        { className: "note" },
        [removed && "A removed site", group, answer.id].filter(Boolean).join(" · "),
      ),
    answer.reasons.map((text) => el("p", {}, text)),
    el(
      "dl",
      {},
      answer.figures.map(([title, figure, meaning]) =>
        el(
          "div",
          {},
          el("dt", {}, title),
          el("dd", {}, figure),
          el("dd", { className: "note" }, meaning),
        )
      ),
    ),
    row !== null &&
      el(
        "div",
        { className: "buttons" },
        el("button", { onclick: toggle, "aria-label": lock }, lock),
      ),
    close,
  );
  if (card.hidden) dispatchEvent(new Event("inspected")); // the final decision shares this corner
  card.hidden = false;
  point({ answer });
}

onView(() => question && inspect(question, { refresh: true }));
