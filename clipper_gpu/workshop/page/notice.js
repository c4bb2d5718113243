// Refusals and warnings, on the map and beside the sites that they name.

import { change, onView } from "./api.js";
import { placeOf } from "./city.js";
import { $, $$ } from "./dom.js";
import { reveal, uncover } from "./map.js";
import { point } from "./plan.js";

export const REFUSED = "That cannot be done, so the plan is unchanged.";
const box = $("#notice");

export function notify(title, text, mild = false) {
  $("b", box).textContent = title;
  $("p", box).textContent = text;
  Object.assign(box, { className: mild ? "mild" : "", hidden: false });
}

/** Take every refusal away, with the letters that it put on the map. */
export function dismiss() {
  box.hidden = true;
  for (const error of $$("#rules .error")) error.remove();
  point({ letters: {} });
}

/** Mark the sites that an error names, and return its text. */
export function explained(error) {
  const letters = error.letters ?? {};
  point({ letters });
  reveal(Object.values(letters).map(placeOf));
  return error.message;
}

export function refuse(error) {
  notify(REFUSED, explained(error));
  uncover(Object.values(error.letters ?? {}).map(placeOf), $("#toolbar"), "below");
}

/** Make a change, and explain on the map if it is refused. */
export const attempt = (route, body) => change(route, body).catch(refuse);

const warningsOf = (view) => [...view.warnings, ...view.rules.flatMap((rule) => rule.warnings)];

$("button", box).addEventListener("click", dismiss);
onView((view, earlier) => {
  dismiss();
  const known = new Set(earlier ? warningsOf(earlier) : []);
  const fresh = warningsOf(view).filter((text) => !known.has(text));
  if (fresh.length) notify("Please note", fresh.join("\n"), true);
});
