// The final decision: improve, audit, bound, and then the sign-off and the archive.

import { showAlternatives } from "./alternatives.js";
import { change, onPulse, onView, pulse, view } from "./api.js";
import { $, $$, changeWatch, counted, el, fill, isMissing, percent, whole } from "./dom.js";
import { closeInspector } from "./inspector.js";

const card = $("#decision");
const STAGES = ["improve", "audit", "bound", "archive"];
const AHEAD = {
  improve: "Search for better sites under the same rules.",
  audit: "Check each choice against every permitted place.",
  bound: "Prove how much any plan could cover at most.",
  archive: "One zip file, which anyone can verify.",
};
const DEPARTS = " A plan that was improved, or keeps changes few, departs from that on purpose.";
let progress = null;
let refusal = "";
let failure = "";
let downloadWanted = false;
let again = false; // a checked or signed plan is to go through the steps once more

function underway({ stage, percent: value }) {
  if (stage === "archive") return "Replaying the plan and packing the archive…";
  if (value === null) return stage === "audit" ? "Checking…" : "Getting ready…";
  return stage === "improve"
    ? `Best so far: ${percent(value)}`
    : `So far, at most ${percent(value)}`;
}

function results({ facts, signed }) {
  const [[drawn, drawnRounds], [final, rounds]] = facts.audits;
  const best = (count, of) =>
    `${whole(count)} of ${counted(of, "choice")} took the best place left`;
  const kept = facts.kept ? " Retained sites stayed, to keep changes few." : "";
  const departs = facts.greedy || final === rounds ? "" : DEPARTS;
  const early = view.stop === "truncated" ? " It stopped although a further site would help." : "";
  const [before, after] = facts.scores ?? [facts.before, facts.coverage];
  const from = facts.scores ? "From a score of" : "From";
  return {
    improve:
      (facts.moved || after > before
        ? `${from} ${percent(before)} to ${percent(after)}, by moving ${
          counted(facts.moved, "site")
        }.`
        : "The search found no better plan.") + kept,
    audit: facts.greedy && after > before
      ? `Every rule is kept. Before the search, ${best(drawn, drawnRounds)}. After it, ${
        whole(final)
      } do, since the search weighs sites together.`
      : `Every rule is kept. ${best(final, rounds)}.${departs}${early}`,
    bound: facts.bound.replaceAll(" %", "\u00a0%"),
    archive: signed && `Signed off by ${signed.name} on ${signed.date}.`,
  };
}

const link = ({ number }, properties, text) =>
  el("a", { href: `/api/archive/${number}`, download: "", ...properties }, text);
const toCopy = (text, code) => el("p", { className: "note" }, text, el("code", {}, code));
const reportCommand = ({ run }) => `clipper report "${run}" -o report.html`;
const archivesChanged = changeWatch();

function showArchives({ decision, archives }) {
  if (!archivesChanged([decision, archives])) return;
  fill(
    $("#archives"),
    decision?.signed
      ? [
        link(decision, { className: "button primary" }, "Download the archive"),
        toCopy("Its SHA-256, for the minutes:", decision.signed.sha256),
        toCopy("For a report to send and print:", reportCommand(decision)),
      ]
      : [],
    archives.filter((each) => each.number !== decision?.number).map((each) =>
      el(
        "p",
        { className: "note" },
        link(each, {}, `Decision ${each.number}`),
        `: ${percent(each.facts.coverage)}, ${each.signed.name}, ${each.signed.date}`,
      )
    ),
  );
}

function render() {
  const { decision } = view;
  const now = progress ? STAGES.indexOf(progress.stage) : -1;
  const done = decision ? results(decision) : {};
  $$("[data-stage]", card).forEach((item, i) => {
    const { stage } = item.dataset;
    item.className = i === now ? "now" : done[stage] || i < now ? "done" : "";
    $("p", item).textContent = i === now ? underway(progress) : done[stage] || AHEAD[stage];
  });
  $("#prepare").hidden = Boolean(progress || (decision && !again));
  $("#sign").hidden = Boolean(progress || !decision || decision.signed || again);
  Object.assign($("#again"), {
    hidden: Boolean(progress || !decision || again),
    textContent: decision?.signed ? "Check and sign again…" : "Search on for a better plan…",
  });
  $("#working").hidden = !progress;
  $("#cancel").hidden = progress?.stage === "archive";
  if (isMissing(progress?.share)) $("progress", card).removeAttribute("value");
  else $("progress", card).value = progress.share;
  $("#decision-error").textContent = refusal || failure;
  showArchives(view);
  if (downloadWanted && decision?.signed) {
    downloadWanted = false;
    $("#archives a").click();
  }
}

function toggle(open) {
  card.hidden = !open;
  again = false;
  $("#show-decision").setAttribute("aria-expanded", open);
  if (!open) return;
  closeInspector();
  showAlternatives(false); // on a laptop, the table would push the sign-off out of sight
  if (view) render();
}

async function start(route, body) {
  try {
    refusal = "";
    await change(`decision/${route}`, body);
  } catch (error) {
    refusal = error.message;
  }
  pulse();
}

const today = new Date(Date.now() - 60_000 * new Date().getTimezoneOffset());
$("#sign").elements.date.value = today.toISOString().slice(0, 10);

$("#show-decision").addEventListener("click", () => {
  toggle(card.hidden);
  $("form:not([hidden]) :is(input, button)", card)?.focus();
});
$(".close", card).addEventListener("click", () => {
  toggle(false);
  $("#show-decision").focus();
});
$("#cancel").addEventListener("click", () => start("cancel"));
$("#again").addEventListener("click", () => {
  again = true;
  render();
  $("#seconds").focus();
});
$("#prepare").addEventListener("submit", (event) => {
  event.preventDefault();
  again = false;
  start("prepare", { seconds: Number($("#seconds").value) });
});
$("#sign").addEventListener("submit", (event) => {
  event.preventDefault();
  const { owner, date, note } = event.target.elements;
  downloadWanted = true;
  start("sign", { name: owner.value, date: date.value, note: note.value });
});
addEventListener("inspected", () => toggle(false));

onView(render);
onPulse((news) => {
  const begun = news.progress && !progress;
  [progress, failure] = [news.progress, news.failure ?? ""];
  if (begun) toggle(true);
  else render();
});
