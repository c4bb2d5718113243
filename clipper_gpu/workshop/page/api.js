// The line to the server. Changes go out one at a time and in order, and a view is shown only if
// it is newer than the one on the screen.

import { city } from "./city.js";
import { $, document } from "./dom.js";

const LOST = "The server does not answer. Start clipper serve again: all earlier edits are saved.";
const viewListeners = [];
const pulseListeners = [];
const newest = new Map();
let queue = Promise.resolve();
let waiting = 0;
let lost = false;

/** The outline of every exclusion seen so far, by key. The server sends each only once. */
export const outlines = new Map();
export let view = null;
export const onView = (listener) => viewListeners.push(listener);
export const onPulse = (listener) => pulseListeners.push(listener);

/** Ask the server, and change nothing. A refusal is thrown with its code, fields and letters. */
export async function ask(route, body) {
  const request = {
    method: "POST",
    headers: { "x-clipper-session": city.session },
    body: body instanceof Blob ? body : JSON.stringify(body),
  };
  const response = await fetch(`/api/${route}`, request).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (answer && response.ok) return answer;
  const { error = LOST, code, fields, letters } = answer ?? {};
  throw Object.assign(new Error(error), { code, fields, letters });
}

/** Make a change and show its view. Of the waiting changes with one `topic`, only the last is made. */
export function change(route, body = {}, topic = null) {
  if (topic) newest.set(topic, body);
  waiting++;
  showStatus();
  const done = queue.then(async () => {
    if (!topic || newest.get(topic) === body) {
      show(await ask(route, { ...body, known: [...outlines.keys()] }));
    }
  });
  queue = done.catch(() => {}).then(() => {
    waiting--;
    showStatus();
  });
  return done;
}

function show(next) {
  if (view && next.revision <= view.revision) return;
  for (const rule of next.rules) if (rule.outline) outlines.set(rule.key, rule);
  const earlier = view;
  view = next;
  for (const listener of viewListeners) listener(view, earlier);
  document.body.dataset.revision = view.revision;
}

function showStatus() {
  const text = lost ? "No connection to the server" : waiting ? "Working…" : "All changes saved";
  if ($("#status").textContent !== text) {
    Object.assign($("#status"), { textContent: text, className: lost ? "lost" : "" });
  }
}

let timer;
let beats = 0;

/** Keep up with other tabs and with the final decision. */
export async function pulse() {
  clearTimeout(timer);
  const beat = ++beats;
  let news;
  try {
    news = await (await fetch("/api/pulse")).json();
    if (news.session !== city.session) return location.reload();
    if (!view || news.revision > view.revision) {
      show(await ask("view", { known: [...outlines.keys()] }));
    }
    lost = false;
  } catch (error) {
    lost = true;
    console.warn(error);
  }
  if (beat !== beats) return;
  if (!lost) pulseListeners.forEach((listener) => listener(news));
  showStatus();
  timer = setTimeout(pulse, news?.progress ? 250 : 1000);
}
