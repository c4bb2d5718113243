// Adding a file. The server tries it with the answers so far, and says what else it must know.

import { ask, change } from "./api.js";
import { city } from "./city.js";
import { $, $$, changeWatch, el, fill, Option, whole } from "./dom.js";
import { effectOf } from "./entries.js";
import { dismiss } from "./notice.js";

const dialog = $("#upload");
const [section, attribute, add] = ["section", "attribute", "add"].map((name) =>
  $(`#upload-${name}`)
);
const QUESTIONS = {
  precedence: {
    label: "Which rule wins?",
    why:
      "This feed lists a permission first, which by the GBFS standard cancels the bans under it. Operators seldom mean that.",
    choices: [["bans", "Every ban holds"], ["order", "The order of the file holds"]],
  },
  layer: { label: "Layer", why: "The file holds several layers." },
  vehicle_type: { label: "Vehicle type", why: "The bans differ between vehicle types." },
  crs: {
    label: "Coordinate system",
    why: "The file does not say which coordinate system it uses.",
    placeholder: "EPSG:25832",
  },
};
const DISTANCES = {
  exclude: { name: "buffer", label: "Margin around each, in metres", placeholder: "0" },
  lock: { name: "within", label: "Farthest move, in metres", placeholder: "50" },
};
const CURES = {
  buffer: "The file holds only points or lines. Give them a margin, or choose “Stations to lock”.",
  geographies:
    "An MDS policy names its areas by id only. Choose it again, together with its geographies file.",
};
let tokens = [];
let latest = null;
let attributes = {};
let attributesChanged;

const say = (...children) => fill($("#upload-result"), ...children);
const failure = (text) => el("p", { className: "error" }, text);
const field = (label, input) =>
  el("div", { className: "field" }, el("label", { htmlFor: input.id }, label), input);
const ticked = () => $$("#upload-values :checked").map((box) => box.value);

function request() {
  const options = {};
  for (const input of $$("#upload-questions [name]")) {
    const text = input.value.trim();
    if (!text) continue;
    if (input.name === "crs") {
      options.crs = /^\d+$/.test(text) ? `EPSG:${text}` : text.toUpperCase();
    } else options[input.name] = input.type === "number" ? Number(text) : input.value;
  }
  if (ticked().length) options.where = { [attribute.value]: ticked() };
  return { files: tokens, section: section.value, options };
}

function pose(name, listed) {
  const { label, why, choices = listed.map((text) => [text, text]), ...rest } = QUESTIONS[name];
  const own = { name, id: `upload-ask-${name}`, onchange: tryOut };
  const input = choices.length
    ? el(
      "select",
      own,
      new Option("Choose…", ""),
      choices.map(([value, text]) => new Option(text, value)),
    )
    : el("input", { ...own, ...rest, onkeydown: ({ key }) => key === "Enter" && tryOut() });
  $("#upload-questions").append(el("p", { className: "warning" }, why), field(label, input));
  input.focus();
}

function listValues() {
  const values = Object.hasOwn(attributes, attribute.value) ? attributes[attribute.value] : [];
  fill(
    $("#upload-values"),
    values.map(([value, count]) =>
      el(
        "label",
        {},
        el("input", { type: "checkbox", value, onchange: tryOut }),
        value || "(empty)",
        el("small", {}, whole(count)),
      )
    ),
  );
}

function offerFilter(found) {
  if (!attributesChanged(found.attributes)) return;
  attributes = found.attributes;
  const names = Object.keys(attributes);
  $("#upload-filter").hidden = !names.length;
  fill(
    attribute,
    new Option("Every feature", ""),
    names.map((name) => new Option(`Some, by ${name}`, name)),
  );
  attribute.value = names.includes(found.suggest) ? found.suggest : "";
  listValues();
}

function report(found) {
  offerFilter(found);
  const question = Object.hasOwn(QUESTIONS, found.ask ?? "") && found.ask;
  const input = question && $(`#upload-ask-${question}`);
  if (question && !input) pose(question, found.choices);
  if (question && !input?.value) {
    return say(el("details", { className: "note" }, el("summary", {}, "Details"), found.problem));
  }
  if (attribute.value && !ticked().length) {
    return say(
      `Tick the values that mean ${section.value === "lock" ? "a station" : "no parking"}.`,
    );
  }
  if (found.problem) return say(failure(CURES[found.ask] ?? found.problem));
  add.disabled = false;
  const effect = el("b", {}, `${effectOf({ section: section.value, ...found })}.`);
  return say(effect, found.warnings.map((text) => el("p", { className: "warning" }, text)));
}

async function tryOut() {
  if (!tokens.length) return;
  const asked = (latest = request());
  add.disabled = true;
  say("Reading…");
  try {
    const found = await ask("file/preview", asked);
    if (latest === asked) report(found);
  } catch (error) {
    if (latest === asked) say(failure(error.message));
  }
}

function reset() {
  attributesChanged = changeWatch();
  for (const id of ["questions", "values", "attribute"]) fill($(`#upload-${id}`));
  $("#upload-filter").hidden = add.disabled = true;
  const { label, ...rest } = DISTANCES[section.value];
  const input = el("input", {
    ...rest,
    id: "upload-distance",
    type: "number",
    min: 0,
    step: "any",
    oninput: tryOut,
  });
  $("#upload-questions").append(field(label, input));
}

async function send(file) {
  if (file.size > city.most_bytes) {
    throw new Error(
      `${file.name} is larger than ${
        city.most_bytes / 2 ** 20
      } MB. Export only the zones that you need, or zip it.`,
    );
  }
  return (await ask(`upload?${new URLSearchParams({ name: file.name })}`, file)).token;
}

async function begin(files) {
  if (!files.length) return;
  const mine = (latest = {});
  reset();
  $("#upload-title").textContent = `Add ${files.map((file) => file.name).join(", ")}`;
  say("Uploading…");
  if (!dialog.open) dialog.showModal();
  tokens = [];
  try {
    const sent = await Promise.all(files.map(send));
    if (latest !== mine) return;
    tokens = sent;
    tryOut();
  } catch (error) {
    if (latest === mine) say(failure(error.message));
  }
}

for (const button of $$("[data-upload]")) {
  button.addEventListener("click", () => {
    section.value = button.dataset.upload;
    $("#file").click();
  });
}
$("#file").addEventListener("change", ({ target }) => {
  begin([...target.files]);
  target.value = "";
});
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  begin([...event.dataTransfer.files]);
});
section.addEventListener("change", () => {
  reset();
  tryOut();
});
attribute.addEventListener("change", () => {
  listValues();
  tryOut();
});
$("#upload-cancel").addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => (latest = null));
$("form", dialog).addEventListener("submit", async (event) => {
  event.preventDefault();
  add.disabled = true;
  try {
    await change("file/add", request());
    dismiss(); // the dialog has shown the file's warnings
    dialog.close();
  } catch (error) {
    say(failure(error.message));
  }
});
