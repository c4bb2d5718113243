// The lists of no-parking zones and locks.

import { onView, view } from "./api.js";
import { placeOf } from "./city.js";
import { $, changeWatch, counted, el, fill, iconButton } from "./dom.js";
import { reveal } from "./map.js";
import { attempt } from "./notice.js";
import { goToZone, onSelection, selected } from "./zones.js";

export function effectOf({ section, candidates, zones, in_force: inForce = true }) {
  if (!inForce) return "Not in force on the plan’s date";
  if (section === "lock") return `Locks ${counted(candidates, "site")}`;
  return `${zones > 1 ? `${counted(zones, "zone")} rule` : "Rules"} out ${
    counted(candidates, "place")
  }`;
}

function rename({ section, name }, item) {
  const input = el("input", {
    className: "name",
    value: name,
    maxLength: 80,
    "aria-label": `New name for ${name}`,
  });
  input.onkeydown = ({ key }) => {
    if (key === "Escape") input.value = name;
    if (key === "Escape" || key === "Enter") input.blur();
  };
  const button = $(".name", item);
  input.onblur = () => {
    input.onblur = null;
    if (input.value.trim() && input.value !== name) {
      attempt("edit", { edit: "rename", section, name, value: input.value });
    }
    // A list that is being replaced blurs the input too, and must be left alone until it is done.
    queueMicrotask(() => input.replaceWith(button));
  };
  button.replaceWith(input);
  input.select();
  input.focus();
}

function itemOf(rule) {
  const { section, name, warnings } = rule;
  const show = () => (section === "lock" ? reveal(rule.rows.map(placeOf)) : goToZone(rule));
  const item = el(
    "li",
    { className: section === "exclude" && name === selected ? "selected" : "" },
    el(
      "button",
      { className: "plain name", title: "Show on the map", onclick: show },
      name,
      el("small", {}, effectOf(rule)),
    ),
    iconButton("edit", `Rename ${name}`, () => rename(rule, item)),
    iconButton(
      "delete",
      `Delete ${name}`,
      () => attempt("edit", { edit: "delete", section, name }),
    ),
    warnings.length > 0 &&
      el(
        "details",
        {},
        el("summary", {}, counted(warnings.length, "warning")),
        warnings.map((text) => el("p", { className: "warning" }, text)),
      ),
  );
  return item;
}

const changed = changeWatch();

function render() {
  if (!changed([selected, view.rules.map((rule) => rule.key)])) return;
  for (const section of ["exclude", "lock"]) {
    fill($(`#${section}-list`), view.rules.filter((rule) => rule.section === section).map(itemOf));
  }
}

onView(render);
onSelection(render);
