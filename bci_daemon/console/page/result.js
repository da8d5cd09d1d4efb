// What a calibration found.

import { begin, order } from "./cues.js";
import { barRow, html, percent, sentence, setBar, word } from "./dom.js";
import { button } from "./notices.js";

const card = (style, ...children) => html("div", { class: `card ${style}` }, ...children);
const verdict = (style, text) => html("h2", { class: `verdict ${style}`, tabindex: -1 }, text);
const command = (text) => text && html("code", { class: "command" }, text);
const again = (label) => button(label, () => order("dismiss"));
const toDrive = () => button("Go to Drive", async () => (location.hash = "#drive"), "primary");
const head = (heading, ...buttons) => html("div", { class: "card-head" }, heading, html("div", { class: "buttons" }, ...buttons));
const onSimulated = (result) => (result.simulated ? ", on simulated EEG" : "");

export function failureCard({ cause, cure }) {
  return card("wide", verdict("warn", "No result"), html("p", {}, `${sentence(cause)} ${cure}`),
    html("div", { class: "buttons" }, again("Calibrate again")));
}

export function resultCards(result) {
  if (result.goal === "check") return [checkCard(result)];
  const next = result.not_in_use ? button("Use it anyway", () => order("use")) : toDrive();
  const title = `${result.fit ? "Fit to drive" : "Not fit to drive"}${onSimulated(result)}`;
  return [
    card("wide", head(verdict(result.fit ? "good" : "warn", title), again("Another sitting"), next),
      ...(result.goal === "search" ? comparison(result) : []), ...steps(result)),
    card("", html("h2", {}, "Trials that it had not learned from"), accuracy(result), confusion(result), ...blocks(result)),
    card("", html("h2", {}, "Driving on those recordings"), figures(result), ...explanation(result)),
  ];
}

function checkCard(result) {
  const ready = result.verdict === "drive";
  return card("wide",
    head(verdict(ready ? "good" : "warn", `${result.title}${onSimulated(result)}`), again("Back"), ready && toDrive()),
    html("p", {}, result.explanation.join(" ")), ...steps(result));
}

function comparison({ recommendation, tried }) {
  return [html("p", {}, html("strong", {}, recommendation)), html("ul", {}, ...tried.map(({ text }) => html("li", {}, text)))];
}

/** Each piece of advice, with the button that follows it. */
function steps({ advice }) {
  return advice.map(({ text, label, start }, index) => {
    const follow = () => (start ? begin(start) : order("retrain", { advice: index }));
    return html("div", { class: "step" }, html("p", {}, text), label && button(label, follow));
  });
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

const shareRow = (label, share) => setBar(barRow(label), share, percent(share));

function accuracy({ balanced_accuracy: right, chance }) {
  const guessing = shareRow("Guessing", chance);
  guessing.className = "guessing";
  return html("div", { class: "bars" }, shareRow("This model", right), guessing);
}

function blocks({ blocks: scores }) {
  if (!scores.length) return [];
  const row = (score) => shareRow(`Block ${score.block}${score.feedback ? ", with the bar" : ""}`, score.balanced_accuracy);
  return [html("h3", {}, "Each block, before it was learned from"), html("div", { class: "bars" }, ...scores.map(row))];
}

/** Only what exceeds chance is coloured, so that a model that guesses looks blank. */
function confusion({ classes: names, confusion: rows }) {
  const classes = names.map((name) => name.replaceAll("_", " "));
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
  const use = result.not_in_use ? `is not in use: ${result.not_in_use.replace(/\.$/, "")}` : "is their chosen one from now on";
  return [
    html("p", { class: "quiet" }, [...result.explanation, sittings].join(" ")),
    ...result.warnings.map((warning) => html("p", { class: "warn" }, warning)),
    html("p", {}, "This model of ", word(result.person), ` ${use}.`, command(result.model)),
  ];
}
