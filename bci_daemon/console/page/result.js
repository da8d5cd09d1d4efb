// What training found.

import { order } from "./cues.js";
import { barRow, html, percent, sentence, setBar, word } from "./dom.js";
import { refuse } from "./notices.js";

const card = (style, ...children) => html("div", { class: `card ${style}` }, ...children);
const verdict = (style, text) => html("h2", { class: `verdict ${style}`, tabindex: -1 }, text);
const command = (text) => text && html("code", { class: "command" }, text);
const again = (label) => html("button", { click: () => order("dismiss").catch(refuse) }, label);

export function failureCard({ cause, cure }) {
  return card("wide", verdict("warn", "No model was made"), html("p", {}, `${sentence(cause)} ${cure}`),
    html("div", { class: "buttons" }, again("Calibrate again")));
}

export function resultCards(result) {
  const next = result.not_in_use
    ? html("button", { click: () => order("use").catch(refuse) }, "Use it anyway")
    : html("button", { class: "primary", click: () => (location.hash = "#drive") }, "Go to Drive");
  const title = `${result.fit ? "Fit to drive" : "Not fit to drive"}${result.simulated ? ", on simulated EEG" : ""}`;
  return [
    card("wide",
      html("div", { class: "card-head" }, verdict(result.fit ? "good" : "warn", title),
        html("div", { class: "buttons" }, again("Another sitting"), next)),
      figures(result)),
    card("", html("h2", {}, "Trials that it had not learned from"), accuracy(result), confusion(result)),
    card("", html("h2", {}, "What this means"), ...explanation(result)),
  ];
}

function figures(result) {
  const figure = (name, value, unit) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value === null ? "–" : `${+value.toFixed(1)}${unit}`));
  return html("dl", { class: "figures" },
    figure("Cues hit", result.hit_percent, " %"),
    figure("Unwanted moves", result.unwanted_per_min, " a minute"),
    figure("Time astray", result.astray_percent, " %"),
    figure("Median delay", result.latency_s, " s"));
}

function accuracy({ balanced_accuracy: right, chance }) {
  const guessing = setBar(barRow("Guessing"), chance, percent(chance));
  guessing.className = "guessing";
  return html("div", { class: "bars" }, setBar(barRow("This model"), right, percent(right)), guessing);
}

/** Only what exceeds chance is coloured, so that a model that guesses looks blank. */
function confusion({ classes, confusion: rows }) {
  const chance = 1 / classes.length;
  const row = (counts, cued) => {
    const trials = counts.reduce((sum, count) => sum + count);
    const cells = counts.map((count, decoded) => {
      const cell = html("td", { class: cued === decoded ? "correct" : "" }, String(count));
      cell.style.setProperty("--excess", Math.max(0, (count / (trials || 1) - chance) / (1 - chance)));
      return cell;
    });
    return html("tr", {}, html("th", { scope: "row" }, word(classes[cued])), ...cells);
  };
  return html("table", {},
    html("caption", { class: "quiet" }, `Rows were cued, columns decoded. Guessing puts ${percent(chance)} of a row in each cell; only more than that is coloured.`),
    html("thead", {}, html("tr", {}, html("td"), ...classes.map((name) => html("th", { scope: "col" }, word(name))))),
    html("tbody", {}, ...rows.map(row)));
}

function explanation(result) {
  const sittings = `Trained on ${result.sittings} sitting${result.sittings === 1 ? "" : "s"}.`;
  const use = result.not_in_use ? `It is not in use: ${result.not_in_use}` : "It is in use until the daemon restarts or reloads";
  const keeping = result.fit ? "To drive with it from now on" : "To keep it for the simulated car";
  return [
    html("p", { class: "quiet" }, [...result.explanation, sittings].join(" ")),
    ...result.warnings.map((warning) => html("p", { class: "warn" }, warning)),
    ...result.advice.map((advice) => html("p", {}, advice.text, command(advice.command))),
    html("p", {}, `${sentence(use)} ${keeping}, put this in the config:`, command(`model: ${result.model}`)),
  ];
}
