// Budget, spacing, caps and method. A refusal is explained under its own field.

import { change, onView, view } from "./api.js";
import { city, methodNamed } from "./city.js";
import { $, $$, el, fill, Option, percent, whole } from "./dom.js";
import { dismiss, explained, refuse, REFUSED } from "./notice.js";

const valueOf = (input) => {
  if (input.type === "checkbox") return input.checked;
  return input.type === "number" ? (input.value === "" ? null : input.valueAsNumber) : input.value;
};

/** Show the server's value, unless the user is ahead of it. */
function put(input, value) {
  if ("typing" in input.dataset) return;
  if (input.type === "checkbox") input.checked = value;
  else if (input.value !== String(value ?? "")) input.value = value ?? "";
}

function wire(input, edit, topic, home) {
  input.addEventListener("input", () => (input.dataset.typing = ""));
  input.addEventListener("blur", () => !input.sending && delete input.dataset.typing);
  input.addEventListener("change", async () => {
    const value = valueOf(input);
    const sending = (input.sending = change("edit", { ...edit, value }, topic));
    dismiss();
    try {
      await sending;
    } catch (error) {
      const text = value === null && edit.edit === "set" ? "Type a number." : explained(error);
      const look = { className: "error", role: "alert" };
      if (home) home.append(el("p", look, el("b", {}, REFUSED), `\n${text}`));
      else refuse(error);
    }
    if (input.sending !== sending) return;
    input.sending = null;
    if (valueOf(input) === value) delete input.dataset.typing;
    render();
  });
}

const groupRows = new Map();

function groupRow(name) {
  const title = city.noun === "district" ? name : `Group ${name}`;
  const cap = el("input", {
    type: "number",
    min: 0,
    step: 1,
    placeholder: "none",
    "aria-label": `Cap in ${title}`,
  });
  wire(cap, { edit: "cap", group: name }, `cap ${name}`, null);
  const row = el(
    "tr",
    {},
    el("th", { scope: "row" }, title),
    el("td"),
    el("td"),
    el("td", {}, cap),
  );
  $("#groups tbody").append(row);
  groupRows.set(name, row);
  return row;
}

function render() {
  const { settings, groups } = view;
  for (const input of $$("[data-setting]")) put(input, settings[input.id]);
  const { keep, method } = settings;
  const { options } = methodNamed(method);
  const shown = {
    moves: keep,
    method: !keep,
    width: !keep && options.includes("width"),
    slots: !keep && options.includes("slots"),
  };
  for (const [id, visible] of Object.entries(shown)) {
    $(`#${id}`).closest(".field").hidden = !visible;
  }
  $("#exempt_locks").closest(".field").hidden = !settings.exempt_locks && !view.locked &&
    !settings.spacing;
  for (const { name, coverage, sites, cap } of $("#groups").open ? groups : []) {
    const { cells } = groupRows.get(name) ?? groupRow(name);
    cells[1].textContent = percent(coverage, 1);
    cells[2].textContent = whole(sites);
    put(cells[3].firstChild, cap);
  }
  fill(
    $("#other-rules"),
    view.other_rules.map((text) => el("p", { className: "note" }, text)),
    view.warnings.map((text) => el("p", { className: "warning" }, text)),
  );
}

fill($("#method"), city.methods.map(({ name, title }) => new Option(title, name)));
for (const input of $$("[data-setting]")) {
  wire(input, { edit: "set", key: input.id }, input.id, input.closest(".field"));
}
$("#groups").addEventListener("toggle", () => view && render());
onView(({ settings }, earlier) => {
  render();
  if (settings.caps === "table" && earlier?.settings.caps !== "table") {
    $("#groups").open = true;
    render();
    if (earlier) $("#groups").scrollIntoView({ block: "nearest" });
  }
});
