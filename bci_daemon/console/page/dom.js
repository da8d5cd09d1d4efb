// Text goes in only as text nodes, so a word or a name can never become markup.

export const $ = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** A screen reader repeats whatever is written again, so only changes are written. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const builtFrom = new WeakMap();

/** Fills `parent` anew only when `facts` have changed, which spares the focus as well. */
export function rebuild(parent, facts, build) {
  const key = JSON.stringify(facts);
  if (builtFrom.get(parent) === key) return;
  builtFrom.set(parent, key);
  parent.replaceChildren(...build().filter(Boolean));
}

/** Keeps its own direction, whatever stands around it. */
export const word = (text) => html("bdi", {}, text);

export const ARROWS = { forward: "↑", backward: "↓", left: "←", right: "→" };
export const ARROW_KEYS = {
  ArrowUp: "forward", ArrowDown: "backward", ArrowLeft: "left", ArrowRight: "right",
};

export const withArrow = (command) => `${ARROWS[command] ?? ""} ${command}`.trim();
/** One mistake in many trials must not round up to a perfect score. */
export const percent = (share) => `${Math.round(100 * (share < 1 ? Math.min(share, 0.99) : share))} %`;
export const minutes = (seconds) => `${Math.max(1, Math.round(seconds / 60))} min`;

/** One of the daemon's messages, with the page's buttons in place of commands. */
export function sentence(text) {
  const plain = text
    .replace("ready for `bci arm`", "ready to be armed")
    .replace("`bci reset`", "Reset")
    .replace("`bci calibrate`", "Calibrate")
    .replaceAll("`", "");
  return plain && `${plain[0].toUpperCase()}${plain.slice(1).replace(/\.$/, "")}.`;
}

export function barRow(label, ...name) {
  const bar = html("div", { class: "bar", role: "meter", "aria-label": label, "aria-valuenow": 0 });
  const shown = html("span", { class: "name" }, ...(name.length ? name : [label]));
  return html("div", {}, shown, bar, html("span", { class: "value", "aria-hidden": true }));
}

export function setBar(row, share, text) {
  const [, bar, value] = row.children;
  const bounded = Math.min(1, Math.max(0, share || 0));
  bar.style.setProperty("--share", bounded);
  bar.setAttribute("aria-valuenow", Math.round(100 * bounded));
  bar.setAttribute("aria-valuetext", text);
  setText(value, text);
  return row;
}
