// Elements and numbers. Text only ever enters the page as text nodes, never as HTML.

// The linter knows only some of a browser's globals. The others are named here, so that it can
// refuse every name that is not declared. The pixel ratio changes, and is read from `globalThis`.
export const { document, getComputedStyle, Option, ResizeObserver } = globalThis;

export const isMissing = (value) => value === null || value === undefined;

export const $ = (selector, root = document) => root.querySelector(selector);
export const $$ = (selector, root = document) => [...root.querySelectorAll(selector)];

/** Make an element. Properties with a dash are attributes, and empty children are left out. */
export function el(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [key, value] of Object.entries(properties)) {
    if (!key.includes("-")) node[key] = value;
    else if (!isMissing(value)) node.setAttribute(key, value);
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

export function iconButton(icon, label, onclick) {
  const [svg, use] = ["svg", "use"].map((tag) =>
    document.createElementNS("http://www.w3.org/2000/svg", tag)
  );
  use.setAttribute("href", `#i-${icon}`);
  svg.append(use);
  return el("button", {
    type: "button",
    className: "icon",
    title: label,
    "aria-label": label,
    onclick,
  }, svg);
}

/** Replace an element's children, and give the focus back to the control with the same name. */
export function fill(parent, ...children) {
  const nameOf = (node) => node.getAttribute("aria-label") ?? node.textContent;
  const focused = parent.contains(document.activeElement) && nameOf(document.activeElement);
  parent.replaceChildren(...children.flat().filter(Boolean));
  if (focused) $$("button, input, a", parent).find((node) => nameOf(node) === focused)?.focus();
}

/** A function that tells whether its argument differs from the last one. */
export function changeWatch() {
  let last;
  return (value) => last !== (last = JSON.stringify(value));
}

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
export const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 }).format;
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

/** A percentage that is never rounded up to everything. */
export function percent(value, digits = 2) {
  if (isMissing(value)) return "–";
  return `${(value < 100 ? Math.min(value, 100 - 10 ** -digits) : value).toFixed(digits)}\u00a0%`;
}

/** A change in percentage points: its text, and the class that colours it. */
export function points(change) {
  const size = Math.abs(change).toFixed(2);
  if (!Number(size)) return { textContent: "±0.00 points", className: "" };
  return {
    textContent: `${change < 0 ? "−" : "+"}${size} points`,
    className: change < 0 ? "loss" : "gain",
  };
}
